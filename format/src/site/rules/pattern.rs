//! Paths with wildcards. Matching never backtracks, and its cost does not grow with the path.

use crate::site::layout::{put_string, take_string};
use alloc::vec::Vec;

/// The most wildcards in a pattern.
pub const MAX_CAPTURES: usize = 8;
/// The most segments in a pattern that has a wildcard.
pub const MAX_DEPTH: usize = 32;

/// What each wildcard matched, in order.
pub type Captures<'p> = [&'p [u8]; MAX_CAPTURES];

/// Literal texts, with a wildcard between each and the next.
///
/// A wildcard matches one byte or more, within a segment. If the last is a splat, it matches
/// any bytes, or none.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pattern {
    /// Not percent-encoded. The first starts with a slash.
    pub literals: Vec<Vec<u8>>,
    /// Whether the last wildcard is a splat.
    pub has_splat: bool,
}

impl Pattern {
    /// Where the pattern is indexed: under the folder of its first wildcard, or else its whole path.
    pub fn key(&self) -> &[u8] {
        let start: &[u8] = &self.literals[0];
        match start.iter().rposition(|&byte| byte == b'/') {
            Some(slash) if self.literals.len() > 1 => &start[..=slash],
            _ => start,
        }
    }

    pub(super) fn filter(&self) -> u64 {
        (self.literals.iter()).fold(0, |bits, literal| bits | filter(literal))
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut bytes: Vec<u8> = Vec::new();
        for literal in &self.literals {
            put_string(&mut bytes, literal);
        }
        bytes
    }
}

/// A Bloom filter of the pairs of adjacent bytes in `text`.
///
/// A path has every bit of a pattern that it matches, so one test rules most patterns out.
fn filter(text: &[u8]) -> u64 {
    let mut bits: u64 = 0;
    for &[first, second] in text.array_windows() {
        bits |= 1 << (first.wrapping_mul(11).wrapping_add(second) % 64);
    }
    bits
}

/// A path, with its slashes found once for all patterns.
pub(super) struct SplitPath<'p> {
    bytes: &'p [u8],
    slashes: [usize; MAX_DEPTH + 1],
    count: usize,
    filter: u64,
}

impl<'p> SplitPath<'p> {
    pub fn new(bytes: &'p [u8]) -> Self {
        let mut slashes: [usize; MAX_DEPTH + 1] = [0; _];
        let mut count: usize = 0;
        let found = (0..bytes.len()).filter(|&offset| bytes[offset] == b'/');
        for (slot, offset) in slashes.iter_mut().zip(found) {
            *slot = offset;
            count += 1;
        }
        Self {
            bytes,
            slashes,
            count,
            filter: filter(bytes),
        }
    }

    /// Each key under which a matching pattern may be: the path's folders, and the path itself.
    pub fn keys(&self) -> impl Iterator<Item = &'p [u8]> {
        let folders = self.slashes[..self.count].iter().map(|slash| slash + 1);
        let ends = folders.filter(|&end| end < self.bytes.len());
        ends.chain([self.bytes.len()]).map(|end| &self.bytes[..end])
    }

    /// Whether a pattern with this [`filter`] may match.
    #[inline(always)]
    pub fn passes(&self, filter: u64) -> bool {
        filter & !self.filter == 0
    }

    /// Matches the encoded literals of a [`Pattern`]; returns how many of `captures` were set.
    #[inline]
    pub fn matches(
        &self,
        mut literals: &[u8],
        has_splat: bool,
        captures: &mut Captures<'p>,
    ) -> Option<usize> {
        let mut rest: &[u8] = self.bytes.strip_prefix(take_string(&mut literals)?)?;
        let mut count: usize = 0;
        while let Some(literal) = take_string(&mut literals) {
            let length: usize = if has_splat && literals.is_empty() {
                rest.len().checked_sub(literal.len())?
            } else {
                let suffix: usize = literal.iter().take_while(|&&byte| byte != b'/').count();
                (self.rest_of_segment(rest).checked_sub(suffix)).filter(|&length| length > 0)?
            };
            (*captures.get_mut(count)?, rest) = rest.split_at_checked(length)?;
            rest = rest.strip_prefix(literal)?;
            count += 1;
        }
        rest.is_empty().then_some(count)
    }

    /// How much of `rest`, which ends the path, comes before its first slash.
    #[inline]
    fn rest_of_segment(&self, rest: &[u8]) -> usize {
        let start: usize = self.bytes.len() - rest.len();
        let slash: Option<&usize> = self.slashes[..self.count].iter().find(|&&at| at >= start);
        slash.map_or(rest.len(), |slash| slash - start)
    }
}
