//! The SACK blocks of an incoming segment, as positions (RFC 2018, 2883).

use super::position::{Isn, Position, high_half, join};
use super::ranges::Extent;

#[derive(Clone, Copy)]
pub(super) struct SackBlocks<'a> {
    pub narrow: &'a [[u8; 8]],
    /// Blocks in the 64-bit form. They come first.
    pub wide: &'a [[u8; 16]],
    pub isn: Isn,
    pub ack: Position,
    pub seq64: bool,
}

impl SackBlocks<'_> {
    pub fn is_empty(&self) -> bool {
        self.narrow.is_empty() && self.wide.is_empty()
    }

    /// The D-SACK block (RFC 2883 §5): a first block that lies below the acknowledgment, or within the second
    /// block, reports data that arrived twice.
    #[inline]
    pub fn dsack(mut self) -> Option<Extent> {
        if self.is_empty() {
            return None;
        }
        let first: Extent = self.next().filter(|first| !first.is_empty())?;
        let is_within = |second: Extent| second.start <= first.start && first.end <= second.end;
        (first.end <= self.ack || self.next().is_some_and(is_within)).then_some(first)
    }

    /// With 64-bit numbers, a 32-bit edge takes its high half from the acknowledgment.
    fn narrow_edge(&self, edge: u32) -> Position {
        if !self.seq64 {
            return self.isn.nearest(edge, self.ack);
        }
        let high: u32 = high_half(self.isn.number(self.ack));
        self.isn.exact(join(high, edge))
    }
}

impl Iterator for SackBlocks<'_> {
    type Item = Extent;

    fn next(&mut self) -> Option<Extent> {
        if let Some(&block) = self.wide.split_off_first() {
            let edges = u128::from_be_bytes(block);
            return Some(self.isn.exact((edges >> 64) as u64)..self.isn.exact(edges as u64));
        }
        let edges = u64::from_be_bytes(*self.narrow.split_off_first()?);
        Some(self.narrow_edge(high_half(edges))..self.narrow_edge(edges as u32))
    }
}
