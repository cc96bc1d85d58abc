//! The harness itself: a fault that it only pretended to make would let other tests pass.

use std::net::{IpAddr, UdpSocket};
use std::process::Command;
use std::time::{Duration, Instant};

use eyot_tests::*;

#[test]
fn a_cut_hides_frames_from_the_guest_and_the_loss_from_the_sender() {
    let network = require!(Network::new());
    let mut qemu = Command::new("qemu-system-x86_64");
    qemu.args(["-machine", "none", "-display", "none"]);
    qemu.args(["-netdev", "tap,id=net0,ifname=tap0,script=no,downscript=no"]);
    let vm = Vm::program(qemu);
    assert!(vm.monitor("info network").contains("ifname=tap0"));
    wait_until("the link", || sh("ip link show tap0").contains("state UP"));
    sh("ip neighbour add 192.0.2.2 lladdr 52:54:00:12:34:56 dev tap0");

    let capture = network.capture();
    let seen = |text: &[u8]| {
        capture
            .frames()
            .into_iter()
            .find(|frame| frame.bytes.ends_with(text))
    };
    let socket = UdpSocket::bind((HOST4, 0)).unwrap();
    network.cut(Direction::ToGuest);
    socket
        .send_to(b"lost", (GUEST4, 7))
        .expect("the sender is not told");
    assert!(network.lost() >= 1);
    network.end_loss();
    socket.send_to(b"delivered", (GUEST4, 7)).unwrap();
    wait_until("the second datagram", || seen(b"delivered").is_some());
    assert_eq!(seen(b"delivered").unwrap().direction, Direction::ToGuest);
    assert!(seen(b"lost").is_none());

    network.loss(50.0);
    for _ in 0..400 {
        socket.send_to(b"chance", (GUEST4, 7)).unwrap();
    }
    assert!((120..280).contains(&network.lost()), "{}", network.lost());
}

#[test]
fn a_process_ends_at_its_timeout() {
    let process =
        Process::spawn_with_timeout(Command::new("sleep").arg("600"), Duration::from_millis(50));
    assert!(!process.wait_exit().success());
    assert!(process.log().contains("timeout"));
}

#[test]
fn every_segment_of_a_download_crosses_the_relay() {
    let network = require!(Network::new());
    let path = LongPath {
        megabits_per_second: 8.0,
        rtt: Duration::from_millis(40),
        buffer: Duration::from_millis(40),
        loss: 2.0,
    };
    let relay = Relay::start(&network, path, 1);
    let (site, file) = (Scratch::new(), pattern(500_000));
    site.write("file.bin", &file);
    let image = Image::http(site.path());
    let vm = Vm::new(image).tap(network.tap());
    let _vm = vm.set(STATIC4).set(STATIC6).boot();
    for guest in [IpAddr::from(GUEST4), GUEST6.into()] {
        let start = Instant::now();
        assert!(get((guest, 80), "/file.bin").body == file);
        // Half a second at the path's rate, and two round trips. A slow machine only adds to it.
        assert!(start.elapsed() >= Duration::from_millis(580));
        let counts = relay.take_counts(Direction::FromGuest);
        assert!(counts.forwarded >= 500_000 / 1460, "{counts:?}");
        assert!(
            counts.lost > 0 && counts.queued > Duration::ZERO,
            "{counts:?}"
        );
    }
}
