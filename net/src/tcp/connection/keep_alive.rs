//! Keep-alives (RFC 9293 §3.8.4).

use crate::tcp::config::KeepAlive;
use crate::time::Instant;

pub(super) struct KeepAliveTimer {
    /// When the peer last sent anything, or was last probed.
    quiet_since: Instant,
    unanswered: u8,
}

impl KeepAliveTimer {
    /// Also for each segment that arrives.
    pub fn new(now: Instant) -> Self {
        Self {
            quiet_since: now,
            unanswered: 0,
        }
    }

    pub fn quiet_since(&self) -> Instant {
        self.quiet_since
    }

    #[inline]
    pub fn deadline(&self, settings: &KeepAlive) -> Instant {
        match self.unanswered {
            0 => self.quiet_since + settings.idle,
            _ => self.quiet_since + settings.interval,
        }
    }

    /// Counts one more probe. Returns false if enough have gone unanswered to give up.
    pub fn next_probe(&mut self, settings: &KeepAlive, now: Instant) -> bool {
        let may_probe = self.unanswered < settings.probes;
        self.unanswered += u8::from(may_probe);
        self.quiet_since = now;
        may_probe
    }

    pub fn on_resume(&mut self, now: Instant) {
        self.quiet_since = now;
    }
}
