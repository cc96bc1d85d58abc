//! Reads the fuzzer's input as a list of choices. Past its end, every choice is zero.

use std::time::Duration;

pub struct Script<'a>(pub &'a [u8]);

impl<'a> Script<'a> {
    pub fn is_over(&self) -> bool {
        self.0.is_empty()
    }

    pub fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    pub fn word(&mut self) -> usize {
        u16::from_le_bytes([self.byte(), self.byte()]).into()
    }

    /// An index below `limit`, which is from 1 to 256.
    pub fn below(&mut self, limit: usize) -> usize {
        usize::from(self.byte()) % limit
    }

    /// A run of up to 255 bytes.
    pub fn bytes(&mut self) -> &'a [u8] {
        let length = usize::from(self.byte()).min(self.0.len());
        self.0.split_off(..length).unwrap_or_default()
    }

    /// From a microsecond to two minutes.
    pub fn duration(&mut self) -> Duration {
        Duration::from_micros(1 << self.below(28))
    }

    /// Makes a few changes to a sound message, so that the fuzzer starts close to valid input.
    pub fn damage(&mut self, message: &mut Vec<u8>) {
        for _ in 0..self.below(8) {
            let index: usize = self.word() % message.len().max(1);
            match (self.below(6), message.get_mut(index)) {
                (0, Some(byte)) => *byte ^= self.byte(),
                (1, Some(byte)) => *byte = byte.wrapping_add(self.byte()),
                (2, Some(byte)) => *byte = self.byte(),
                (3, _) => message.truncate(index),
                (4, _) => drop(message.splice(index..index, self.bytes().iter().copied())),
                _ => (message[index..].iter_mut().zip(self.bytes()))
                    .for_each(|(old, new)| *old = *new),
            }
        }
    }
}
