//! The graceful stop.

use super::support::*;
use eyot_tests::*;
use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;

fn press_power_button(vm: &Vm) {
    vm.qmp("system_powerdown", "{}");
    vm.wait_for("stopping");
}

#[test]
fn a_stop_refuses_newcomers_and_lets_a_reply_finish() {
    let network = require!(Network::new());
    small_host_buffers();
    let vm = guest(&network, site()).set("stop.timeout=1h").boot();
    let mut idle = connect((GUEST4, 80));
    idle.write_all(b"GET /small HTTP/1.1\r\nHost: eyot\r\n\r\n")
        .unwrap();
    let download = big_download();
    assert_eq!(get((GUEST4, 9100), "/healthz").status, 200);

    press_power_button(&vm);
    assert_eq!(get((GUEST4, 9100), "/healthz").status, 503);
    assert!(
        std::io::read_to_string(idle)
            .unwrap()
            .as_bytes()
            .ends_with(SMALL_PAGE)
    );
    let refusal = TcpStream::connect((GUEST4, 80)).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::ConnectionRefused);

    expect_bytes(&download, big_file(), |_| {}).unwrap();
    drop(download);
    assert!(vm.wait_exit().success());
}

#[test]
fn during_the_delay_only_the_health_check_fails() {
    let network = require!(Network::new());
    let vm = guest(&network, Image::echo()).set("stop.delay=1h").boot();
    press_power_button(&vm);
    assert_eq!(get((GUEST4, 9100), "/healthz").status, 503);
    echo((GUEST4, 7), b"still here");
}

#[test]
fn connections_that_outlast_the_deadline_are_reset() {
    let network = require!(Network::new());
    allow_many_sockets();
    small_host_buffers();
    let vm = guest(&network, site()).set("stop.timeout=500ms").boot();
    // More than the stack can queue resets for at once.
    let downloads: Vec<TcpStream> = (0..600).map(|_| big_download()).collect();
    press_power_button(&vm);
    assert!(vm.wait_exit().success());
    assert!(vm.log().contains("stop.timeout"));
    for download in downloads {
        let error = expect_bytes(&download, big_file(), |_| {}).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::ConnectionReset);
    }
}

#[test]
fn an_idle_echo_client_does_not_hold_up_a_stop() {
    let network = require!(Network::new());
    let vm = guest(&network, Image::echo()).set("stop.timeout=1h").boot();
    let mut idle = connect((GUEST4, 7));
    idle.write_all(b"x").unwrap();
    idle.read_exact(&mut [0]).unwrap();
    press_power_button(&vm);
    assert_eq!(idle.read(&mut [0]).unwrap(), 0);
    assert!(vm.wait_exit().success());
}
