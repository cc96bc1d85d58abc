//! One client address against the others.

use super::support::*;
use eyot_tests::*;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

fn is_served(mut stream: &TcpStream) -> bool {
    stream.write_all(b"?").is_ok() && stream.read_exact(&mut [0]).is_ok()
}

#[test]
fn an_address_gets_no_more_than_its_limit() {
    let network = require!(Network::new());
    let limit = "tcp.connections_per_address=3";
    let _vm = guest(&network, Image::echo()).set(limit).boot();
    let mut held = Vec::from([(); 3].map(|()| connect((GUEST4, 7))));
    assert!(held.iter().all(is_served));
    let fourth = TcpStream::connect_timeout(&(GUEST4, 7).into(), Duration::from_millis(500));
    assert!(fourth.is_err());
    wait_until("the SYN to be counted, on a port that is exempt", || {
        Metrics::scrape().drops("tcp_address_limit") > 0
    });
    echo((GUEST6, 7), b"another address");
    held.pop();
    echo((GUEST4, 7), b"room again");
}

#[test]
fn a_full_table_sheds_from_the_address_that_filled_it() {
    let network = require!(Network::new());
    allow_many_sockets();
    let _vm = guest(&network, Image::echo()).memory("8M").boot();
    let oldest = connect((GUEST6, 7));
    assert!(is_served(&oldest));
    let mut crowd = Vec::new();
    wait_until("connections to be shed", || {
        crowd.extend((0..500).map(|_| connect((GUEST4, 7))));
        Metrics::scrape().event("tcp_connections_shed") > 0
    });
    assert!(is_served(&oldest));
}
