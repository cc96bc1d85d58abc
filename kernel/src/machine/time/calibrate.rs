//! Compares a counter with the TSC, in a millisecond or two, on a host that may stop the guest
//! at any instruction and for any time.
//!
//! Each reading of the counter lies between two readings of the TSC, which bound its error. A
//! round counts only if that error is small, and if it was too short for the counter to wrap.

/// Under 34 ms at 500 MHz even when doubled; the PIT, which wraps soonest, takes 55 ms.
const MAX_SPAN: u64 = 1 << 23;
/// A round is good enough when its error is at most one part in this many.
const PRECISION: u64 = 400;
const READINGS: usize = 4;
const ROUNDS: usize = 100;

/// Something that counts upwards at a steady rate, and wraps at `mask`.
pub struct TickCounter<F> {
    pub read: F,
    pub mask: u32,
}

/// The counter advanced by `ticks` while the TSC advanced by `cycles`. Neither is zero.
#[derive(Clone, Copy, Debug)]
pub struct Ratio {
    pub cycles: u64,
    pub ticks: u64,
}

struct Reading {
    count: u32,
    cycle: u64,
    /// How many cycles `cycle` may be off.
    uncertainty: u64,
}

impl<F: FnMut() -> u32> TickCounter<F> {
    /// Measures for `span` cycles, or longer if need be. None if the counter stands still.
    pub fn compare(&mut self, mut tsc: impl FnMut() -> u64, mut span: u64) -> Option<Ratio> {
        let mut best: Option<(u64, Ratio)> = None;
        for _ in 0..ROUNDS {
            let start: Reading = self.best_reading(&mut tsc);
            while tsc().wrapping_sub(start.cycle) < span {}
            let end: Reading = self.best_reading(&mut tsc);
            let cycles: u64 = end.cycle.wrapping_sub(start.cycle);
            let ticks: u64 = (end.count.wrapping_sub(start.count) & self.mask).into();
            if cycles > 2 * MAX_SPAN {
                continue;
            }
            if ticks == 0 {
                return None;
            }
            let precision: u64 =
                cycles / (start.uncertainty + end.uncertainty + cycles / ticks + 1);
            if precision >= PRECISION {
                return Some(Ratio { cycles, ticks });
            }
            if best.is_none_or(|(so_far, _)| precision > so_far) {
                best = Some((precision, Ratio { cycles, ticks }));
            }
            span = MAX_SPAN.min(2 * span);
        }
        best.map(|(_, ratio)| ratio)
    }

    #[inline(never)]
    fn best_reading(&mut self, tsc: &mut impl FnMut() -> u64) -> Reading {
        let mut best: Reading = self.reading(tsc);
        for _ in 1..READINGS {
            best = core::cmp::min_by_key(best, self.reading(tsc), |reading| reading.uncertainty);
        }
        best
    }

    /// TCG translates code when it first runs, so a second copy of this would be a slow reading.
    #[inline(never)]
    fn reading(&mut self, tsc: &mut impl FnMut() -> u64) -> Reading {
        let before: u64 = tsc();
        let count: u32 = (self.read)();
        let uncertainty: u64 = tsc().wrapping_sub(before) / 2;
        Reading {
            count,
            cycle: before.wrapping_add(uncertainty),
            uncertainty,
        }
    }
}

#[cfg(test)]
mod tests {
    use core::cell::RefCell;

    use super::*;
    use crate::machine::random::Random;

    const PIT_RATE: u64 = 1_193_182;

    /// Measures a TSC of `rate` against a PIT, on a host that takes the CPU away for up to 200 ms,
    /// about once in `quiet_nanos`. Gives the relative error, and the nanoseconds taken.
    fn measure(seed: u64, rate: u64, read_nanos: u64, quiet_nanos: u64) -> (f64, u64) {
        let host = RefCell::new((Random::new(seed), 0u64));
        let advance = |cost: u64, rate: u64| {
            let (random, nanos) = &mut *host.borrow_mut();
            *nanos += cost;
            if random.below(quiet_nanos) < cost {
                let longest = [50_000, 4_000_000, 200_000_000][random.below(3) as usize];
                *nanos += random.below(longest);
            }
            (u128::from(*nanos) * u128::from(rate) / 1_000_000_000) as u64
        };
        let read = || advance(read_nanos, PIT_RATE) as u32 & 0xFFFF;
        let mut pit = TickCounter { read, mask: 0xFFFF };
        let ratio = pit.compare(|| advance(200, rate), 1 << 21).unwrap();
        let found = ratio.cycles * PIT_RATE / ratio.ticks;
        ((found as f64 / rate as f64 - 1.0).abs(), host.borrow().1)
    }

    #[test]
    fn a_quiet_host_needs_one_short_round() {
        let (error, nanos) = measure(0, 2_000_000_000, 500, u64::MAX);
        assert!(
            error < 0.001 && nanos < 1_200_000,
            "{error} after {nanos} ns"
        );
    }

    #[test]
    fn a_noisy_host_does_not_spoil_the_result() {
        for seed in 0..600 {
            let rate = [800_000_000, 2_000_000_000, 5_000_000_000][seed as usize % 3];
            let read_nanos = [300, 4_000][seed as usize % 2];
            let (error, _) = measure(seed, rate, read_nanos, 500_000);
            assert!(error < 0.005, "seed {seed}: off by {error}");
        }
    }

    #[test]
    fn an_absent_counter_is_noticed() {
        let mut cycle = 0;
        let tsc = || {
            cycle += 1000;
            cycle
        };
        let mut absent = TickCounter {
            read: || 0xFFFF,
            mask: 0xFFFF,
        };
        assert!(absent.compare(tsc, 1 << 21).is_none());
    }
}
