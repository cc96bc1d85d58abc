//! Clients that drip more heads than a guest of 32 MiB could hold.

use super::client::Client;
use super::{SITE, dropped, guest, metric};
use crate::runtime::support::HEAP_SLACK;
use eyot_tests::*;
use std::io::Write;
use std::net::TcpStream;

const CLIENTS: usize = 900;
const HEAD_LENGTH: usize = 30_000;

/// The request spans several segments, and so needs the memory that the crowd is after.
fn check_service() {
    let cookie = format!("Cookie: {}", "x".repeat(5000));
    assert_eq!(Client::new(SITE).get("/", &[&cookie]).status, 200);
}

#[test]
fn long_unfinished_heads_make_way_for_other_requests() {
    let network = require!(Network::new());
    let _vm = guest(&network, &Image::welcome())
        .memory("32M")
        .offloads(false)
        .set("http.header_timeout=1h tcp.msl=200ms")
        .boot();
    check_service();
    let (tasks, heap) = (metric("eyot_tasks"), metric("eyot_heap_used_bytes"));
    // What the stack keeps in spare blocks, and the server in unfinished heads, at the most.
    let allowed = heap + metric("eyot_heap_size_bytes") / 8;

    let start = format!("GET / HTTP/1.1\r\nX: {}", "x".repeat(HEAD_LENGTH));
    let join = |number: usize| {
        let mut stream = connect(SITE);
        stream.write_all(start.as_bytes()).unwrap();
        if number.is_multiple_of(20) {
            check_service();
        }
        stream
    };
    let crowd: Vec<TcpStream> = (0..CLIENTS).map(join).collect();
    wait_until("the heads to be read and discarded", || {
        metric("eyot_heap_used_bytes") < allowed
    });
    for mut stream in &crowd {
        // One whose head was discarded as it came has been closed.
        let _ = stream.write(b"x");
    }
    check_service();
    wait_until("their clients to be told", || {
        dropped("memory") > CLIENTS as u64 * 9 / 10
    });
    drop(crowd);
    wait_until("the tasks to end", || metric("eyot_tasks") <= tasks);
    wait_until("the heap to return to its baseline", || {
        metric("eyot_heap_used_bytes") <= heap + HEAP_SLACK
    });
}
