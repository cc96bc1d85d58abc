//! The user interface of RFC 9293 §3.9.1 through the async sockets, by `guests/sockets`.

use super::support::*;
use eyot_tests::*;
use nix::sys::socket::{MsgFlags, recv, send, setsockopt, sockopt};
use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::fd::AsRawFd;

fn boot(network: &Network) -> Vm {
    let image = compile("tests/guests/sockets", None);
    guest(network, image)
        .memory("32M")
        .set("tcp.msl=200ms")
        .boot()
}

pub fn command(text: &str) -> TcpStream {
    let mut stream = connect((GUEST4, 1));
    stream.write_all(text.as_bytes()).unwrap();
    stream
}

pub fn answer(stream: TcpStream) -> String {
    std::io::read_to_string(stream).unwrap()
}

#[test]
fn open_takes_local_addresses_and_options_and_listeners_share_a_port() {
    let network = require!(Network::new());
    let _vm = boot(&network);
    assert_eq!(answer(connect((GUEST4, 2))), "one address");
    assert_eq!(answer(connect((GUEST6, 2))), "any address");

    let listener = TcpListener::bind((HOST4, 4000)).unwrap();
    assert_eq!(answer(command("c")), "Err(Network(ExtensionRefused))");
    assert_eq!(listener.accept().unwrap().1, (GUEST4, 5000).into());
}

#[test]
fn abort_options_timeouts_traits_and_an_apps_counter_work() {
    let network = require!(Network::new());
    let _vm = boot(&network);
    assert_eq!(
        command("a").read(&mut [0]).unwrap_err().kind(),
        ErrorKind::ConnectionReset
    );
    assert_eq!(answer(command("eeyot")), "toye");
    assert_eq!(answer(command("t")), "Err(Elapsed) early=false");
    assert_eq!(answer(command("q")), "192.0.2.2 false");

    let capture = network.capture();
    assert_eq!(answer(command("o")), "marked");
    wait_until("the marked segment", || {
        let sent = segments(&capture, Direction::FromGuest);
        sent.iter()
            .any(|(_, ip, tcp)| tcp.payload == b"marked" && (ip.ttl, ip.dscp) == (9, 46))
    });
    assert_eq!(
        Metrics::scrape().value(r#"commands_total{app="sockets"}"#),
        5
    );
}

#[test]
fn a_fin_behind_unread_data_is_a_hang_up_of_one_direction() {
    let network = require!(Network::new());
    let vm = boot(&network);
    let stream = command("hunread");
    vm.wait_for("open: Readiness { readable: true, read_hang_up: false, hang_up: false }");
    stream.shutdown(Shutdown::Write).unwrap();
    vm.wait_for("hung up: Readiness { readable: true, read_hang_up: true, hang_up: false }");
    vm.wait_for("closed: Readiness { readable: true, read_hang_up: true, hang_up: true }");
}

#[test]
fn a_reset_is_a_hang_up_of_both_directions() {
    let network = require!(Network::new());
    let vm = boot(&network);
    let stream = command("h");
    vm.wait_for("open: Readiness { readable: false, read_hang_up: false, hang_up: false }");
    let linger = nix::libc::linger {
        l_onoff: 1,
        l_linger: 0,
    };
    setsockopt(&stream, sockopt::Linger, &linger).unwrap();
    drop(stream);
    vm.wait_for("hung up: Readiness { readable: true, read_hang_up: true, hang_up: true }");
}

#[test]
fn other_connections_are_served_during_a_blocking_call() {
    let network = require!(Network::new());
    let vm = boot(&network);
    let blocked = command("b");
    vm.wait_for("blocked: done=false early=false");
    assert_eq!(answer(command("eeyot")), "toye");
    assert_eq!(answer(command("t")), "Err(Elapsed) early=false");
    blocked.shutdown(Shutdown::Write).unwrap();
    assert_eq!(answer(blocked), "done=true");
}

#[test]
fn an_app_hears_of_a_dead_host_while_it_connects() {
    let network = require!(Network::new());
    let _vm = boot(&network);
    assert_eq!(answer(command("d")), "Some(Icmp(Unreachable))");
    assert!(Metrics::scrape().event("tcp_timeouts") < 3);
}

#[test]
fn a_peer_can_finish_sending_to_a_closed_read_side() {
    let network = require!(Network::new());
    let _vm = boot(&network);
    let mut stream = command("s");
    stream.write_all(&pattern(16 << 20)).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    assert_eq!(answer(stream), "read 0");
    assert!(Metrics::scrape().drops("tcp_read_closed") > 0);
}

#[test]
fn urgent_data_goes_both_ways() {
    let network = require!(Network::new());
    let vm = boot(&network);
    let stream = command("u");
    let mut last = [0];
    wait_until("urgent data", || {
        recv(stream.as_raw_fd(), &mut last, MsgFlags::MSG_OOB).is_ok()
    });
    assert_eq!(&last, b"!");
    send(stream.as_raw_fd(), b"hurry", MsgFlags::MSG_OOB).unwrap();
    vm.wait_for("urgent bytes ahead: 5");
}

#[test]
fn flush_discards_exactly_the_unsent_data() {
    let network = require!(Network::new());
    small_host_buffers();
    let vm = boot(&network);
    let stream = command("f");
    let line = vm.wait_for("discarded");
    assert!(!line.contains("discarded 0 "));
    let kept: usize = line.rsplit(' ').next().unwrap().parse().unwrap();
    expect_bytes(&stream, (".".repeat(kept) + "end").as_bytes(), |_| {}).unwrap();
}

#[test]
fn a_stall_is_reported_before_the_user_timeout_ends_it() {
    let network = require!(Network::new());
    let vm = boot(&network);
    // Small segments too, or the search for a black hole would get the data through.
    network.lose(Direction::FromGuest, "meta length > 100");
    let _stream = command("r");
    vm.wait_for("report: Stalled");
    vm.wait_for("command failed: the peer stopped answering");
}

#[test]
fn large_tasks_shed_connections_instead_of_exhausting_the_heap() {
    let network = require!(Network::new());
    allow_many_sockets();
    let _vm = boot(&network);
    let baseline = Metrics::scrape();
    // Their tasks would take twice the VM's memory.
    let idle: Vec<TcpStream> = (0..2000).map(|_| connect((GUEST4, 3))).collect();
    assert_eq!(answer(command("eeyot")), "toye");
    assert!(Metrics::scrape().value(ESTABLISHED) < 1000);
    drop(idle);
    baseline.wait_for_return();
}
