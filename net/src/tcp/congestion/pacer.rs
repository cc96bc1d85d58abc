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
    /// A sender that has fallen behind the schedule may make up this much.
    pub catch_up: Span,
}

impl Pacing {
    /// The most bytes to hand to the device at once.
    pub fn burst(self, mss: u64) -> u64 {
        (self.bytes * BURST.as_micros() / self.per.as_micros().max(1)).max(2 * mss)
    }
}

pub(super) struct Pacer {
    next_at: Instant,
    /// What `next_at` leaves out. On a fast link, a segment takes only a few microseconds.
    nanos: u16,
    pub is_on: bool,
}

impl Pacer {
    pub fn new(is_on: bool) -> Self {
        Self {
            next_at: Instant::ZERO,
            nanos: 0,
            is_on,
        }
    }

    /// When the next segment may go, unless it may now.
    pub fn blocked_until(&self, now: Instant) -> Option<Instant> {
        Some(self.next_at).filter(|&next_at| next_at > now.after(SLACK))
    }

    pub fn hold_until(&mut self, moment: Instant) {
        self.next_at = moment;
    }

    pub fn on_sent(&mut self, bytes: u64, rate: Pacing, now: Instant) {
        let nanos: u64 = (rate.per * bytes * 1000).as_micros() / rate.bytes + u64::from(self.nanos);
        let start: Instant = self.next_at.after(now.since(self.next_at) - rate.catch_up);
        self.next_at = start.after(Span::micros(nanos / 1000));
        self.nanos = (nanos % 1000) as u16;
    }
}
