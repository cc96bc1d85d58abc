//! A timer for messages that are sent a few times, in case some are lost.

use crate::time::{Instant, Span};

pub(crate) struct RepeatTimer {
    times: u8,
    interval: Span,
    left: u8,
    due: Instant,
}

impl RepeatTimer {
    /// A timer that is not yet running.
    pub const fn new(times: u8, interval: Span) -> Self {
        Self {
            times,
            interval,
            left: 0,
            due: Instant::NEVER,
        }
    }

    pub fn start(&mut self, first: Instant) {
        (self.left, self.due) = (self.times, first);
    }

    /// Makes sure that the timer fires once more, by `latest`.
    pub fn once_by(&mut self, latest: Instant) {
        (self.left, self.due) = (self.left.max(1), self.due.min(latest));
    }

    fn stop(&mut self) {
        (self.left, self.due) = (0, Instant::NEVER);
    }

    pub fn deadline(&self) -> Instant {
        self.due
    }

    /// Whether the message is to be sent now.
    pub fn fire(&mut self, now: Instant) -> bool {
        if now < self.due {
            return false;
        }
        match self.left {
            0 | 1 => self.stop(),
            left => (self.left, self.due) = (left - 1, now.after(self.interval)),
        }
        true
    }
}
