//! The Internet checksum (RFC 1071).
//!
//! Words are summed in the machine's byte order, which gives the same bytes in the end (§2.B).

use crate::Chunk;
use core::net::IpAddr;

/// A ones' complement sum whose carries are not yet folded in.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sum(u64);

impl Sum {
    /// The sum of the pseudo-header that TCP, UDP and ICMPv6 cover.
    #[inline(always)]
    pub fn pseudo_header(source: IpAddr, destination: IpAddr, protocol: u8, length: usize) -> Self {
        Self::default()
            .address(source)
            .address(destination)
            .word(protocol.into())
            .word(length as u32)
    }

    #[inline(always)]
    pub fn address(self, address: IpAddr) -> Self {
        match address {
            IpAddr::V4(address) => self.array(&address.octets()),
            IpAddr::V6(address) => self.array(&address.octets()),
        }
    }

    /// Adds a number as it would appear on the wire.
    #[inline(always)]
    pub fn word(self, word: u32) -> Self {
        Self(self.0 + u64::from(word.to_be()))
    }

    /// Adds a few whole 32-bit words, without a loop or a call.
    #[inline(always)]
    pub fn array<const LENGTH: usize>(self, bytes: &[u8; LENGTH]) -> Self {
        const { assert!(LENGTH.is_multiple_of(4)) };
        let words = bytes.as_chunks::<4>().0.iter();
        Self(words.fold(self.0, |sum, word| {
            sum + u64::from(u32::from_ne_bytes(*word))
        }))
    }

    /// Adds bytes that start at an even offset of the message.
    #[inline]
    pub fn bytes(self, bytes: &[u8]) -> Self {
        Self(self.0 + sum_bytes(bytes))
    }

    /// Adds chunks of any lengths, the first of which starts at an even offset.
    pub fn chunks(mut self, chunks: &[Chunk]) -> Self {
        let mut odd = false;
        for chunk in chunks {
            let part: u16 = Self(sum_bytes(chunk)).fold();
            self.0 += u64::from(if odd { part.swap_bytes() } else { part });
            odd ^= chunk.len() % 2 == 1;
        }
        self
    }

    /// The field for a message whose sum a device is to finish.
    #[inline(always)]
    pub fn partial(self) -> [u8; 2] {
        self.fold().to_ne_bytes()
    }

    /// The field for a message that was summed with a zero in its place.
    #[inline(always)]
    pub fn finish(self) -> [u8; 2] {
        (!self.fold()).to_ne_bytes()
    }

    /// Whether a message that was summed with its checksum field is intact.
    #[inline(always)]
    pub fn is_valid(self) -> bool {
        self.fold() == 0xffff
    }

    #[inline(always)]
    fn fold(self) -> u16 {
        // Adding a number to its own rotation leaves the end-around sum in the upper half.
        let half: u32 = (self.0.wrapping_add(self.0.rotate_left(32)) >> 32) as u32;
        (half.wrapping_add(half.rotate_left(16)) >> 16) as u16
    }
}

/// Sums eight bytes at a step, with end-around carry (§2.C).
fn sum_bytes(bytes: &[u8]) -> u64 {
    let (words, mut tail) = bytes.as_chunks::<8>();
    let (blocks, mut words) = words.as_chunks::<8>();
    let mut sum: u64 = blocks.iter().fold(0, add_words);
    // What is left is taken by halves, as a loop would cost a header more than its sum does.
    sum = take::<_, 4>(&mut words).map_or(sum, |some| add_words(sum, some));
    sum = take::<_, 2>(&mut words).map_or(sum, |some| add_words(sum, some));
    sum = take::<_, 1>(&mut words).map_or(sum, |some| add_words(sum, some));
    sum = (sum >> 32) + (sum & 0xffff_ffff);
    if !tail.is_empty() {
        sum += take(&mut tail).map_or(0, |&four| u64::from(u32::from_ne_bytes(four)));
        sum += take(&mut tail).map_or(0, |&two| u64::from(u16::from_ne_bytes(two)));
        sum += take(&mut tail).map_or(0, |&[last]| u64::from(u16::from_ne_bytes([last, 0])));
    }
    sum
}

#[inline(always)]
fn take<'a, T, const COUNT: usize>(items: &mut &'a [T]) -> Option<&'a [T; COUNT]> {
    let (first, rest) = items.split_first_chunk()?;
    *items = rest;
    Some(first)
}

/// One add-with-carry instruction for each word.
#[inline(always)]
fn add_words<const COUNT: usize>(mut sum: u64, words: &[[u8; 8]; COUNT]) -> u64 {
    let mut carry = false;
    for word in words {
        (sum, carry) = sum.carrying_add(u64::from_ne_bytes(*word), carry);
    }
    // The chain starts without a carry, so a sum that ends with one is below the maximum.
    sum + u64::from(carry)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::secret::Random;
    use alloc::{vec, vec::Vec};

    fn plain_checksum(bytes: &[u8]) -> [u8; 2] {
        let mut sum = 0u32;
        for pair in bytes.chunks(2) {
            sum += u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0));
            sum = (sum & 0xffff) + (sum >> 16);
        }
        (!sum as u16).to_be_bytes()
    }

    #[test]
    fn the_example_of_rfc_1071() {
        let sum = Sum::default().bytes(&[0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7]);
        assert_eq!(sum.partial(), [0xdd, 0xf2]);
    }

    #[test]
    fn every_length_and_alignment_agrees_with_the_plain_model() {
        let mut random = Random::new([1; 32]);
        let noise: Vec<u8> = (0..70_000).map(|_| random.next() as u8).collect();
        for bytes in [noise, vec![0xff; 70_000], vec![0; 70_000]] {
            for length in (0..300).chain([1460, 65_535, 69_000]) {
                for start in 0..8 {
                    let part = &bytes[start..start + length];
                    assert_eq!(Sum::default().bytes(part).finish(), plain_checksum(part));
                }
            }
        }
    }

    #[test]
    fn chunks_may_be_cut_anywhere() {
        let mut random = Random::new([2; 32]);
        let bytes: &'static [u8] = Vec::leak((0..999).map(|_| random.next() as u8).collect());
        for _ in 0..500 {
            let mut rest = bytes;
            let mut chunks = Vec::new();
            while !rest.is_empty() {
                let (chunk, after) = rest.split_at(1 + random.next() as usize % rest.len());
                chunks.push(Chunk::from(chunk));
                rest = after;
            }
            assert_eq!(
                Sum::default().chunks(&chunks).finish(),
                plain_checksum(bytes)
            );
        }
    }
}
