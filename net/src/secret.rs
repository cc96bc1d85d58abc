//! Everything unpredictable in the stack comes from the caller's seed, through SipHash.

use core::hash::Hasher;
use siphasher::sip::{SipHasher13, SipHasher24};

/// A key for one purpose.
#[derive(Clone, Copy)]
pub(crate) struct Secret(u64, u64);

impl Secret {
    /// A pseudorandom function of `words`, fit for values that a peer gets to see.
    pub fn digest(self, words: &[u64]) -> u64 {
        let mut hasher = SipHasher24::new_with_keys(self.0, self.1);
        words.iter().for_each(|&word| hasher.write_u64(word));
        hasher.finish()
    }

    /// A cheaper keyed hash for tables, where a peer never sees the result.
    #[inline]
    pub fn hash(self, words: &[u64]) -> u64 {
        let mut hasher = SipHasher13::new_with_keys(self.0, self.1);
        words.iter().for_each(|&word| hasher.write_u64(word));
        hasher.finish()
    }
}

/// A stream of random numbers: SipHash in counter mode.
pub(crate) struct Random {
    key: Secret,
    counter: u64,
}

impl Random {
    pub fn new(seed: [u8; 32]) -> Self {
        let (words, _) = seed.as_chunks::<8>();
        let word = |index: usize| u64::from_le_bytes(words[index]);
        let half = |which: u64| Secret(word(0), word(1)).digest(&[word(2), word(3), which]);
        Self {
            key: Secret(half(0), half(1)),
            counter: 0,
        }
    }

    pub fn next(&mut self) -> u64 {
        self.counter += 1;
        self.key.digest(&[self.counter])
    }

    pub fn secret(&mut self) -> Secret {
        Secret(self.next(), self.next())
    }

    /// An independent stream, for another layer to own.
    pub fn fork(&mut self) -> Self {
        Self {
            key: self.secret(),
            counter: 0,
        }
    }
}
