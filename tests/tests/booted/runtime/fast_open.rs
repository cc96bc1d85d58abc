//! Fast Open against Linux's, both ways.

use super::sockets::{answer, command};
use super::support::*;
use eyot_tests::*;
use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, SockaddrStorage, sockopt};
use std::io::{Read, Write};
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::thread;

/// Linux then uses Fast Open as a client, and on every listener.
fn enable_on_the_host() {
    sh("echo 1027 > /proc/sys/net/ipv4/tcp_fastopen");
}

fn fetch(address: IpAddr) -> Vec<u8> {
    let family = match address {
        IpAddr::V4(_) => AddressFamily::Inet,
        IpAddr::V6(_) => AddressFamily::Inet6,
    };
    let socket = socket::socket(family, SockType::Stream, SockFlag::SOCK_CLOEXEC, None).unwrap();
    socket::setsockopt(&socket, sockopt::TcpFastOpenConnect, &true).unwrap();
    let remote = SockaddrStorage::from(SocketAddr::new(address, 80));
    socket::connect(socket.as_raw_fd(), &remote).unwrap();
    let mut stream = TcpStream::from(socket);
    stream.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    let request = b"GET /small HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n";
    stream.write_all(request).unwrap();
    let mut reply = Vec::new();
    stream.read_to_end(&mut reply).unwrap();
    reply
}

#[test]
fn a_linux_client_gets_its_reply_before_the_handshake_ends() {
    let network = require!(Network::new());
    enable_on_the_host();
    let image = site();
    let vm = guest(&network, &image).set("tcp.fast_open=on").boot();
    for address in [IpAddr::from(GUEST4), GUEST6.into()] {
        assert!(fetch(address).ends_with(SMALL_PAGE));
        // The guest hears the SYN, and nothing after it.
        network.lose(Direction::ToGuest, "tcp flags & syn == 0");
        assert!(fetch(address).ends_with(SMALL_PAGE));
        network.end_loss();
    }
    assert_eq!(Metrics::scrape().event("tcp_fast_open_accepted"), 2);

    // The next boot has another key, so the host's cookie is wrong once.
    drop(vm);
    let _vm = guest(&network, &image).set("tcp.fast_open=on").boot();
    for _ in 0..2 {
        assert!(fetch(GUEST4.into()).ends_with(SMALL_PAGE));
    }
    let metrics = Metrics::scrape();
    assert_eq!(metrics.event("tcp_fast_open_refused"), 1);
    assert_eq!(metrics.event("tcp_fast_open_accepted"), 1);
}

/// Boots the sockets guest beside a Linux server that answers two calls.
fn client(network: &Network) -> Vm {
    enable_on_the_host();
    let listener = TcpListener::bind((HOST4, 4000)).unwrap();
    thread::spawn(move || {
        for mut stream in listener.incoming().take(2).map(Result::unwrap) {
            let mut question = [0; 4];
            stream.read_exact(&mut question).unwrap();
            assert_eq!(&question, b"ping");
            stream.write_all(b"pong").unwrap();
        }
    });
    let image = compile("tests/guests/sockets", None);
    guest(network, image).set("tcp.fast_open=on").boot()
}

#[test]
fn a_linux_server_takes_the_data_of_our_second_syn() {
    let network = require!(Network::new());
    let _vm = client(&network);
    assert_eq!(answer(command("F")), "false true ");
    assert_eq!(Metrics::scrape().event("tcp_fast_open_acknowledged"), 1);
}

#[test]
fn a_path_that_drops_syns_with_the_option_is_tried_only_once() {
    let network = require!(Network::new());
    let _vm = client(&network);
    network.lose(Direction::FromGuest, "tcp option 34 exists");
    assert_eq!(answer(command("F")), "false false ");
    assert_eq!(network.lost(), 1);
}
