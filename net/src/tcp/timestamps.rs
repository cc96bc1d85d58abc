//! Timestamps, and protection against wrapped sequence numbers (RFC 7323).

use super::position::follows;
use super::wire::Timestamp;
use crate::time::{Instant, Span};

const TICK: Span = Span::millis(1);
/// After this long a peer's clock may have wrapped, so TS.Recent proves nothing (§5.5).
const RECENT_LIFETIME_SECONDS: u32 = 24 * 24 * 60 * 60;

#[derive(Clone, Copy)]
pub(super) struct Timestamps {
    /// Hides our uptime, and how our connections relate (§7.1).
    offset: u32,
    /// TS.Recent, the value to echo.
    recent: u32,
    recent_at_seconds: u32,
}

impl Timestamps {
    pub fn new(offset: u32, recent: u32, now: Instant) -> Self {
        Self {
            offset,
            recent,
            recent_at_seconds: seconds(now),
        }
    }

    pub fn recent(&self) -> u32 {
        self.recent
    }

    /// The option for a segment that is sent now.
    pub fn option(&self, now: Instant) -> Timestamp {
        Timestamp {
            value: self.offset.wrapping_add(ticks(now) as u32),
            echo: self.recent,
        }
    }

    /// PAWS (§5.3): whether a segment with this timestamp is an old duplicate.
    pub fn is_old(&self, value: u32, now: Instant) -> bool {
        follows(self.recent, value)
            && seconds(now).wrapping_sub(self.recent_at_seconds) <= RECENT_LIFETIME_SECONDS
    }

    pub fn remember(&mut self, value: u32, now: Instant) {
        *self = Self::new(self.offset, value, now);
    }

    /// When we sent the timestamp that the peer echoes, unless we cannot have sent it.
    pub fn echo(&self, echo: u32, now: Instant) -> Option<Echo> {
        let age: i32 = self.option(now).value.wrapping_sub(echo) as i32;
        let tick: u64 = ticks(now).checked_sub(u64::try_from(age).ok()?)?;
        Some(Echo(Instant::ZERO.after(TICK * tick)))
    }
}

/// The start of the tick in which the segment that caused an ACK was sent.
#[derive(Clone, Copy)]
pub(super) struct Echo(pub Instant);

impl Echo {
    /// Whether that segment was certainly sent before `moment`.
    pub fn predates(self, moment: Instant) -> bool {
        self.0.after(TICK) <= moment
    }
}

fn ticks(now: Instant) -> u64 {
    now.as_micros() / TICK.as_micros()
}

fn seconds(now: Instant) -> u32 {
    (now.as_micros() / 1_000_000) as u32
}
