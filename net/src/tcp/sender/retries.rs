//! How long the peer has left us without an answer, for R1 and R2 (RFC 9293 §3.8.3).

use crate::time::Instant;

pub(super) struct Retries {
    /// `NEVER` while nothing waits for an answer.
    unanswered_since: Instant,
    /// Retransmission timeouts in a row.
    timeouts: u8,
}

impl Retries {
    pub const NONE: Self = Self {
        unanswered_since: Instant::NEVER,
        timeouts: 0,
    };

    pub fn unanswered_since(&self) -> Instant {
        self.unanswered_since
    }

    pub fn timeouts(&self) -> u8 {
        self.timeouts
    }

    pub fn on_sent(&mut self, now: Instant) {
        self.unanswered_since = self.unanswered_since.min(now);
    }

    /// Counts a timeout and returns the count, unless all that we sent was answered, as a zero
    /// window probe may have been.
    pub fn on_timeout(&mut self) -> Option<u8> {
        (self.unanswered_since != Instant::NEVER).then(|| {
            self.timeouts = self.timeouts.saturating_add(1);
            self.timeouts
        })
    }

    pub fn on_resume(&mut self, now: Instant) {
        if self.unanswered_since != Instant::NEVER {
            self.unanswered_since = now;
        }
    }
}
