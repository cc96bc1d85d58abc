//! Whether to watch the NIC for a moment before halting.
//!
//! A halt and the interrupt that ends it cost more than a request does, so under load a spin pays.
//! But if the host runs the device or the client on our core, a spin holds up the very frame that
//! it waits for. So each spin that finds nothing is followed by a rest, which grows while they fail.

use crate::time::Duration;

const LENGTH: Duration = Duration::from_micros(100);
/// The most waits in a row that go without a spin.
const LONGEST_REST: u8 = 63;

#[derive(Default)]
pub(super) struct Spin {
    /// How long the last rest was, in waits, and how much of it is left.
    rest: u8,
    left: u8,
}

impl Spin {
    /// How long to spin in this wait, if at all.
    pub fn begin(&mut self) -> Option<Duration> {
        let is_resting: bool = self.left > 0;
        self.left -= u8::from(is_resting);
        (!is_resting).then_some(LENGTH)
    }

    pub fn succeed(&mut self) {
        self.rest /= 2;
    }

    pub fn fail(&mut self) {
        self.rest = (2 * self.rest + 1).min(LONGEST_REST);
        self.left = self.rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of a thousand waits spin, if one spin in `period` fails.
    fn spins(spin: &mut Spin, period: usize) -> usize {
        let mut count = 0;
        for _ in 0..1000 {
            if spin.begin().is_some() {
                count += 1;
                if count % period == 0 {
                    spin.fail()
                } else {
                    spin.succeed()
                }
            }
        }
        count
    }

    #[test]
    fn spins_become_rare_while_they_fail_and_return_when_they_pay() {
        let mut spin = Spin::default();
        assert!(spins(&mut spin, 1) < 25);
        assert!(spins(&mut spin, 50) > 900);
    }
}
