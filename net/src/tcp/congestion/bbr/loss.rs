//! Which losses are a sign of congestion.
//!
//! The draft slows down for every one, and so cannot fill a path that loses packets at random.
//! Here a loss is tolerated if it met no queue, and losses are running below the draft's threshold.
//! A full buffer fails the first test, and a policer the second.

use super::filters::MaxFilter;
use crate::tcp::congestion::sampler::Sample;
use crate::time::Span;

/// LossThresh is one part in this many: 2%.
const LOSS_THRESHOLD: u64 = 50;
/// The segments by which chance may take the losses beyond the threshold. Random loss of 1% does
/// so with about one loss in a hundred.
const CHANCE_SEGMENTS: u64 = 4;
/// A delay counts as a queue from this, which is below CoDel's target,
const QUEUE_DELAY: Span = Span::millis(4);
/// or from this part of the longest recent delay, as the buffer may hold no more than that.
const QUEUE_SHARE: u64 = 4;

#[derive(Default)]
pub(super) struct LossFilter {
    /// The bytes lost beyond the threshold: each loss adds to it, and each delivery takes away.
    excess: u64,
    /// The latest round trip, less the least.
    delay: Span,
    max_delay: MaxFilter<Span>,
}

impl LossFilter {
    pub fn on_ack(&mut self, delivered: u64, rtt: Option<Span>, min_rtt: Span) {
        self.excess = self.excess.saturating_sub(delivered / LOSS_THRESHOLD);
        if let Some(rtt) = rtt {
            self.delay = rtt - min_rtt;
            self.max_delay.update(self.delay);
        }
    }

    /// Forgets the delays from before the previous call.
    pub fn age(&mut self) {
        self.max_delay.advance();
    }

    pub fn on_spurious_recovery(&mut self) {
        self.excess = 0;
    }

    pub fn on_loss(&mut self, bytes: u64, mss: u64) {
        self.excess = (self.excess + bytes).min(2 * CHANCE_SEGMENTS * mss);
    }

    /// Whether the latest loss is a sign of congestion.
    pub fn is_congested(&self, mss: u64) -> bool {
        let has_queue = self.delay >= QUEUE_DELAY.min(self.max_delay.get() / QUEUE_SHARE);
        has_queue || self.excess > CHANCE_SEGMENTS * mss
    }
}

/// IsInflightTooHigh. Without SACK, losses cannot be counted.
pub(super) fn is_too_high(sample: &Sample, has_sack: bool) -> bool {
    sample.lost > sample.tx_in_flight / LOSS_THRESHOLD || (sample.lost > 0 && !has_sack)
}
