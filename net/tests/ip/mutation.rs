//! Seeded property tests: damaged frames, with their checksums mended, go into a live stack.
//!
//! It must not panic or spin, must send only sound frames, and must give all its memory back.

use crate::host::*;
use crate::samples;
use crate::wire::*;
use eyot_net::{Config, Ipv6Config};
use eyot_sim::packet::Datagram;
use std::time::Duration;

const SEEDS: u64 = 100;
const FRAMES: usize = 400;

struct Dice(u64);

impl Dice {
    fn below(&mut self, limit: usize) -> usize {
        self.0 = self
            .0
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1);
        (self.0 >> 33) as usize % limit
    }

    /// Changes a few bytes from `start` on, often to values at which parsers break.
    fn damage(&mut self, bytes: &mut Vec<u8>, start: usize) {
        for _ in 0..self.below(4) {
            let index = start + self.below(bytes.len() - start);
            match self.below(10) {
                0 => bytes.truncate(index + 1),
                1 => bytes.insert(index, self.below(256) as u8),
                2..5 => bytes[index] = [0, 1, 4, 8, 0x7f, 0x80, 0xff][self.below(7)],
                5..7 => bytes[index] ^= 1 << self.below(8),
                _ => bytes[index] = self.below(256) as u8,
            }
        }
    }
}

/// Runs `step` many times for each seed, and checks the stack after each and at the end.
fn for_each_seed(make: impl Fn() -> Fixture, step: impl Fn(&mut Fixture, &mut Dice, &[Sent])) {
    for seed in 1..=SEEDS {
        println!("seed {seed}");
        let (mut host, mut dice) = (make(), Dice(seed));
        for _ in 0..FRAMES {
            let pause = [0, 0, 1, 300, 5000][dice.below(5)];
            let sent = host.wait(Duration::from_millis(pause));
            for Sent { frame, .. } in &sent {
                let mut mended = frame.clone();
                assert!(
                    repair(&mut mended).is_some() && frame.len() <= 1514 && frame[6..12] == OUR_MAC
                );
                let is_fragment = frame[12] == 8 && be16(frame, 20) & 0x3fff != 0;
                let whole = Datagram::parse(frame)
                    .filter(|datagram| !is_fragment && !matches!(datagram.protocol, 0 | 44));
                assert!(whole.is_none_or(|datagram| datagram.is_checksum_good()));
            }
            step(&mut host, &mut dice, &sent);
        }
        host.wait(seconds(600));
        assert_eq!(host.stack.memory().used, 0);
    }
}

#[test]
fn frames_of_every_kind() {
    let samples = samples::frames();
    for_each_seed(
        || Fixture::with(|config| config.source_routes = true),
        |host, dice, _| {
            let mut frame = samples[dice.below(samples.len())].clone();
            dice.damage(&mut frame, 12);
            repair(&mut frame);
            host.feed(&frame);
            let peer = PEERS[dice.below(2)];
            if dice.below(50) == 0 {
                let answers = host.ask(&ping(peer, b"still there"));
                assert!(
                    answers
                        .iter()
                        .any(|answer| answer.payload.ends_with(b"still there"))
                );
            }
        },
    );
}

#[test]
fn segments_of_open_connections() {
    for seed in 0..1500 {
        let mut dice = eyot_sim::network::Dice::new(seed);
        let script: Vec<u8> = (0..1024).map(|_| dice.below(256) as u8).collect();
        let outcome = std::panic::catch_unwind(|| crate::play::two_stacks(&script));
        assert!(outcome.is_ok(), "seed {seed}");
    }
}

#[test]
fn dhcp_replies() {
    let leases = std::cell::Cell::new(0);
    for_each_seed(
        || Fixture::booting(Config::new(OUR_MAC)),
        |host, dice, sent| {
            if let Some(request) = sent
                .iter()
                .rfind(|sent| sent.frame.get(34..38) == Some(&[0, 68, 0, 67]))
            {
                let kind = [2, 5, 5, 6][dice.below(4)];
                let mut reply = samples::dhcp(&request.frame[42..], kind);
                let start = [0, 240, 240][dice.below(3)];
                dice.damage(&mut reply, start);
                let before = host.count("dhcp_leases");
                host.feed(&dhcp_frame(&reply));
                leases.set(leases.get() + host.count("dhcp_leases") - before);
            }
            host.feed(&ping(FAR4, &[0; 1472]).to_frame(PEER_MAC, OUR_MAC));
            assert!((576..=1500).contains(&host.stack.mtu()));
        },
    );
    assert!(
        leases.get() > 10 * SEEDS,
        "too few replies were good enough to reach the later states"
    );
}

#[test]
fn router_advertisements() {
    for_each_seed(
        || Fixture::with(|config| config.ipv6 = Ipv6Config::Auto),
        |host, dice, _| {
            let mut frame = samples::advertisement();
            dice.damage(&mut frame, 36);
            repair(&mut frame);
            host.feed(&frame);
            let request = icmp(FAR6, ALL_NODES, [128, 0, 0, 0, 0, 0, 0, 0], &[0; 1452]);
            host.feed(&request.to_frame(PEER_MAC, OUR_MAC));
            assert!((2..=9).contains(&host.addresses().len()));
        },
    );
}
