//! How long to poll the NIC before halting.
//!
//! A halt and the interrupt that ends it cost more than a request does, and a host may give a
//! halted guest's core away. So work earns credit, spinning spends it, and the loop spins on what is
//! left. Under load the spin outlasts a client's pauses; under light load it soon fails.
//!
//! The length of a halt is never used, as it includes the host's time to wake the guest. Instead,
//! a loop that has been halting tries a spin now and then.

use crate::time::Instant;

/// This runs twice for each request, and a `Duration` would cost a division each time.
type Micros = u64;

/// What each period of work earns beyond its own length, for the halt that a spin would save.
const ALLOWANCE: Micros = 100;
/// After a spin has failed, this much work is done before the next is tried.
const WORK_BETWEEN_TRIES: Micros = 2_000;
const MAX_SPIN: Micros = 10_000;

pub(super) struct Spin {
    mode: Mode,
    /// When the loop last began to wait, or to work.
    since: Instant,
}

#[derive(Clone, Copy)]
enum Mode {
    Spinning { credit: Micros },
    Halting { worked: Micros },
}

impl Mode {
    const AFTER_FAILURE: Self = Self::Halting { worked: 0 };
}

impl Spin {
    pub const fn new(now: Instant) -> Self {
        Self {
            mode: Mode::AFTER_FAILURE,
            since: now,
        }
    }

    /// Notes that a wait begins, and returns when its spin should end.
    #[inline]
    pub fn begin_wait(&mut self, now: Instant) -> Instant {
        let work: Micros = self.take_elapsed(now);
        let saved: Micros = match &mut self.mode {
            Mode::Spinning { credit } => *credit,
            Mode::Halting { worked } => {
                *worked += work;
                if *worked < WORK_BETWEEN_TRIES {
                    return now;
                }
                0
            }
        };
        let credit: Micros = (saved + work + ALLOWANCE).min(MAX_SPIN);
        self.mode = Mode::Spinning { credit };
        Instant::from_micros(now.as_micros() + credit)
    }

    #[inline]
    pub fn end_wait(&mut self, now: Instant) {
        let waited: Micros = self.take_elapsed(now);
        if let Mode::Spinning { credit } = self.mode {
            self.mode = (credit.checked_sub(waited))
                .map_or(Mode::AFTER_FAILURE, |credit| Mode::Spinning { credit });
        }
    }

    #[inline]
    fn take_elapsed(&mut self, now: Instant) -> Micros {
        let since: Instant = core::mem::replace(&mut self.since, now);
        now.as_micros().saturating_sub(since.as_micros())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::Duration;

    /// How many of 1,000 waits halt, and the time that they spin, all in microseconds. A frame
    /// comes after `gap`, and a halted guest takes `wake` more to run again.
    fn run(spin: &mut Spin, work: u64, gap: u64, wake: u64) -> (u32, u64) {
        let (mut halts, mut spun) = (0, 0);
        for _ in 0..1000 {
            let began = spin.since + Duration::from_micros(work);
            let length = (spin.begin_wait(began) - began).as_micros() as u64;
            let waited = if length < gap { gap + wake } else { gap };
            spin.end_wait(began + Duration::from_micros(waited));
            halts += u32::from(length < gap);
            spun += length.min(gap);
        }
        (halts, spun)
    }

    #[test]
    fn the_spin_grows_under_load_and_ends_with_it() {
        let spin = &mut Spin::new(Instant::ZERO);
        for (work, gap) in [(25, 50), (1000, 800)] {
            run(spin, work, gap, 0);
            let began = spin.since + Duration::from_micros(work);
            assert_eq!(spin.begin_wait(began) - began, Duration::from_millis(10));
            run(spin, 50, 1000, 0);
            let (halts, spun) = run(spin, 50, 1000, 0);
            assert_eq!(halts, 1000);
            assert!(spun < 1000 * 5, "{spun}");
        }
    }

    #[test]
    fn one_busy_client_starts_the_spin_however_slowly_the_host_wakes_the_guest() {
        for wake in [0, 300, 5000] {
            let (halts, _) = run(&mut Spin::new(Instant::ZERO), 25, 50, wake);
            assert!(halts < 100, "{halts} halts at {wake}");
        }
    }

    #[test]
    fn five_thousand_requests_a_second_keep_no_core_busy() {
        let (_, spun) = run(&mut Spin::new(Instant::ZERO), 30, 170, 0);
        assert!(spun < 1000 * 5, "{spun}");
    }
}
