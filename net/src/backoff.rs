//! A timer for a message that is sent ever less often until it is answered (RFC 8415 §15).

use crate::secret::Random;
use crate::time::{Instant, Span};

pub(crate) struct BackoffTimer {
    /// The wait after the next message, before it is randomized.
    interval: Span,
    max_interval: Span,
    due: Instant,
}

impl BackoffTimer {
    pub const STOPPED: Self = Self::new(Instant::NEVER, Span::ZERO, Span::ZERO);

    /// A timer that first fires at `due`.
    pub const fn new(due: Instant, interval: Span, max_interval: Span) -> Self {
        Self {
            interval,
            max_interval,
            due,
        }
    }

    pub fn deadline(&self) -> Instant {
        self.due
    }

    pub fn set_max_interval(&mut self, max_interval: Span) {
        self.max_interval = max_interval;
    }

    /// Whether the message is to be sent now. Each wait is up to a tenth longer than its interval,
    /// so that VMs that started together drift apart.
    #[inline(never)]
    #[cold]
    pub fn fire(&mut self, now: Instant, random: &mut Random) -> bool {
        if now < self.due {
            return false;
        }
        let interval: Span = self.interval.min(self.max_interval);
        self.due = now.after(interval + interval * (1 + random.next() % 1024) / 10_240);
        self.interval = interval * 2;
        true
    }
}
