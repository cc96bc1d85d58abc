//! Spreads a window over the round trip, so that it does not hit a queue all at once.

use crate::time::{Instant, Span};

/// Sending may run this far ahead of the schedule, which saves a timer for every packet.
const SLACK: Span = Span::micros(500);
/// One burst for the device to segment holds this much sending time.
const BURST: Span = Span::millis(1);
/// At an exact rate, a sender that has fallen behind may make up this much.
const CATCH_UP: Span = Span::millis(1);

/// A pacing rate: so many bytes, and at least one, in so much time.
#[derive(Clone, Copy)]
pub(super) struct Pacing {
    pub bytes: u64,
    pub per: Span,
    /// The rate has no margin, so neither rounding nor a late timer may change it.
    pub is_exact: bool,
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
        if !rate.is_exact {
            self.next_at = self.next_at.max(now).after(rate.per * bytes / rate.bytes);
            return;
        }
        let nanos: u64 = (rate.per * bytes * 1000).as_micros() / rate.bytes + u64::from(self.nanos);
        let start: Instant = self.next_at.after(now.since(self.next_at) - CATCH_UP);
        self.next_at = start.after(Span::micros(nanos / 1000));
        self.nanos = (nanos % 1000) as u16;
    }
}
