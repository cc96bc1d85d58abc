//! A peer behind a bottleneck, for scripts about pacing and queues.

use crate::path::{fill, wide};
use crate::prelude::*;
use std::collections::{BTreeSet, VecDeque};

/// A download of full segments. Each waits its turn at the bottleneck, and is acknowledged.
pub struct Download {
    pub peer: Peer,
    /// The time that the bottleneck takes for a segment.
    pub service: Duration,
    pub rtt: Duration,
    /// The longest wait that the bottleneck's buffer allows.
    pub buffer: Duration,
    /// ACKs arrive only at multiples of this.
    pub ack_slot: Duration,
    /// Whether the app keeps the send buffer full.
    pub is_greedy: bool,
    /// The next ACK carries ECN-Echo.
    pub marks: bool,
    /// The times between the latest transmissions.
    gaps: [Duration; 8],
    /// The transmissions so far, and the numbers of those to lose.
    sent: u64,
    pub losses: BTreeSet<u64>,
    last_sent_at: Instant,
    free_at: Instant,
    /// When each segment's ACK is due, and the segment's number.
    acks: VecDeque<(Instant, i64)>,
    in_order: i64,
    out_of_order: BTreeSet<i64>,
}

impl Download {
    /// A segment each millisecond and a round trip of 100 ms: a BDP of 100 segments.
    pub fn new(setup: Setup) -> Self {
        Self {
            peer: wide(setup).established(),
            service: ms(1),
            rtt: RTT,
            buffer: HOUR,
            ack_slot: TICK,
            is_greedy: true,
            marks: false,
            gaps: [Duration::ZERO; 8],
            sent: 0,
            losses: BTreeSet::new(),
            last_sent_at: Instant::ZERO,
            free_at: Instant::ZERO,
            acks: VecDeque::new(),
            in_order: 0,
            out_of_order: BTreeSet::new(),
        }
    }

    /// Loses `count` of the coming transmissions, one in `every`.
    pub fn lose(&mut self, count: u64, every: u64) {
        (self.losses).extend((0..count).map(|index| self.sent + index * every));
    }

    pub fn cwnd(&mut self) -> u64 {
        self.peer.status().cwnd / 1000
    }

    /// The wait at the bottleneck.
    pub fn queue(&self) -> Duration {
        self.free_at - self.peer.now()
    }

    /// Whether the latest transmissions were spaced for `percent` of the bottleneck's rate.
    pub fn is_paced_at(&self, percent: f64) -> bool {
        let time: Duration = self.gaps.iter().sum();
        (8.0 * self.service.div_duration_f64(time) * 100.0 / percent - 1.0).abs() < 0.002
    }

    /// Returns how many segments were sent.
    pub fn run(&mut self, time: Duration) -> u64 {
        let (end, before) = (self.peer.now() + time, self.sent);
        while self.peer.now() < end {
            self.step(end);
        }
        self.sent - before
    }

    /// Returns how long it took, which must be under `limit`.
    #[track_caller]
    pub fn until(&mut self, limit: Duration, is_done: impl Fn(&mut Self) -> bool) -> Duration {
        let start = self.peer.now();
        while !is_done(self) {
            assert!(self.peer.now() < start + limit, "not within {limit:?}");
            self.step(start + limit);
        }
        self.peer.now() - start
    }

    fn step(&mut self, end: Instant) {
        if self.is_greedy {
            fill(&mut self.peer);
        }
        let next = self.acks.front().map_or(end, |&(at, _)| at.min(end));
        let mut segments = Vec::from_iter(self.peer.next_segment(next - self.peer.now()));
        let now = self.peer.now();
        if let Some((_, number)) = self.acks.pop_front_if(|(at, _)| *at <= now) {
            self.acknowledge(number);
        }
        segments.extend(self.peer.drain());
        segments.iter().for_each(|seen| self.carry(seen));
    }

    fn carry(&mut self, seen: &Seen) {
        assert_eq!(seen.length, 1000);
        self.gaps[self.sent as usize % 8] = seen.at - self.last_sent_at;
        self.last_sent_at = seen.at;
        self.sent += 1;
        if self.losses.remove(&(self.sent - 1)) || self.queue() > self.buffer {
            return;
        }
        self.free_at = self.free_at.max(seen.at) + self.service;
        let due = (self.free_at + (self.rtt - self.service)).as_micros();
        let due = Instant::from_micros(due.next_multiple_of(self.ack_slot.as_micros() as u64));
        self.acks.push_back((due, seen.end() / 1000));
    }

    fn acknowledge(&mut self, number: i64) {
        if number > self.in_order {
            self.out_of_order.insert(number);
        }
        while self.out_of_order.remove(&(self.in_order + 1)) {
            self.in_order += 1;
        }
        let line = match self.peer.flow.offer.sack && number > self.in_order {
            true => sack_segments(self.in_order, &[(number, number)]),
            false => ack_segments(self.in_order),
        };
        let flags = match std::mem::take(&mut self.marks) {
            true => Flags::ECE,
            false => Flags::NONE,
        };
        self.peer.send_regardless(line.with(flags));
    }
}
