//! What a guest does when no frame reaches it, so that only its timer interrupt can wake it.

use super::support::*;
use eyot_sim::packet::Flags;
use eyot_tests::*;
use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::thread;
use std::time::Duration;

/// The times and sequence numbers of what the guest has sent on `stream`, resets aside.
fn sent_on(capture: &Capture, stream: &TcpStream) -> Vec<(Duration, u32)> {
    let port = stream.local_addr().unwrap().port();
    let segments = segments(capture, Direction::FromGuest).into_iter();
    segments
        .filter(|(_, _, tcp)| tcp.destination_port == port && !tcp.flags.has(Flags::RST))
        .map(|(time, _, tcp)| (time, tcp.seq))
        .collect()
}

fn wait_until_given_up(vm: &Vm, stream: &TcpStream) {
    vm.wait_for(&format!(
        "{}: the peer stopped answering",
        stream.local_addr().unwrap()
    ));
}

#[test]
fn data_is_sent_again_with_back_off_until_the_peer_is_given_up() {
    let network = require!(Network::new());
    let vm = guest(&network, Image::echo())
        .set("log=debug tcp.retry_timeout=7s")
        .boot();
    let mut stream = connect((GUEST4, 7));
    // The one segment with data is the last frame to get through.
    network.lose(Direction::ToGuest, "meta length < 500");
    network.lose(Direction::ToGuest, "numgen inc mod 1000000 > 0");
    let capture = network.capture();
    stream.write_all(&[7; 600]).unwrap();
    wait_until_given_up(&vm, &stream);

    assert_eq!(segments(&capture, Direction::ToGuest).len(), 1);
    let sent = sent_on(&capture, &stream);
    assert!(
        sent.len() >= 4 && sent.iter().all(|(_, seq)| *seq == sent[0].1),
        "{sent:?}"
    );
    let gaps: Vec<Duration> = sent.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
    for pair in gaps.windows(2).rev().take(2) {
        assert!(pair[1] > pair[0] * 4 / 3, "{gaps:?}");
    }
}

#[test]
fn keep_alives_spare_a_live_peer_and_drop_a_dead_one() {
    let network = require!(Network::new());
    let keep_alive = "tcp.keepalive=1s tcp.keepalive_interval=600ms tcp.keepalive_probes=3";
    let vm = guest(&network, Image::echo())
        .set("log=debug")
        .set(keep_alive)
        .boot();
    let mut stream = connect((GUEST4, 7));
    let capture = network.capture();
    wait_until("more probes than a dead peer gets", || {
        sent_on(&capture, &stream).len() > 3
    });
    stream.write_all(b"x").unwrap();
    stream.read_exact(&mut [0]).unwrap();

    network.cut(Direction::ToGuest);
    wait_until_given_up(&vm, &stream);
    let last_heard = segments(&capture, Direction::ToGuest).last().unwrap().0;
    let sent = sent_on(&capture, &stream);
    let probes: Vec<Duration> = sent
        .iter()
        .map(|sent| sent.0)
        .filter(|time| *time > last_heard)
        .collect();
    assert_eq!(probes.len(), 3, "{sent:?}");
    assert!(probes[0] - last_heard > Duration::from_millis(950));

    assert_eq!(
        stream.read(&mut [0]).unwrap_err().kind(),
        ErrorKind::ConnectionReset
    );
}

#[test]
fn an_idle_guest_uses_under_one_percent_of_a_core() {
    let network = require!(Network::new());
    let vm = guest(&network, Image::echo()).boot();
    let _open = connect((GUEST4, 7));
    echo((GUEST4, 7), &pattern(1 << 20));
    let (before, period) = (vm.cpu_time(), Duration::from_secs(5));
    thread::sleep(period);
    let used = vm.cpu_time() - before;
    assert!(used < period / 100, "{used:?}");
}

#[test]
fn a_guest_that_busy_polls_takes_no_interrupt_for_a_frame_and_still_stops() {
    let network = require!(Network::new());
    let interrupts = || Metrics::scrape().value("eyot_nic_events_total{event=\"interrupts\"}");
    let interrupts_for_ten_echoes = |settings: &str| {
        let vm = guest(&network, Image::echo()).set(settings).boot();
        let before = interrupts();
        for _ in 0..10 {
            thread::sleep(Duration::from_millis(30));
            echo((GUEST4, 7), b"x");
        }
        let taken = interrupts() - before;
        vm.qmp("system_powerdown", "{}");
        assert!(vm.wait_exit().success());
        taken
    };
    assert!(interrupts_for_ten_echoes("busy_poll=off") >= 5);
    assert_eq!(interrupts_for_ten_echoes("busy_poll=on"), 0);
}
