//! A hierarchical timer wheel with one deadline for each connection, exact to the microsecond.
//!
//! A deadline is filed by the highest base-64 digit in which it differs from the wheel's own time.
//! When its slot comes up it is filed again by a lower digit, until it is due.

use super::lists::Lists;
use crate::time::{Instant, Span};
use alloc::boxed::Box;
use alloc::vec::Vec;

const DIGIT_BITS: u32 = 6;
const SLOTS: usize = 1 << DIGIT_BITS;
const LEVELS: usize = u64::BITS.div_ceil(DIGIT_BITS) as usize;
const LEAP: Span = Span::millis(500);

pub(super) struct Wheel {
    /// No deadline is before this.
    time: Instant,
    slots: Lists,
    /// For each level, a bit for each slot that is in use.
    occupied: [u64; LEVELS],
    /// For each slot, the earliest deadline filed in it since it was last empty.
    earliest: Box<[Instant; LEVELS * SLOTS]>,
    deadlines: Vec<Instant>,
    /// No later than the next deadline.
    next: Instant,
}

impl Wheel {
    pub fn new(capacity: usize) -> Self {
        Self {
            time: Instant::ZERO,
            slots: Lists::new(LEVELS * SLOTS, capacity),
            occupied: [0; LEVELS],
            earliest: Box::new([Instant::NEVER; _]),
            deadlines: Vec::with_capacity(capacity),
            next: Instant::NEVER,
        }
    }

    pub fn next_deadline(&self) -> Instant {
        self.next
    }

    /// Makes sure that `index` comes due no later than `deadline`.
    ///
    /// A deadline that moves a little later is left where it is. Most do, with every segment, and
    /// one needless expiry costs less than refiling each time. A leap means that the connection
    /// has fallen idle, and then the expiry would be needless for every exchange.
    #[inline]
    pub fn schedule(&mut self, index: u32, deadline: Instant) {
        let filed: Instant = self
            .deadlines
            .get(index as usize)
            .copied()
            .unwrap_or(Instant::NEVER);
        if deadline < filed || deadline.since(filed) > LEAP {
            self.refile(index, deadline);
        }
    }

    pub fn cancel(&mut self, index: u32) {
        self.refile(index, Instant::NEVER);
    }

    #[inline(never)]
    fn refile(&mut self, index: u32, deadline: Instant) {
        if self.deadlines.len() <= index as usize {
            self.grow(index);
        }
        let deadline: Instant = deadline.max(self.time);
        self.deadlines[index as usize] = deadline;
        self.unlink(index);
        if deadline != Instant::NEVER {
            self.link(index, deadline);
        }
    }

    #[cold]
    fn grow(&mut self, index: u32) {
        self.deadlines.resize(index as usize + 1, Instant::NEVER);
    }

    #[inline]
    fn unlink(&mut self, index: u32) {
        if let Some(slot) = self.slots.remove(index)
            && self.slots.first(slot).is_none()
        {
            self.occupied[slot / SLOTS] &= !(1 << (slot % SLOTS));
            self.earliest[slot] = Instant::NEVER;
        }
    }

    #[inline]
    fn link(&mut self, index: u32, deadline: Instant) {
        let level: u32 = ((deadline.as_micros() ^ self.time.as_micros()) | 1).ilog2() / DIGIT_BITS;
        let digit: usize = (deadline.as_micros() >> (level * DIGIT_BITS)) as usize % SLOTS;
        let slot: usize = level as usize * SLOTS + digit;
        self.slots.push(slot, index);
        self.occupied[level as usize] |= 1 << digit;
        self.earliest[slot] = self.earliest[slot].min(deadline);
        self.next = self.next.min(deadline);
    }

    /// Takes out a connection whose deadline has come.
    pub fn expire(&mut self, now: Instant) -> Option<u32> {
        while self.next <= now {
            let Some(level) = self.occupied.iter().position(|&bits| bits != 0) else {
                self.next = Instant::NEVER;
                return None;
            };
            let slot: usize = level * SLOTS + self.occupied[level].trailing_zeros() as usize;
            self.next = self.earliest[slot];
            if self.next > now {
                break;
            }
            self.time = self.next;
            while let Some(index) = self.slots.first(slot) {
                if level == 0 {
                    self.cancel(index);
                    return Some(index);
                }
                self.refile(index, self.deadlines[index as usize]);
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::secret::Random;

    #[test]
    fn agrees_with_a_plain_list() {
        let mut random = Random::new([2; 32]);
        let mut wheel = Wheel::new(0);
        let mut model = [Instant::NEVER; 40];
        let mut now = 0;
        for _ in 0..20_000 {
            let index = random.next() as usize % model.len();
            let distance = random.next() % (1 << (random.next() % 40));
            match random.next() % 8 {
                0 => {
                    wheel.cancel(index as u32);
                    model[index] = Instant::NEVER;
                }
                1 | 2 => now += distance / 16,
                _ => {
                    let deadline = Instant::from_micros(now + distance);
                    wheel.schedule(index as u32, deadline);
                    if deadline < model[index] || deadline.since(model[index]) > LEAP {
                        model[index] = deadline;
                    }
                }
            }
            let now = Instant::from_micros(now);
            while let Some(due) = wheel.expire(now) {
                assert!(model[due as usize] <= now);
                model[due as usize] = Instant::NEVER;
            }
            let earliest = *model.iter().min().unwrap();
            assert!(now < wheel.next_deadline() && wheel.next_deadline() <= earliest);
        }
    }
}
