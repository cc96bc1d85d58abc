//! How long to poll the NIC before halting.
//!
//! A halt and the interrupt that ends it cost more than a request does, and a host may give a
//! halted guest's core away. So work earns credit, waiting spends it, and the loop spins on what is
//! left. Under load the spin outlasts a client's pauses; under light load there is hardly any.

use crate::time::{Duration, Instant};

/// What each period of work earns beyond its own length, for the halt that a spin would save.
const ALLOWANCE: Duration = Duration::from_micros(300);
/// Credit up to this buys no spin, so that one short burst does not start one.
const THRESHOLD: Duration = Duration::from_millis(1);
const MAX_SPIN: Duration = Duration::from_millis(10);

pub(super) struct Spin {
    credit: Duration,
    /// When the loop last began to wait, or to work.
    since: Instant,
}

impl Spin {
    pub const fn new(now: Instant) -> Self {
        Self {
            credit: Duration::ZERO,
            since: now,
        }
    }

    /// Notes that a wait begins, and returns when its spin should end.
    #[inline]
    pub fn begin_wait(&mut self, now: Instant) -> Instant {
        self.credit = (self.credit + self.take_elapsed(now) + ALLOWANCE).min(THRESHOLD + MAX_SPIN);
        now + self.credit.saturating_sub(THRESHOLD)
    }

    #[inline]
    pub fn end_wait(&mut self, now: Instant) {
        self.credit = self.credit.saturating_sub(self.take_elapsed(now));
    }

    #[inline]
    fn take_elapsed(&mut self, now: Instant) -> Duration {
        now - core::mem::replace(&mut self.since, now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The last spin of a hundred rounds of work and waiting, all in microseconds.
    fn last_spin(spin: &mut Spin, work: u64, wait: u64) -> Duration {
        let round = |_| {
            let began = spin.since + Duration::from_micros(work);
            let end = spin.begin_wait(began);
            spin.end_wait(began + Duration::from_micros(wait));
            end - began
        };
        (0..100).map(round).fold(Duration::ZERO, |_, length| length)
    }

    #[test]
    fn the_spin_grows_under_load_and_ends_with_it() {
        let spin = &mut Spin::new(Instant::ZERO);
        for (work, wait) in [(5, 50), (1000, 800)] {
            assert_eq!(last_spin(spin, work, wait), MAX_SPIN);
            assert_eq!(last_spin(spin, 50, 1000), Duration::ZERO);
        }
    }
}
