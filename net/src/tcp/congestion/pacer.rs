//! Spreads a window over the round trip, so that it does not hit a queue all at once.

use crate::time::{Instant, Span};

/// Sending may run this far ahead of the schedule, which saves a timer for every packet.
const SLACK: Span = Span::micros(500);
/// One burst for the device to segment holds this much sending time.
const BURST: Span = Span::millis(1);

/// A pacing rate: so many bytes, and at least one, in so much time.
#[derive(Clone, Copy)]
pub(super) struct Pacing {
    pub bytes: u64,
    pub per: Span,
}

impl Pacing {
    /// The most bytes to hand to the device at once.
    pub fn burst(self, mss: u64) -> u64 {
        (self.bytes * BURST.as_micros() / self.per.as_micros().max(1)).max(2 * mss)
    }
}

#[derive(Default)]
pub(super) struct Pacer {
    next_at: Instant,
}

impl Pacer {
    /// When the next segment may go, unless it may now.
    pub fn blocked_until(&self, now: Instant) -> Option<Instant> {
        Some(self.next_at).filter(|&next_at| next_at > now.after(SLACK))
    }

    pub fn hold_until(&mut self, moment: Instant) {
        self.next_at = moment;
    }

    pub fn on_sent(&mut self, bytes: u64, rate: Pacing, now: Instant) {
        self.next_at = self.next_at.max(now).after(rate.per * bytes / rate.bytes);
    }
}
