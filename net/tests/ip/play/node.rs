//! A stack with a clock and a card, and the checks that hold whatever it is fed.

use crate::wire;
use eyot_net::{Config, Instant, Received, Stack};
use eyot_sim::packet::Card;
use std::time::Duration;

/// More polls than this without time passing would be a guest that never sleeps.
const MAX_POLLS_AT_ONCE: usize = 1000;

pub struct Node {
    pub stack: Stack,
    pub card: Card,
    pub now: Instant,
}

impl Node {
    pub fn new(config: Config) -> Self {
        let seed: [u8; 32] = [config.mac[5]; 32];
        let mut node = Self {
            stack: Stack::new(config, seed, Instant::ZERO),
            card: Card::default(),
            now: Instant::ZERO,
        };
        node.wait(Duration::ZERO);
        node
    }

    /// Delivers a frame with its checksums made right, so that it gets past them.
    pub fn feed(&mut self, mut frame: Vec<u8>) {
        wire::repair(&mut frame);
        self.stack.receive(&frame, Received::default(), self.now);
    }

    /// Polls now, and at each deadline for `duration`.
    pub fn wait(&mut self, duration: Duration) {
        let end: Instant = self.now + duration;
        let mut polls: usize = 0;
        loop {
            self.stack.poll(self.now, &mut self.card);
            while self.stack.next_event().is_some() {}
            match self.stack.next_deadline() {
                Some(deadline) if deadline <= self.now => polls += 1,
                Some(deadline) if deadline <= end => (self.now, polls) = (deadline, 0),
                _ => return self.now = end,
            }
            assert!(polls < MAX_POLLS_AT_ONCE, "the stack never sleeps");
        }
    }

    /// Checks that all memory comes back once the network has been silent for `duration`.
    pub fn finish(mut self, duration: Duration) {
        self.wait(duration);
        assert_eq!(self.stack.memory().used, 0, "memory has leaked");
    }
}
