//! The example app that connects out: to Linux, and to another image.

use super::support::*;
use eyot_sim::packet::{Flags, TcpOption};
use eyot_tests::*;
use std::io;
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream};
use std::thread;

const EXTENSIONS: &str = "tcp.edo=on tcp.seq64=on";

/// Starts a Linux echo server for one connection.
pub fn echo_server(address: impl Into<IpAddr>) -> SocketAddr {
    let listener = TcpListener::bind((address.into(), 0)).unwrap();
    let address = listener.local_addr().unwrap();
    thread::spawn(move || {
        let (stream, _): (TcpStream, _) = listener.accept()?;
        io::copy(&mut &stream, &mut &stream)
    });
    address
}

#[test]
fn the_client_talks_to_linux_on_both_families() {
    let network = require!(Network::new());
    let image = compile("apps/client", None);
    for server in [echo_server(HOST4), echo_server(HOST6)] {
        let vm = guest(&network, &image)
            .set(&format!("app.server={server} app.bytes=3m"))
            .start();
        vm.wait_for("3145728 bytes came back unchanged");
        assert!(vm.wait_exit().success());
    }

    let vm = guest(&network, &image)
        .set("app.server=192.0.2.1:9")
        .start();
    vm.wait_for("eyot: error: the peer refused the connection");
    assert!(!vm.wait_exit().success());
}

#[test]
fn two_images_exchange_data_with_both_extensions() {
    let _network = require!(Network::new());
    let image = compile("apps/client", None);
    let server = Vm::new(Image::echo()).netdev("socket,listen=127.0.0.1:7000");
    let _server = server.set("ip=192.0.2.1/24").set(EXTENSIONS).boot();
    let client = Vm::new(image)
        .mac("52:54:00:00:00:07")
        .netdev("socket,connect=127.0.0.1:7000")
        .set(STATIC4);
    let client = client
        .set(EXTENSIONS)
        .set("app.server=192.0.2.1:7 app.bytes=3m")
        .start();
    client.wait_for("edo=true seq64=true");
    client.wait_for("3145728 bytes came back unchanged");
    assert!(client.wait_exit().success());
}

#[test]
fn both_extensions_fall_back_against_linux_with_no_extra_round_trip() {
    let network = require!(Network::new());
    let image = compile("apps/client", None);
    let capture = network.capture();
    let server = format!("app.server={} app.bytes=100k", echo_server(HOST4));
    let client = guest(&network, image).set(EXTENSIONS).set(&server).start();
    client.wait_for("edo=false seq64=false");
    assert!(client.wait_exit().success());

    let sent = segments(&capture, Direction::FromGuest);
    let (syn, next) = (&sent[0].2, &sent[1].2);
    assert!(syn.options.contains(&TcpOption::EdoSupported));
    assert!(
        syn.options
            .iter()
            .any(|option| matches!(option, TcpOption::Seq64(..)))
    );
    assert!(
        next.flags.has(Flags::ACK) && next.seq == syn.seq.wrapping_add(1),
        "{next:?}"
    );

    let _server = guest(&network, Image::echo()).set(EXTENSIONS).boot();
    let capture = network.capture();
    echo((GUEST4, 7), &pattern(100_000));
    let received = segments(&capture, Direction::ToGuest);
    assert_eq!(
        received
            .iter()
            .filter(|(_, _, tcp)| tcp.flags.has(Flags::SYN))
            .count(),
        1
    );
}
