//! The PROXY protocol, from HAProxy.

use super::client::Client;
use super::{SITE, dropped, guest};
use crate::command::serve;
use eyot_tests::*;
use std::io::{BufRead, Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

/// Port 8001 relays with version 1, and 8002 with version 2 and one of its options.
const CONFIGURATION: &str = "
    defaults
        mode tcp
        timeout connect 30s
        timeout client 90s
        timeout server 90s
    listen one
        bind 127.0.0.1:8001,[::1]:8001
        server eyot 192.0.2.2:80 send-proxy
    listen two
        bind 127.0.0.1:8002,[::1]:8002
        unique-id-format %ci:%cp
        server eyot 192.0.2.2:80 send-proxy-v2 proxy-v2-options crc32c,unique-id
";

fn haproxy(folder: &Scratch) -> Result<Process, Skip> {
    let mut command = unpack(&["haproxy"])?.command("usr/sbin/haproxy");
    command
        .arg("-db")
        .arg("-f")
        .arg(folder.write("haproxy.cfg", CONFIGURATION));
    Ok(Process::spawn(&command))
}

/// A connection that has had a reply; `None` if it was refused.
fn admitted(address: impl Into<SocketAddr>) -> Option<Client> {
    let mut client = Client::new(address);
    client
        .0
        .get_mut()
        .write_all(b"GET / HTTP/1.1\r\nHost: eyot\r\n\r\n")
        .ok()?;
    client.0.fill_buf().ok()?;
    client.reply().map(|_| client)
}

#[test]
fn the_log_names_the_balancers_client() {
    let network = require!(Network::new());
    let folder = Scratch::new();
    let _haproxy = require!(haproxy(&folder));
    let settings = "http.proxy_protocol=192.0.2.0/30 http.access_log=on http.header_timeout=1s";
    let vm = guest(&network, &Image::welcome())
        .set(STATIC6)
        .set(settings)
        .boot();
    for port in [8001, 8002] {
        for client in ["127.0.0.1", "::1"] {
            let target = format!("/?{port}-{client}-");
            assert_eq!(
                get(SocketAddr::new(client.parse().unwrap(), port), &target).status,
                200
            );
            assert!(vm.wait_for(&target).starts_with(&format!("{client} - - [")));
        }
    }

    // The trusted address must send a header, and no other may.
    for (text, reason) in [
        ("GET / HTTP/1.0\r\n\r\n", "bad_proxy_header"),
        ("PROXY TC", "slow_request"),
    ] {
        let mut stream = connect(SITE);
        stream.write_all(text.as_bytes()).unwrap();
        assert!(stream.read(&mut [0]).is_err());
        assert_eq!(dropped(reason), 1);
    }
    let forged = "PROXY TCP4 192.0.2.7 192.0.2.2 1 80\r\nGET / HTTP/1.0\r\n\r\n";
    assert_eq!(request((GUEST6, 80), forged).status, 400);
    assert!(vm.wait_for("PROXY TCP4").starts_with("2001:db8::1 - - ["));
    assert_eq!(get((GUEST6, 80), "/").status, 200);
}

#[test]
fn the_limit_per_address_is_on_the_clients_and_not_on_the_balancer() {
    let network = require!(Network::new());
    let folder = Scratch::new();
    let _haproxy = require!(haproxy(&folder));
    let settings = "http.proxy_protocol=192.0.2.1 tcp.connections_per_address=2";
    let _vm = guest(&network, &Image::welcome())
        .set(STATIC6)
        .set(settings)
        .boot();
    let clients: [[SocketAddr; 2]; 3] = [
        [8001, 8002].map(|port| (Ipv4Addr::LOCALHOST, port).into()),
        [8001, 8002].map(|port| (Ipv6Addr::LOCALHOST, port).into()),
        // One that comes directly.
        [(GUEST6, 80).into(); 2],
    ];
    let mut open = Vec::new();
    for addresses in clients {
        open.extend(addresses.map(|address| admitted(address).expect("it is within the limit")));
        assert!(
            addresses.map(admitted).iter().all(Option::is_none),
            "{addresses:?}"
        );
    }
    for client in &mut open {
        assert_eq!(client.get("/", &[]).status, 200);
    }
    drop(open);
    wait_until("room for the client", || admitted(clients[0][0]).is_some());
}

#[test]
fn the_command_sees_that_a_guest_is_ready_whomever_it_trusts() {
    let _network = require!(Network::new());
    for (trusted, status) in [("0.0.0.0/0", 200), ("192.0.2.0/24", 400)] {
        let setting = format!("http.proxy_protocol={trusted}");
        let (_process, address) = serve(eyot().args(["run", "http", "--set", &setting]));
        let mut client = Client::new(address);
        client.send("PROXY UNKNOWN\r\nGET / HTTP/1.1\r\nHost: eyot\r\n\r\n");
        assert_eq!(client.reply().unwrap().status, status);
    }
}
