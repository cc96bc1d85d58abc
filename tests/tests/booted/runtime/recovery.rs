//! Timeouts and resets, as settings and a Linux peer bring them about.

use super::support::*;
use eyot_sim::packet::Flags;
use eyot_tests::*;
use std::net::TcpStream;
use std::thread;
use std::time::Duration;

#[test]
fn frto_undoes_a_timeout_without_timestamps_or_sack() {
    let network = require!(Network::new());
    let path = LongPath {
        megabits_per_second: 50.0,
        rtt: Duration::from_millis(40),
        buffer: Duration::from_secs(10),
        loss: 0.0,
    };
    let relay = Relay::start(&network, path, 1);
    let plain = "tcp.timestamps=off tcp.sack=off";
    let _vm = guest(&network, site()).set(plain).boot();
    let stream = big_download();
    let mut has_paused = false;
    expect_bytes(&stream, big_file(), |received| {
        if received > 50_000 && !std::mem::replace(&mut has_paused, true) {
            relay.pause(Duration::from_millis(1500));
        }
    })
    .unwrap();
    assert!(Metrics::scrape().event("tcp_frto_spurious_timeouts") > 0);
}

#[test]
fn the_first_reply_carries_the_requests_ack() {
    let network = require!(Network::new());
    let _vm = guest(&network, site()).boot();
    let capture = network.capture();
    // The handshake's last ACK is lost, so the request both opens the connection and asks.
    network.lose(Direction::ToGuest, "tcp flags == ack meta length < 60");
    assert_eq!(get((GUEST4, 80), "/small").status, 200);
    wait_until("the reply", || {
        let sent = segments(&capture, Direction::FromGuest).into_iter();
        let first = (sent.skip_while(|(_, _, tcp)| !tcp.flags.has(Flags::SYN)))
            .find(|(_, _, tcp)| !tcp.flags.has(Flags::SYN));
        first.is_some_and(|(_, _, tcp)| {
            assert!(tcp.payload.starts_with(b"HTTP/1.1 200"), "{tcp:?}");
            true
        })
    });
}

#[test]
fn the_user_timeout_holds_in_the_http_app() {
    let network = require!(Network::new());
    let _vm = guest(&network, site()).set("tcp.user_timeout=2s").boot();
    let mut stream = connect((GUEST4, 80));
    network.lose(Direction::FromGuest, "tcp sport 80");
    std::io::Write::write_all(&mut stream, b"GET /small HTTP/1.1\r\nHost: a\r\n\r\n").unwrap();
    wait_until("the connection to be given up", || {
        thread::sleep(Duration::from_millis(200));
        Metrics::scrape().event("tcp_connections_timed_out") == 1
    });
    // A minute has room for eight timeouts, and two seconds for three.
    assert!(Metrics::scrape().event("tcp_timeouts") <= 4);
}

#[test]
fn a_timeout_that_could_have_no_effect_is_refused() {
    let network = require!(Network::new());
    let words = "http.send_timeout=9s tcp.retry_timeout=10s";
    let vm = guest(&network, site()).set(words).start();
    vm.wait_for("`tcp.retry_timeout` is longer than `http.send_timeout`");
    assert!(!vm.wait_exit().success());
}

#[test]
fn a_closed_port_resets_with_the_set_ttl_and_diffserv() {
    let network = require!(Network::new());
    let marks = "tcp.ttl=9 tcp.dscp=46";
    let _vm = guest(&network, Image::echo()).set(marks).boot();
    let capture = network.capture();
    assert!(TcpStream::connect((GUEST4, 8)).is_err());
    let mut marks = None;
    wait_until("the reset", || {
        let mut sent = segments(&capture, Direction::FromGuest).into_iter();
        let reset = sent.find(|(_, _, tcp)| tcp.flags.has(Flags::RST));
        marks = reset.map(|(_, ip, _)| (ip.ttl, ip.dscp));
        marks.is_some()
    });
    assert_eq!(marks, Some((9, 46)));
}

#[test]
fn health_checks_need_no_64_bit_numbers() {
    let network = require!(Network::new());
    let _vm = guest(&network, Image::echo())
        .set("tcp.seq64=require")
        .boot();
    assert_eq!(get((GUEST4, 9100), "/healthz").status, 200);
    assert!(TcpStream::connect((GUEST4, 7)).is_err());
}
