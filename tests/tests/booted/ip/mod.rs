//! The stack below TCP, against Linux and dnsmasq.

mod dhcp;
mod example;
mod ipv6;

use eyot_tests::*;
use std::io::{ErrorKind, Read, Write};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::process::Command;

const MAC: &str = "02:00:00:00:00:02";

/// Starts dnsmasq on the tap, with no DNS and no files.
fn dnsmasq(options: &str) -> Process {
    let common =
        "--no-daemon --conf-file=/dev/null --port=0 --interface=tap0 --leasefile-ro --no-ping";
    let server = Process::spawn(
        Command::new("dnsmasq")
            .args(common.split(' '))
            .args(options.split_whitespace()),
    );
    server.wait_for("started");
    server
}

/// Pings until a reply comes, and checks that ping found its data unchanged.
#[track_caller]
fn ping(arguments: &str) {
    let printed = sh(&format!("ping -n -c 1 -w 60 {arguments}"));
    assert!(
        printed.contains("bytes from") && !printed.contains("wrong data"),
        "{printed}"
    );
}

#[track_caller]
fn echo(address: impl Into<SocketAddr>, length: usize) {
    let (stream, sent) = (connect(address), pattern(length));
    let mut received = vec![0; length];
    std::thread::scope(|scope| {
        scope.spawn(|| (&stream).write_all(&sent).unwrap());
        (&stream).read_exact(&mut received).unwrap();
    });
    assert!(received == sent);
}

#[test]
fn pings_and_datagrams_of_any_size_are_answered_on_both_versions() {
    let network = require!(Network::new());
    require!(tool("ping"));
    let _vm = Vm::new(Image::echo())
        .tap(network.tap())
        .set(STATIC4)
        .set(STATIC6)
        .boot();
    for (host, guest) in [
        (IpAddr::from(HOST4), IpAddr::from(GUEST4)),
        (HOST6.into(), GUEST6.into()),
    ] {
        for size in [0, 57, 1472, 1473, 30_000] {
            ping(&format!("-s {size} {guest}"));
        }
        let socket = UdpSocket::bind((host, 0)).unwrap();
        socket.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
        let mut buffer = vec![0; 65_536];
        socket.connect((guest, 7)).unwrap();
        for length in [1, 1453, 65_507] {
            socket.send(&pattern(length)).unwrap();
            let received = socket.recv(&mut buffer).unwrap();
            assert!(
                buffer[..received] == pattern(length),
                "{length} bytes to {guest}"
            );
        }
        socket.connect((guest, 9)).unwrap();
        socket.send(b"anyone?").unwrap();
        assert_eq!(
            socket.recv(&mut buffer).unwrap_err().kind(),
            ErrorKind::ConnectionRefused
        );
    }
}
