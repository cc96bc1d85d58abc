//! HyStart++ (RFC 9406): leaves slow start when the round trip grows, before the queue overflows.

use super::curve::Growth;
use crate::tcp::position::Position;

const MIN_THRESHOLD_MICROS: u32 = 4_000;
const MAX_THRESHOLD_MICROS: u32 = 16_000;
const SAMPLES_PER_ROUND: u8 = 8;
const CONSERVATIVE_DIVISOR: u64 = 4;
const CONSERVATIVE_ROUNDS: u8 = 5;
const UNKNOWN: u32 = u32::MAX;

/// Round-trip times are in microseconds.
#[derive(Clone, Copy)]
pub(super) struct HyStart {
    round_end: Position,
    last_round_min: u32,
    this_round_min: u32,
    samples: u8,
    /// Conservative slow start: the round trip that began it, and the rounds that it has left.
    conservative: Option<(u32, u8)>,
}

impl HyStart {
    pub fn new() -> Self {
        Self {
            round_end: Position::SYN,
            last_round_min: UNKNOWN,
            this_round_min: UNKNOWN,
            samples: 0,
            conservative: None,
        }
    }

    /// How much of `bytes` to add to the window, or `None` when slow start should end.
    pub fn growth(&mut self, bytes: u64, ack: &Growth) -> Option<u64> {
        if ack.outstanding.start > self.round_end {
            self.begin_round(ack.outstanding.end);
        }
        let growth: u64 = match self.conservative {
            Some((_, 0)) => return None,
            Some(_) => bytes / CONSERVATIVE_DIVISOR,
            None => bytes,
        };
        if let Some(rtt) = ack.rtt {
            self.sample(rtt.as_micros().try_into().unwrap_or(UNKNOWN));
        }
        Some(growth)
    }

    fn begin_round(&mut self, end: Position) {
        self.round_end = end;
        self.last_round_min = core::mem::replace(&mut self.this_round_min, UNKNOWN);
        self.samples = 0;
        if let Some((_, rounds)) = &mut self.conservative {
            *rounds = rounds.saturating_sub(1);
        }
    }

    fn sample(&mut self, rtt: u32) {
        self.this_round_min = self.this_round_min.min(rtt);
        self.samples = self.samples.saturating_add(1);
        if self.samples < SAMPLES_PER_ROUND {
            return;
        }
        let threshold: u32 =
            (self.last_round_min / 8).clamp(MIN_THRESHOLD_MICROS, MAX_THRESHOLD_MICROS);
        match self.conservative {
            None if self.this_round_min.saturating_sub(self.last_round_min) >= threshold => {
                self.conservative = Some((self.this_round_min, CONSERVATIVE_ROUNDS));
            }
            // The rise was jitter, not a queue.
            Some((baseline, _)) if self.this_round_min < baseline => self.conservative = None,
            _ => {}
        }
    }
}
