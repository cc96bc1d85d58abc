//! Time as the stack sees it: a count of microseconds that the caller supplies.

use core::ops::{Add, Div, Mul, Sub};
use core::time::Duration;

/// A moment on the caller's monotonic clock. The origin is the caller's choice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
// Unaligned, so that a TCB's many small parts need no padding.
#[repr(C, packed)]
pub struct Instant(u64);

impl Instant {
    /// The clock's origin.
    pub const ZERO: Self = Self(0);
    /// Later than every deadline.
    pub(crate) const NEVER: Self = Self(u64::MAX);

    /// The moment `micros` microseconds after the origin.
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros)
    }

    /// Microseconds since the origin.
    pub const fn as_micros(self) -> u64 {
        self.0
    }

    /// The time from `earlier` to this moment, or zero if `earlier` is later.
    pub(crate) const fn since(self, earlier: Self) -> Span {
        Span(self.0.saturating_sub(earlier.0))
    }
}

impl Add<Duration> for Instant {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        self.after(duration.into())
    }
}

/// Zero if the right side is later.
impl Sub for Instant {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        self.since(earlier).into()
    }
}

impl Instant {
    /// The moment `span` after this one.
    pub(crate) const fn after(self, span: Span) -> Self {
        Self(self.0.saturating_add(span.0))
    }

    /// That much earlier, unless this is never.
    pub(crate) const fn before(self, span: Span) -> Self {
        match self {
            Self::NEVER => self,
            _ => Self(self.0.saturating_sub(span.0)),
        }
    }
}

/// A length of time. Unlike [`Duration`] it fits one register, and its arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[repr(C, packed)]
pub(crate) struct Span(u64);

impl Span {
    pub const ZERO: Self = Self(0);

    pub const fn micros(micros: u64) -> Self {
        Self(micros)
    }

    pub const fn millis(millis: u64) -> Self {
        Self(millis * 1_000)
    }

    pub const fn seconds(seconds: u64) -> Self {
        Self(seconds * 1_000_000)
    }

    pub const fn as_micros(self) -> u64 {
        self.0
    }

    pub const fn abs_diff(self, other: Self) -> Self {
        Self(self.0.abs_diff(other.0))
    }
}

impl From<Duration> for Span {
    fn from(duration: Duration) -> Self {
        let whole: u64 = duration.as_secs().saturating_mul(1_000_000);
        Self(whole.saturating_add(duration.subsec_micros().into()))
    }
}

impl From<Span> for Duration {
    fn from(span: Span) -> Self {
        Self::from_micros(span.0)
    }
}

/// A span in four bytes, for a TCB. It saturates at 71 minutes.
#[derive(Clone, Copy, Default)]
#[repr(C, packed)]
pub(crate) struct ShortSpan(u32);

impl From<Span> for ShortSpan {
    fn from(span: Span) -> Self {
        Self(span.0.try_into().unwrap_or(u32::MAX))
    }
}

impl From<ShortSpan> for Span {
    fn from(span: ShortSpan) -> Self {
        Self(span.0.into())
    }
}

impl Add for Span {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Span {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Mul<u64> for Span {
    type Output = Self;

    fn mul(self, factor: u64) -> Self {
        Self(self.0.saturating_mul(factor))
    }
}

impl Div<u64> for Span {
    type Output = Self;

    fn div(self, divisor: u64) -> Self {
        Self(self.0 / divisor)
    }
}
