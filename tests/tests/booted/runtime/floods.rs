//! Floods that fill a link or a cache rather than the connection table, under the rules of `overload`.

use super::overload::{GET_SMALL, NO_TIMEOUTS, overload, overload_in};
use super::peer::*;
use super::support::*;
use eyot_sim::packet::{Datagram, Flags, IpHeader};
use eyot_tests::*;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, TcpStream};
use std::os::linux::net::TcpStreamExt;
use std::thread;
use std::time::{Duration, Instant};

/// The first fragment of a datagram whose others never come.
pub fn lone_fragment(number: u32, length: usize, ipv6: bool) -> Vec<u8> {
    let mut payload = vec![0; length];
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
fn fragments_that_never_complete() {
    overload("", |peer| {
        for ipv6 in [false, true] {
            let before = Metrics::scrape().drops("fragment_overflow");
            for number in 0..25_000 {
                peer.send_frame(&lone_fragment(number, 1200, ipv6));
            }
            assert!(Metrics::scrape().drops("fragment_overflow") > before + 20_000);
        }
    });
}

/// Each size of block takes a slab of its own, however few there are of it.
#[test]
fn fragments_and_pings_of_every_length_when_a_small_vm_is_full() {
    overload_in("9M", NO_TIMEOUTS, |peer| {
        let mut flows = peer.open(0..3000, &[]);
        let header = IpHeader::new((*Flow::new(0).local.ip()).into(), GUEST4.into());
        for (round, some) in flows.rchunks_mut(100).enumerate() {
            peer.check();
            for flow in some {
                peer.send_unpaced(&frame(
                    &flow.segment(Flags::ACK, &[], GET_SMALL).to_datagram(),
                ));
                flow.seq = flow.seq.wrapping_add(GET_SMALL.len() as u32);
            }
            for length in (16..640).step_by(16) {
                peer.send_unpaced(&lone_fragment(
                    (round * 1000 + length) as u32,
                    length,
                    false,
                ));
            }
            thread::sleep(Duration::from_millis(100));
            for length in (16..1472).step_by(48).chain((16..1472).step_by(16)) {
                let mut ping = vec![0; length];
                ping[0] = 8;
                peer.send_unpaced(&frame(&Datagram::sealed(
                    header.clone(),
                    Datagram::ICMP,
                    ping,
                )));
            }
        }
        let metrics = Metrics::scrape();
        assert_ne!(metrics.event("tcp_connections_shed"), 0, "it was not full");
        assert!(metrics.event("icmp_echo_requests") > 1000);
        peer.reset(&flows);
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
            if number % 2000 == 1999 {
                peer.check();
                assert_eq!(get((GUEST6, 80), "/small").body, SMALL_PAGE);
            }
        }
        assert!(Metrics::scrape().event("neighbour_evictions") > 10_000);
    });
}

/// Runs `load` over and over for as long as `check` takes.
fn while_repeating(mut load: impl FnMut(), check: impl FnOnce() + Send) {
    let began = Instant::now();
    thread::scope(|scope| {
        let check = scope.spawn(check);
        while !check.is_finished() {
            assert!(began.elapsed() < WAIT_TIMEOUT, "no progress under the load");
            load();
        }
    });
}

/// A client is not idle until the guest has its ACK of the reply, which a flood could crowd out.
fn idle_connection(peer: &mut Peer) -> TcpStream {
    let mut stream = connect((GUEST4, 80));
    stream.write_all(GET_SMALL).unwrap();
    let mut reply = Vec::new();
    while !reply.ends_with(SMALL_PAGE) {
        let mut byte = [0];
        stream.read_exact(&mut byte).unwrap();
        reply.push(byte[0]);
    }
    stream.set_quickack(true).unwrap();
    peer.check();
    stream
}

fn dropped_by_tap() -> u64 {
    let dropped = sh("ip -s link show tap0 | tail -1 | tr -s ' ' | cut -d ' ' -f 5");
    dropped.trim().parse().unwrap()
}

#[test]
fn timers_fire_while_frames_come_faster_than_the_guest_can_take_them() {
    overload("http.idle_timeout=4s", |peer| {
        let junk = frame(
            &Flow::new(0)
                .segment(Flags::RST, &[], &[0; 1400])
                .to_datagram(),
        );
        let before = dropped_by_tap();
        let mut idle = idle_connection(peer);
        while_repeating(
            || (0..1000).for_each(|_| peer.send_unpaced(&junk)),
            // Only the idle timeout can end this read.
            || assert_eq!(idle.read(&mut [0]).unwrap(), 0),
        );
        assert!(dropped_by_tap() > before, "the guest kept up");
        while_repeating(
            || {
                // Without these pauses the host's own queue would drop nearly all of a client's frames.
                let began = Instant::now();
                (0..1000).for_each(|_| peer.send_unpaced(&junk));
                thread::sleep(began.elapsed() * 2);
            },
            || assert_eq!(get((GUEST4, 80), "/small").body, SMALL_PAGE),
        );
    });
}

#[test]
fn one_busy_connection_does_not_starve_the_rest() {
    overload("", |peer| {
        let busy = connect((GUEST4, 80));
        let (requests, mut sink) = (GET_SMALL.repeat(1000), vec![0; 1 << 20]);
        let (mut offset, mut answered) = (0, 0);
        busy.set_nonblocking(true).unwrap();
        while_repeating(
            || {
                offset += (&busy)
                    .write(&requests[offset % GET_SMALL.len()..])
                    .unwrap_or(0);
                let length = (&busy).read(&mut sink).ok();
                assert_ne!(length, Some(0));
                answered += length.unwrap_or(0);
            },
            || (0..100).for_each(|_| drop(peer.replies())),
        );
        assert!(answered > 100_000, "the busy one got {answered} bytes");
    });
}
