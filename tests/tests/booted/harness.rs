//! The harness itself: a fault that it only pretended to make would let other tests pass.

use std::net::UdpSocket;
use std::process::Command;
use std::time::Duration;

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
