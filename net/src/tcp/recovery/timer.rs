//! The retransmission timer (RFC 6298 §5), and the timers that run ahead of it: for a tail loss
//! probe, for reordering (RFC 8985 §8), and for reneging.

use crate::time::Instant;

pub(super) struct RetransmissionTimer {
    rto_at: Instant,
    early: Early,
}

/// These never run together.
#[derive(Clone, Copy)]
enum Early {
    Off,
    Probe(Instant),
    Reordering(Instant),
    Reneging(Instant),
}

/// Which timer has expired.
pub(super) enum Expired {
    Probe,
    Reordering,
    Reneging,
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
            Early::Probe(at) | Early::Reordering(at) | Early::Reneging(at) => at.min(self.rto_at),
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
            (_, Early::Reneging(_)) => return,
            (Some(until), _) => Early::Reordering(until),
            (None, Early::Reordering(_)) => Early::Off,
            (None, other) => other,
        };
    }

    /// A timer that is running is restarted only by progress.
    pub fn set_reneging(&mut self, until: Option<Instant>, has_advanced: bool) {
        self.early = match (until, self.early) {
            (Some(_), Early::Reneging(_)) if !has_advanced => return,
            (Some(until), _) => Early::Reneging(until),
            (None, Early::Reneging(_)) => Early::Off,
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
            Early::Reneging(at) if at <= self.rto_at => Expired::Reneging,
            _ => Expired::Rto,
        }
    }
}
