//! Data that the windows would allow, but that waits: for the pacer, or for being small.

use crate::tcp::position::Position;
use crate::time::{Instant, Span};

/// RFC 9293 §3.8.6.2.1: how long data may be held back for being small.
const OVERRIDE_TIMEOUT: Span = Span::millis(200);

pub(super) struct Hold {
    until: Instant,
    is_for_size: bool,
    /// Small data has waited long enough.
    is_overridden: bool,
    /// Snd.Sml (Appendix A.3): the end of the latest segment that was less than full.
    small_end: Position,
}

impl Hold {
    pub const NONE: Self = Self {
        until: Instant::NEVER,
        is_for_size: false,
        is_overridden: false,
        small_end: Position::SYN,
    };

    pub fn deadline(&self) -> Instant {
        self.until
    }

    pub fn is_overridden(&self) -> bool {
        self.is_overridden
    }

    /// Minshall's form of Nagle: only an earlier small segment holds back a small segment.
    pub fn nagle_allows(&self, una: Position) -> bool {
        self.small_end <= una
    }

    pub fn for_pacing(&mut self, until: Instant) {
        (self.until, self.is_for_size) = (until, false);
    }

    pub fn for_size(&mut self, now: Instant) {
        if !self.is_for_size {
            (self.until, self.is_for_size) = (now.after(OVERRIDE_TIMEOUT), true);
        }
    }

    /// Returns whether it was the override timeout.
    pub fn expire(&mut self) -> bool {
        self.until = Instant::NEVER;
        self.is_overridden |= self.is_for_size;
        core::mem::take(&mut self.is_for_size)
    }

    pub fn on_new_data(&mut self, end: Position, is_small: bool) {
        *self = Self {
            small_end: if is_small { end } else { self.small_end },
            ..Self::NONE
        };
    }
}
