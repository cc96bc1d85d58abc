//! The wall clock: the monotonic clock plus an offset that follows the host's date.

use core::time::Duration;

use eyot_net::Instant;

/// The CMOS clock counts whole seconds, so two good estimates can differ by one.
const TOLERANCE: Duration = Duration::from_millis(1250);
/// The host's date must differ from our clock by this much, beyond drift, to count as a jump.
const JUMP: Duration = Duration::from_secs(2);
/// Our clock's rate is off by less than one part in this many.
const DRIFT: u32 = 128;

#[derive(Clone, Copy)]
pub struct Date {
    /// The date at which the monotonic clock read zero; zero if unknown.
    pub origin: Duration,
    /// When the host was last asked.
    pub checked: Instant,
    /// The origin that its answer implied.
    last_estimate: Duration,
    /// How far the date has jumped ahead, in all.
    pub missed: Duration,
}

impl Date {
    pub const UNKNOWN: Self = Self {
        origin: Duration::ZERO,
        checked: Instant::ZERO,
        last_estimate: Duration::ZERO,
        missed: Duration::ZERO,
    };

    /// Takes a new estimate of the origin. True if the host's date has jumped since the last,
    /// which is how a pause looks when the monotonic clock stops with the VM.
    pub fn sync(&mut self, estimate: Duration, now: Instant) -> bool {
        let allowed: Duration = JUMP + (now - self.checked) / DRIFT;
        let jumped = estimate.abs_diff(self.last_estimate) > allowed;
        if jumped && !self.last_estimate.is_zero() {
            self.missed += estimate.saturating_sub(self.last_estimate);
        }
        if estimate.abs_diff(self.origin) > TOLERANCE {
            self.origin = estimate;
        }
        (self.checked, self.last_estimate) = (now, estimate);
        jumped
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: Duration = Duration::from_secs(1_700_000_000);

    fn started() -> Date {
        let mut date = Date::UNKNOWN;
        date.sync(START, Instant::ZERO);
        date
    }

    #[test]
    fn drift_is_corrected_and_is_no_jump() {
        for interval in [1, 3600] {
            let mut date = started();
            for seconds in (interval..86_400).step_by(interval as usize) {
                let now = Instant::ZERO + Duration::from_secs(seconds);
                let estimate = START + Duration::from_millis(seconds * 3 + seconds * 377 % 1000);
                assert!(!date.sync(estimate, now));
                assert!(date.origin.abs_diff(estimate) <= TOLERANCE);
            }
        }
    }

    #[test]
    fn a_pause_is_one_jump() {
        let mut date = started();
        let later = START + Duration::from_secs(60);
        assert!(date.sync(later, Instant::from_micros(1_000_000)));
        assert!(!date.sync(later, Instant::from_micros(2_000_000)));
        assert_eq!((date.origin, date.missed), (later, later - START));
    }
}
