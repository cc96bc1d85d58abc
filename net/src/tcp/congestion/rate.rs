//! A rate of sending or of delivery.

use crate::time::Span;

const MICROS_PER_SECOND: u64 = 1_000_000;

/// In bytes a second. Its arithmetic saturates.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rate(u64);

impl Rate {
    pub const ZERO: Self = Self(0);
    pub const UNLIMITED: Self = Self(u64::MAX);

    pub fn new(bytes: u64, per: Span) -> Self {
        Self(bytes.saturating_mul(MICROS_PER_SECOND) / per.as_micros().max(1))
    }

    pub fn bytes_in(self, time: Span) -> u64 {
        self.0.saturating_mul(time.as_micros()) / MICROS_PER_SECOND
    }

    pub fn percent(self, percent: u64) -> Self {
        Self(self.0.saturating_mul(percent) / 100)
    }
}
