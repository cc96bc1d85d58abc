//! When BBR probes for bandwidth, and how fast a probe raises inflight_longterm.

use crate::time::{Instant, Span};

const MIN_WAIT: Span = Span::seconds(2);
const RANDOM_WAIT: Span = Span::seconds(1);
const MAX_RENO_ROUNDS: u64 = 63;
const MAX_DOUBLINGS: u8 = 30;

pub(super) struct Schedule {
    probe_at: Instant,
    /// rounds_since_probe_up.
    rounds: u8,
    /// Keeps flows from probing in step. It need not be secret.
    random: u32,
}

impl Schedule {
    pub fn new(seed: u32) -> Self {
        Self {
            probe_at: Instant::NEVER,
            rounds: 0,
            random: seed,
        }
    }

    /// PickProbeWait.
    pub fn restart(&mut self, now: Instant) {
        // A linear congruential generator, of which only the high bits are good.
        self.random = (self.random.wrapping_mul(1_664_525)).wrapping_add(1_013_904_223);
        let draw: u64 = (self.random >> 16).into();
        self.rounds = (draw & 1) as u8;
        self.probe_at = now.after(MIN_WAIT + RANDOM_WAIT * draw / (1 << 16));
    }

    pub fn on_round(&mut self) {
        self.rounds = self.rounds.saturating_add(1);
    }

    /// A flight of few `segments` is probed as often as Reno would fill the queue.
    pub fn is_due(&self, segments: u64, now: Instant) -> bool {
        now > self.probe_at || u64::from(self.rounds) >= segments.min(MAX_RENO_ROUNDS)
    }
}

/// One segment in a probe's first round trip, and twice as many in each that follows.
#[derive(Default)]
pub(super) struct Slope {
    rounds: u8,
    acked: u64,
    acked_per_segment: u64,
}

impl Slope {
    pub fn steepen(&mut self, cwnd: u64) {
        self.acked_per_segment = cwnd >> self.rounds;
        self.rounds = (self.rounds + 1).min(MAX_DOUBLINGS);
    }

    /// Returns the bytes to add.
    pub fn on_ack(&mut self, delivered: u64, mss: u64) -> u64 {
        let per_segment: u64 = self.acked_per_segment.max(mss);
        let acked: u64 = self.acked + delivered;
        self.acked = acked % per_segment;
        acked / per_segment * mss
    }
}
