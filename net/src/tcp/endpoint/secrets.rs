//! The keys behind the numbers that an attacker must not guess.

use crate::secret::{Random, Secret};
use crate::tcp::config::Options;
use crate::tcp::connection::Origins;
use crate::tcp::position::Isn;
use crate::tcp::tuple::Tuple;
use crate::time::Instant;

pub(super) struct Secrets {
    isn: Secret,
    pub cookie: Secret,
    pub fast_open: Secret,
}

impl Secrets {
    pub fn new(random: &mut Random) -> Self {
        Self {
            isn: random.secret(),
            cookie: random.secret(),
            fast_open: random.secret(),
        }
    }

    /// The ISN (RFC 6528) and the timestamp offset for a new connection.
    ///
    /// Both are unrelated between tuples, and both clocks keep rising when a tuple is used again.
    pub fn origins(&self, tuple: &Tuple, options: &Options, now: Instant) -> Origins {
        let digest: u64 = self.isn.digest(&tuple.words());
        let clock: u32 = (now.as_micros() / 4) as u32;
        Origins {
            isn: Isn((options.initial_sequence).unwrap_or(clock.wrapping_add(digest as u32))),
            timestamp_offset: (digest >> 32) as u32,
        }
    }
}
