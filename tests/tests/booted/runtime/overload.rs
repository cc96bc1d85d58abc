//! Overload of a 32 MiB image. Throughout, a well-behaved client is served, and afterwards the
//! guest's memory is back at its baseline.

use super::peer::*;
use super::support::*;
use eyot_sim::packet::{Flags, TcpOption};
use eyot_tests::*;
use std::io::Write;
use std::net::TcpStream;
use std::panic::{self, AssertUnwindSafe};
use std::thread;
use std::time::Duration;

pub const USUAL: &[TcpOption] = &[TcpOption::Mss(1460), TcpOption::SackPermitted];
pub const GET_BIG: &[u8] = b"GET /big HTTP/1.1\r\nHost: eyot\r\n\r\n";
pub const GET_SMALL: &[u8] = b"GET /small HTTP/1.1\r\nHost: eyot\r\n\r\n";
const FRAMES_RECEIVED: &str = r#"eyot_nic_events_total{event="frames_received"}"#;
/// For scenarios in which only the peer, or the lack of memory, may end a connection.
pub const NO_TIMEOUTS: &str = "tcp.keepalive=off http.header_timeout=1h http.idle_timeout=1h";

pub fn overload(settings: &str, scenario: impl FnOnce(&mut Peer)) {
    overload_in("32M", settings, scenario);
}

pub fn overload_in(memory: &str, settings: &str, scenario: impl FnOnce(&mut Peer)) {
    let network = require!(Network::new());
    allow_many_sockets();
    small_host_buffers();
    let vm = guest(&network, site())
        .memory(memory)
        .mac(GUEST_MAC)
        .offloads(false);
    let vm = vm
        .set("tcp.msl=200ms")
        .set(settings)
        .timeout(Duration::from_secs(900))
        .boot();
    let baseline = Metrics::scrape();
    let mut peer = Peer::new(&network);
    let outcome = panic::catch_unwind(AssertUnwindSafe(|| {
        scenario(&mut peer);
        peer.check();
        baseline.wait_for_return();
    }));
    if let Err(failure) = outcome {
        if vm.is_running() {
            eprintln!("{}", Metrics::scrape().0);
        }
        panic::resume_unwind(failure);
    }
    expect_bytes(&big_download(), big_file(), |_| {}).unwrap();
}

fn syn_flood(count: u32) {
    // The backlog should empty soon, but a loaded host may stall a good handshake for seconds.
    overload("tcp.connect_timeout=8s", |peer| {
        for number in 0..count {
            peer.send(&Flow::new(number).segment(Flags::SYN, USUAL, b""));
            if number % 10_000 == 0 {
                peer.replies();
            }
        }
        let metrics = Metrics::scrape();
        assert!(metrics.value(FRAMES_RECEIVED) >= count.into());
        assert!(metrics.event("tcp_cookies_sent") > u64::from(count) / 2);
    });
}

#[test]
fn fifty_thousand_syns_that_never_complete() {
    syn_flood(50_000);
}

#[test]
#[ignore = "takes a minute"]
fn a_million_syns_that_never_complete() {
    syn_flood(1_000_000);
}

fn exceed_connection_limit(times: u32) {
    overload(NO_TIMEOUTS, |peer| {
        // No connection costs less than 900 bytes.
        let limit = (Metrics::scrape().value("eyot_network_memory_limit_bytes") / 900) as u32;
        let flows = peer.open(0..times * limit + limit / 10, USUAL);
        assert!(
            flows.len() as u32 >= times * limit,
            "{} of {limit}",
            flows.len()
        );
        let held = Metrics::scrape().value(ESTABLISHED) as u32;
        assert!((limit / 2..=limit).contains(&held), "{held} of {limit}");
        expect_bytes(&big_download(), big_file(), |_| {}).unwrap();
        assert_ne!(Metrics::scrape().event("tcp_connections_shed"), 0);
        peer.reset(&flows);
    });
}

#[test]
fn more_connections_than_the_limit() {
    exceed_connection_limit(1);
}

#[test]
#[ignore = "takes a minute"]
fn ten_times_the_connection_limit() {
    exceed_connection_limit(10);
}

#[test]
#[ignore = "takes a minute"]
fn a_hundred_thousand_idle_keep_alive_connections_fit_in_128_mebibytes() {
    overload_in("128M", NO_TIMEOUTS, |peer| {
        let mut idle = Vec::new();
        for start in (0..100_000).step_by(100) {
            for flow in peer.open(start..start + 100, USUAL) {
                peer.send(&flow.segment(Flags::ACK, &[], GET_SMALL));
            }
            for reply in peer
                .replies()
                .iter()
                .filter(|reply| reply.tcp.payload.ends_with(SMALL_PAGE))
            {
                idle.push(Flow::after(reply));
                peer.send(&Flow::after(reply).segment(Flags::ACK, &[], b""));
            }
        }
        let metrics = Metrics::scrape();
        assert!(metrics.value(ESTABLISHED) > 100_000, "{}", metrics.0);
        peer.reset(&idle);
    });
}

fn crowd(peer: &mut Peer, count: usize, opening: &[u8]) -> Vec<TcpStream> {
    let join = |number: usize| {
        if number.is_multiple_of(100) {
            peer.replies();
        }
        let mut stream = connect((GUEST4, 80));
        stream.write_all(opening).unwrap();
        stream
    };
    let clients = (0..count).map(join).collect();
    let held = Metrics::scrape().value(ESTABLISHED) as usize;
    assert!(held > count * 2 / 3, "{held} of {count} are held at once");
    clients
}

#[test]
fn thousands_of_clients_that_drip_a_header() {
    overload("http.header_timeout=20s", |peer| {
        let mut clients = crowd(peer, 3000, b"GET /small HTTP/1.1\r\nX-Slow: ");
        wait_until("the guest to put out every client", || {
            for some in clients.chunks_mut(300) {
                some.iter_mut().for_each(|client| drop(client.write(b"x")));
                peer.replies();
            }
            clients.retain(|mut client| client.write(b"").is_ok());
            thread::sleep(Duration::from_millis(500));
            clients.is_empty()
        });
    });
}

#[test]
fn thousands_of_clients_that_never_read_and_so_hold_a_zero_window() {
    overload("http.send_timeout=20s", |peer| {
        sh("echo 4096 4096 4096 > /proc/sys/net/ipv4/tcp_rmem");
        let clients = crowd(peer, 3000, GET_BIG);
        small_host_buffers();
        expect_bytes(&big_download(), big_file(), |_| {}).unwrap();
        wait_until("the guest to put out every client", || {
            Metrics::scrape().value(ESTABLISHED) == 1
        });
        assert!(Metrics::scrape().event("tcp_window_probes") > 2000);
        drop(clients);
    });
}

#[test]
fn one_byte_of_a_request_on_each_of_a_full_table_of_connections() {
    overload(NO_TIMEOUTS, |peer| {
        let mut flows = peer.open(0..24_000, USUAL);
        for flow in &mut flows[12_000..] {
            peer.send(&flow.segment(Flags::ACK, &[], b"G"));
            flow.seq = flow.seq.wrapping_add(1);
        }
        peer.reset(&flows);
    });
}

#[test]
fn a_full_table_of_connections_whose_fins_all_time_out_together() {
    overload("tcp.retry_timeout=2s http.header_timeout=6s", |peer| {
        peer.open(0..24_000, USUAL);
        wait_until("the guest to put out every client", || {
            peer.replies();
            Metrics::scrape().value(ESTABLISHED) == 1
        });
        assert!(Metrics::scrape().event("tcp_timeouts") > 5000);
    });
}

#[test]
fn an_early_fin_or_a_loss_on_each_of_a_full_table_of_connections() {
    overload(&format!("{NO_TIMEOUTS} tcp.retry_timeout=2s"), |peer| {
        let mut flows = peer.open(0..24_000, USUAL);
        let shed = Metrics::scrape().event("tcp_connections_shed");
        for flow in flows.iter().step_by(2) {
            let seq = flow.seq.wrapping_add(100);
            peer.send(&Flow { seq, ..*flow }.segment(Flags::ACK | Flags::FIN, &[], b""));
        }
        for flow in flows.iter_mut().rev().step_by(8) {
            peer.send(&flow.segment(Flags::ACK, &[], GET_BIG));
            flow.seq = flow.seq.wrapping_add(GET_BIG.len() as u32);
        }
        for flow in flows.iter().rev().step_by(8) {
            let block = (flow.ack.wrapping_add(5000), flow.ack.wrapping_add(10_000));
            peer.send(&flow.segment(Flags::ACK, &[TcpOption::Sack(vec![block])], b""));
        }
        assert!(Metrics::scrape().event("tcp_connections_shed") > shed + 1000);
        peer.reset(&flows);
    });
}

#[test]
fn a_second_crowd_leaves_no_more_behind_than_the_first() {
    overload(NO_TIMEOUTS, |peer| {
        let baseline = Metrics::scrape();
        let [first, second] = [0, 10_000].map(|start| {
            let mut flows = peer.open(start..start + 3000, USUAL);
            for flow in &mut flows {
                peer.send(&flow.segment(Flags::ACK, &[], GET_SMALL));
                flow.seq = flow.seq.wrapping_add(GET_SMALL.len() as u32);
            }
            peer.reset(&flows);
            thread::sleep(Duration::from_secs(2));
            baseline.wait_for_return();
            Metrics::scrape().value(HEAP)
        });
        // That is less than the smallest block for each connection.
        assert!(second < first + 3000 * 16, "{first}, then {second}");
    });
}

#[test]
fn endless_pipelined_requests_whose_replies_are_not_read() {
    overload("", |peer| {
        let requests = GET_SMALL.repeat(1000);
        sh("echo 4096 4096 4096 > /proc/sys/net/ipv4/tcp_rmem");
        let clients = crowd(peer, 600, b"");
        small_host_buffers();
        let mut offsets = vec![0; clients.len()];
        wait_until("the guest to run short, and shed some", || {
            for (number, (mut client, offset)) in clients.iter().zip(&mut offsets).enumerate() {
                client.set_nonblocking(true).unwrap();
                *offset += client
                    .write(&requests[*offset % GET_SMALL.len()..])
                    .unwrap_or(0);
                if number.is_multiple_of(20) {
                    peer.check();
                }
            }
            Metrics::scrape().event("tcp_connections_shed") > 0
        });
    });
}

#[test]
fn one_byte_segments_out_of_order_and_one_byte_sack_blocks() {
    overload(NO_TIMEOUTS, |peer| {
        let mut idle = connect((GUEST4, 80));
        let mut flows = peer.open(0..250, USUAL);
        assert_eq!(flows.len(), 250);
        for flow in &mut flows {
            peer.send(&flow.segment(Flags::ACK, &[], GET_BIG));
            flow.seq = flow.seq.wrapping_add(GET_BIG.len() as u32);
        }
        for flow in &flows {
            for round in 0..100 {
                let edge = |block: u32| flow.ack.wrapping_add(1 + 8 * round + 2 * block);
                let blocks = (0..4).map(|block| (edge(block), edge(block).wrapping_add(1)));
                let ahead = Flow {
                    seq: flow.seq.wrapping_add(1 + 2 * round),
                    ..*flow
                };
                peer.send(&ahead.segment(Flags::ACK, &[TcpOption::Sack(blocks.collect())], b"x"));
            }
        }
        let metrics = Metrics::scrape();
        assert_ne!(metrics.event("tcp_sack_blocks_ignored"), 0);
        assert_ne!(metrics.drops("tcp_reassembly_full"), 0);
        assert_ne!(metrics.drops("tcp_no_memory"), 0);
        begin_download(&mut idle, "/small").unwrap();
        peer.reset(&flows);
    });
}

#[test]
fn an_mss_of_one() {
    overload("", |peer| {
        let mut flows = peer.open(0..200, &[TcpOption::Mss(1)]);
        for flow in &mut flows {
            peer.send(&flow.segment(Flags::ACK, &[], GET_BIG));
            flow.seq = flow.seq.wrapping_add(GET_BIG.len() as u32);
        }
        let mut acknowledged = 0;
        wait_until("twenty thousand tiny segments", || {
            for reply in peer
                .replies()
                .iter()
                .filter(|reply| !reply.tcp.payload.is_empty())
            {
                assert!(reply.tcp.payload.len() < 536);
                acknowledged += 1;
                peer.send(&Flow::after(reply).segment(Flags::ACK, &[], b""));
            }
            acknowledged > 20_000
        });
        peer.reset(&flows);
    });
}
