//! When to renew, and when to try again. Times are seconds since 1970, and nothing here has a clock.

use serde::{Deserialize, Serialize};

const MINUTE: u64 = 60;
const HOUR: u64 = 60 * MINUTE;
const DAY: u64 = 24 * HOUR;

/// After each failure in a row. Let's Encrypt allows five failed validations at once, and then one
/// every twelve minutes.
const DELAYS: [u64; 9] = [
    5,
    20,
    2 * MINUTE,
    10 * MINUTE,
    30 * MINUTE,
    HOUR,
    2 * HOUR,
    4 * HOUR,
    6 * HOUR,
];
/// No limit lasts longer than a week. A longer wait comes from a wrong header or a wrong clock.
const MAX_WAIT: u64 = 8 * DAY;
/// A little over a fifth of a week, as Let's Encrypt issues five a week for one name.
const ISSUE_INTERVAL: u64 = 34 * HOUR;
const SHORT_LIFETIME: u64 = 10 * DAY;

/// The failures in a row of one name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Backoff {
    pub failures: u32,
    until: u64,
}

/// When the authority would like a renewal (RFC 9773 §4.2), and the time that was drawn from that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Window {
    start: u64,
    end: u64,
    chosen: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Validity {
    pub not_before: u64,
    pub not_after: u64,
}

impl Backoff {
    /// An attempt counts as failed from its start, so one that crashes the VM is backed off too.
    pub fn begin_attempt(&mut self, now: u64) {
        self.failures = self.failures.saturating_add(1);
        self.until = now + self.delay();
    }

    /// `random` spreads the VMs that failed together.
    pub fn fail(&mut self, now: u64, retry_after: Option<u64>, random: u64) {
        let delay: u64 = self.delay() + random % (self.delay() / 8 + 1);
        self.until = now + delay.max(retry_after.unwrap_or(0)).min(MAX_WAIT);
    }

    /// The earliest time for an attempt. One that is too far ahead is from a wrong clock.
    pub fn until(&self, now: u64) -> u64 {
        if self.until > now + MAX_WAIT {
            0
        } else {
            self.until
        }
    }

    fn delay(&self) -> u64 {
        DELAYS[(self.failures as usize).clamp(1, DELAYS.len()) - 1]
    }
}

impl Window {
    /// `None` if it is empty. The time that was drawn stays while the window does.
    pub fn draw(start: u64, end: u64, old: Option<Self>, random: u64) -> Option<Self> {
        let chosen: u64 = start + random.checked_rem(end.checked_sub(start)?)?;
        old.filter(|old| (old.start, old.end) == (start, end))
            .or(Some(Self { start, end, chosen }))
    }
}

impl Validity {
    /// When to renew a certificate that came at `obtained`.
    pub fn renewal(&self, obtained: u64, window: Option<Window>) -> u64 {
        let length: u64 = self.not_after.saturating_sub(self.not_before);
        let wanted: u64 = match window {
            Some(window) => window.chosen.min(self.not_after - length / 20),
            None if length < SHORT_LIFETIME => self.not_after - length / 2,
            None => self.not_after - length / 3,
        };
        // A wrong clock makes each new certificate look due, which must not use up the rate limit.
        let min_interval: u64 = (length / 30).clamp(DELAYS[0], ISSUE_INTERVAL);
        wanted.max(obtained + min_interval)
    }
}

/// How long to wait before asking for the window again (RFC 9773 §4.3).
pub fn window_interval(retry_after: Option<u64>) -> u64 {
    retry_after.map_or(6 * HOUR, |seconds| seconds.clamp(MINUTE, DAY))
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: u64 = 1_800_000_000;

    fn validity(days: u64) -> Validity {
        Validity {
            not_before: START,
            not_after: START + days * DAY,
        }
    }

    #[test]
    fn without_ari_a_third_is_left_or_half_of_a_short_life() {
        for (days, renewed) in [(90, 60), (45, 30), (6, 3)] {
            assert_eq!(validity(days).renewal(START, None), START + renewed * DAY);
        }
    }

    #[test]
    fn the_window_decides_but_cannot_outlast_the_certificate() {
        let renewal = |start, end| {
            let window = Window::draw(START + start * DAY, START + end * DAY, None, 7);
            validity(100).renewal(START, window) - START
        };
        assert_eq!(renewal(10, 12), 10 * DAY + 7);
        assert_eq!(renewal(80, 82), 80 * DAY + 7);
        assert_eq!(renewal(200, 202), 95 * DAY);
    }

    #[test]
    fn a_window_is_drawn_from_once() {
        let first = Window::draw(100, 200, None, 1234);
        assert_eq!(first.unwrap().chosen, 134);
        assert_eq!(Window::draw(100, 200, first, 1), first);
        assert_eq!(Window::draw(50, 60, first, 1).unwrap().chosen, 51);
        assert_eq!(Window::draw(60, 60, first, 1), None);
        assert_eq!(Window::draw(60, 50, first, 1), None);
    }

    #[test]
    fn a_clock_that_is_ahead_orders_no_more_than_five_a_week() {
        for days in [45, 90] {
            let now = START + 80 * DAY;
            assert!(5 * (validity(days).renewal(now, None) - now) > 7 * DAY);
        }
    }

    #[test]
    fn a_crash_loop_is_backed_off() {
        let (mut backoff, mut attempts) = (Backoff::default(), Vec::new());
        for now in START..START + DAY {
            if backoff.until(now) <= now {
                backoff.begin_attempt(now);
                attempts.push((now - START) / MINUTE);
            }
        }
        assert_eq!(attempts, [0, 0, 0, 2, 12, 42, 102, 222, 462, 822, 1182]);
    }

    #[test]
    fn retry_after_only_lengthens_the_wait_and_has_a_bound() {
        for (retry_after, wait) in [(1, 5), (DAY, DAY), (u64::MAX, MAX_WAIT)] {
            let mut backoff = Backoff::default();
            backoff.begin_attempt(START);
            backoff.fail(START, Some(retry_after), 0);
            assert_eq!(backoff.until(START), START + wait);
        }
    }

    #[test]
    fn a_wait_that_a_wrong_clock_set_is_over() {
        let mut backoff = Backoff::default();
        backoff.begin_attempt(START + 365 * DAY);
        assert!(backoff.until(START) <= START);
    }
}
