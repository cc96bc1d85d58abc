//! How long to watch the NIC before halting.
//!
//! A halt and the interrupt that ends it cost more than a request does. So the loop spins for a
//! while if frames have lately come just after it halted, and otherwise not at all.

use crate::time::{Duration, Instant};

const SHORTEST: Duration = Duration::from_micros(25);
const LONGEST: Duration = Duration::from_micros(200);

#[derive(Default)]
pub(super) struct Spin(Duration);

impl Spin {
    pub fn end(&self, began: Instant) -> Instant {
        began + self.0
    }

    /// Takes note of a halt: how long the loop was `idle`, and whether the NIC ended it.
    pub fn learn(&mut self, idle: Duration, woken_by_nic: bool) {
        // The time includes waking up, so a longer spin might have caught this frame.
        self.0 = if woken_by_nic && idle <= 2 * LONGEST {
            (2 * self.0).clamp(SHORTEST, LONGEST)
        } else if self.0 > SHORTEST {
            self.0 / 2
        } else {
            Duration::ZERO
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_spin_grows_under_load_and_ends_with_it() {
        let mut spin = Spin::default();
        for (idle, woken_by_nic) in [(Duration::from_millis(5), true), (SHORTEST, false)] {
            (0..10).for_each(|_| spin.learn(Duration::from_micros(60), true));
            assert_eq!(spin.0, LONGEST);
            (0..4).for_each(|_| spin.learn(idle, woken_by_nic));
            assert_eq!(spin.0, Duration::ZERO);
        }
    }
}
