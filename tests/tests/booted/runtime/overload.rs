//! Overload of a 32 MiB image. Throughout, a well-behaved client is served, and afterwards the
//! guest's memory is back at its baseline.

use super::peer::*;
use super::support::*;
use eyot_sim::packet::{Datagram, Flags, IpHeader, TcpOption};
use eyot_tests::*;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, TcpStream};
use std::panic::{self, AssertUnwindSafe};
use std::thread;
use std::time::{Duration, Instant};

const USUAL: &[TcpOption] = &[TcpOption::Mss(1460), TcpOption::SackPermitted];
const GET_BIG: &[u8] = b"GET /big HTTP/1.1\r\nHost: eyot\r\n\r\n";
const GET_SMALL: &[u8] = b"GET /small HTTP/1.1\r\nHost: eyot\r\n\r\n";
const FRAMES_RECEIVED: &str = r#"eyot_nic_events_total{event="frames_received"}"#;
/// For scenarios in which only the peer, or the lack of memory, may end a connection.
const NO_TIMEOUTS: &str = "tcp.keepalive=off http.header_timeout=1h http.idle_timeout=1h";

fn overload(settings: &str, scenario: impl FnOnce(&mut Peer)) {
    overload_in("32M", settings, scenario);
}

fn overload_in(memory: &str, settings: &str, scenario: impl FnOnce(&mut Peer)) {
    let network = require!(Network::new());
    allow_many_sockets();
    small_host_buffers();
    let vm = guest(&network, site())
        .memory(memory)
        .mac(GUEST_MAC)
        .offloads(false);
    let _vm = vm
        .set("tcp.msl=200ms")
        .set(settings)
        .timeout(Duration::from_secs(900))
        .boot();
    let baseline = Metrics::scrape();
    let mut peer = Peer::new(&network);
    if let Err(failure) = panic::catch_unwind(AssertUnwindSafe(|| scenario(&mut peer))) {
        eprintln!("{}", Metrics::scrape().0);
        panic::resume_unwind(failure);
    }
    peer.check();
    baseline.wait_for_return();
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
        // No connection costs less than a kibibyte.
        let limit = (Metrics::scrape().value("eyot_network_memory_limit_bytes") / 1024) as u32;
        let flows = peer.open(0..times * limit + limit / 10, USUAL);
        assert!(
            flows.len() as u32 >= times * limit,
            "{} of {limit}",
            flows.len()
        );
        let held = Metrics::scrape().value(ESTABLISHED) as u32;
        assert!((limit / 2..=limit).contains(&held), "{held} of {limit}");
        expect_bytes(&big_download(), big_file(), |_| {}).unwrap();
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
    (0..count).map(join).collect()
}

#[test]
fn thousands_of_clients_that_drip_a_header() {
    overload("http.header_timeout=3s", |peer| {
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
    overload("http.send_timeout=3s", |peer| {
        sh("echo 4096 4096 4096 > /proc/sys/net/ipv4/tcp_rmem");
        let clients = crowd(peer, 3000, GET_BIG);
        small_host_buffers();
        expect_bytes(&big_download(), big_file(), |_| {}).unwrap();
        wait_until("the guest to put out every client", || {
            Metrics::scrape().value(ESTABLISHED) == 1
        });
        drop(clients);
    });
}

#[test]
fn endless_pipelined_requests_whose_replies_are_not_read() {
    overload("", |peer| {
        let requests = GET_SMALL.repeat(1000);
        let mut clients: Vec<(TcpStream, usize)> = crowd(peer, 100, b"")
            .into_iter()
            .map(|client| (client, 0))
            .collect();
        wait_until("the guest to take no more requests", || {
            let mut moved = false;
            for (client, offset) in &mut clients {
                client.set_nonblocking(true).unwrap();
                let length = client
                    .write(&requests[*offset % GET_SMALL.len()..])
                    .unwrap_or(0);
                *offset += length;
                moved |= length > 0;
            }
            peer.replies();
            !moved
        });
    });
}

#[test]
fn one_byte_segments_out_of_order_and_one_byte_sack_blocks() {
    overload("", |peer| {
        let mut flows = peer.open(0..20, USUAL);
        assert_eq!(flows.len(), 20);
        for flow in &mut flows {
            peer.send(&flow.segment(Flags::ACK, &[], GET_BIG));
            flow.seq = flow.seq.wrapping_add(GET_BIG.len() as u32);
        }
        for round in 0..1500 {
            for flow in &flows {
                let edge = |block: u32| flow.ack.wrapping_add(1 + 8 * round + 2 * block);
                let blocks = (0..4).map(|block| (edge(block), edge(block).wrapping_add(1)));
                let ahead = Flow {
                    seq: flow.seq.wrapping_add(1 + 2 * round),
                    ..*flow
                };
                peer.send(&ahead.segment(Flags::ACK, &[TcpOption::Sack(blocks.collect())], b"x"));
            }
        }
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

/// The first fragment of a datagram whose others never come.
fn lone_fragment(number: u32, ipv6: bool) -> Vec<u8> {
    let mut payload = vec![0; 1200];
    if ipv6 {
        let header = IpHeader::new(neighbour6(number % 100).into(), GUEST6.into());
        payload[..8].copy_from_slice(&[[17, 0, 0, 1], number.to_be_bytes()].concat());
        return frame(&Datagram {
            header,
            protocol: 44,
            payload,
        });
    }
    let header = IpHeader::new((*Flow::new(0).local.ip()).into(), GUEST4.into());
    let mut frame = frame(&Datagram {
        header,
        protocol: 17,
        payload,
    });
    // Swaps "don't fragment" for "more fragments", and makes up for it in the checksum.
    let word = |at: usize| u32::from(u16::from_be_bytes([frame[at], frame[at + 1]]));
    let sum = word(24) + 0x2000 + (0xFFFF - number % 0xFFFF);
    let sum = (sum % 0xFFFF) as u16;
    frame[18..22].copy_from_slice(&((number % 0xFFFF) << 16 | 0x2000).to_be_bytes());
    frame[24..26].copy_from_slice(&sum.to_be_bytes());
    frame
}

#[test]
#[ignore = "takes a minute"]
fn fragments_that_never_complete() {
    overload("", |peer| {
        let before = Metrics::scrape().value(NETWORK_MEMORY);
        for number in 0..50_000 {
            peer.send_frame(&lone_fragment(number, number % 2 == 0));
        }
        assert!(Metrics::scrape().value(NETWORK_MEMORY) > before + (8 << 10));
    });
}

fn neighbour6(number: u32) -> Ipv6Addr {
    Ipv6Addr::from_bits(GUEST6.to_bits() + 0x100 + u128::from(number))
}

#[test]
fn a_subnets_worth_of_arp_and_neighbour_requests() {
    overload("", |peer| {
        for number in 0..20_000_u32 {
            let [_, _, high, low] = number.to_be_bytes();
            let mac = [2, 0, 0, 1, high, low];
            peer.send_frame(&arp_request(
                Ipv4Addr::new(192, 0, 2, low.clamp(3, 254)),
                mac,
            ));
            let header = IpHeader {
                ttl: 255,
                ..IpHeader::new(neighbour6(number).into(), GUEST6.into())
            };
            let solicitation = [
                &[135, 0, 0, 0, 0, 0, 0, 0][..],
                &GUEST6.octets(),
                &[1, 1],
                &mac,
            ]
            .concat();
            peer.send_frame(&frame(&Datagram::sealed(
                header,
                Datagram::ICMPV6,
                solicitation,
            )));
        }
        assert_eq!(get((GUEST6, 80), "/small").body, SMALL_PAGE);
    });
}

/// Runs `load` over and over for as long as `check` takes.
fn while_repeating(mut load: impl FnMut(), check: impl FnOnce() + Send) {
    let began = Instant::now();
    thread::scope(|scope| {
        let check = scope.spawn(check);
        while !check.is_finished() {
            assert!(began.elapsed() < PATIENCE, "no progress under the load");
            load();
        }
    });
}

#[test]
fn timers_fire_while_frames_come_faster_than_the_guest_can_take_them() {
    overload("http.idle_timeout=1s", |peer| {
        let mut idle = connect((GUEST4, 80));
        idle.write_all(GET_SMALL).unwrap();
        let junk = frame(
            &Flow::new(0)
                .segment(Flags::RST, &[], &[0; 1400])
                .to_datagram(),
        );
        while_repeating(
            || {
                // Without these pauses the host's own queue would drop nearly all of a client's frames.
                let began = Instant::now();
                (0..1000).for_each(|_| peer.send_unpaced(&junk));
                thread::sleep(began.elapsed() * 2);
            },
            || {
                // Only the idle timeout can end this read.
                idle.read_to_end(&mut Vec::new()).unwrap();
                assert_eq!(get((GUEST4, 80), "/small").body, SMALL_PAGE);
            },
        );
        let dropped = sh("ip -s link show tap0 | tail -1 | tr -s ' ' | cut -d ' ' -f 5");
        assert_ne!(dropped.trim(), "0", "the guest kept up");
    });
}

#[test]
fn one_busy_connection_does_not_starve_the_rest() {
    overload("", |peer| {
        let busy = connect((GUEST4, 80));
        let (requests, mut sink) = (GET_SMALL.repeat(1000), vec![0; 1 << 20]);
        let mut offset = 0;
        busy.set_nonblocking(true).unwrap();
        while_repeating(
            || {
                offset += (&busy)
                    .write(&requests[offset % GET_SMALL.len()..])
                    .unwrap_or(0);
                assert_ne!((&busy).read(&mut sink).ok(), Some(0));
            },
            || (0..100).for_each(|_| drop(peer.replies())),
        );
        assert!(offset > requests.len());
    });
}
