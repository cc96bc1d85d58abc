//! The retransmission timer (RFC 6298 §5), and the probe and reordering timers that run ahead of
//! it (RFC 8985 §8).

use crate::time::Instant;

pub(super) struct RetransmissionTimer {
    rto_at: Instant,
    early: Early,
}

/// The probe and reordering timers never run together.
#[derive(Clone, Copy)]
enum Early {
    Off,
    Probe(Instant),
    Reordering(Instant),
}

/// Which of the three has expired.
pub(super) enum Expired {
    Probe,
    Reordering,
    Rto,
}

impl RetransmissionTimer {
    pub const STOPPED: Self = Self {
        rto_at: Instant::NEVER,
        early: Early::Off,
    };

    pub fn deadline(&self) -> Instant {
        match self.early {
            Early::Off => self.rto_at,
            Early::Probe(at) | Early::Reordering(at) => at.min(self.rto_at),
        }
    }

    pub fn is_running(&self) -> bool {
        self.rto_at != Instant::NEVER
    }

    pub fn set_rto(&mut self, at: Instant) {
        self.rto_at = at;
    }

    pub fn set_probe(&mut self, at: Instant) {
        self.early = Early::Probe(at.min(self.rto_at));
    }

    pub fn cancel_probe(&mut self) {
        if let Early::Probe(_) = self.early {
            self.early = Early::Off;
        }
    }

    pub fn set_reordering(&mut self, until: Option<Instant>) {
        self.early = match (until, self.early) {
            (Some(until), _) => Early::Reordering(until),
            (None, Early::Reordering(_)) => Early::Off,
            (None, other) => other,
        };
    }

    pub fn awaits_reordering(&self) -> bool {
        matches!(self.early, Early::Reordering(_))
    }

    /// Call it once the deadline has passed.
    pub fn expire(&mut self) -> Expired {
        match core::mem::replace(&mut self.early, Early::Off) {
            Early::Probe(_) => Expired::Probe,
            Early::Reordering(at) if at <= self.rto_at => Expired::Reordering,
            _ => Expired::Rto,
        }
    }
}
