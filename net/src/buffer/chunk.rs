//! A reference to bytes that stay where they are.

use super::pool::{Block, Pool};
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::fmt;
use core::ops::{Deref, Range};

/// A run of bytes that is cheap to clone: part of a pooled block, or static data.
///
/// The bytes neither move nor change while the chunk lives, so a device may read them by DMA.
#[derive(Clone)]
pub struct Chunk(Source);

#[derive(Clone)]
enum Source {
    Static(&'static [u8]),
    Pooled { block: Rc<Block>, range: Range<u32> },
}

impl Chunk {
    /// Copies as much of `bytes` as fits one block; `None` if the budget is spent.
    ///
    /// `expected` is how many bytes the block is likely to be given in all.
    #[inline]
    pub(crate) fn copy(bytes: &[u8], expected: usize, pool: &Pool) -> Option<Self> {
        let block: Rc<Block> = pool.take(expected)?;
        let mut chunk = Self(Source::Pooled { block, range: 0..0 });
        chunk.append(bytes);
        Some(chunk)
    }

    /// Bytes for a layer above TCP to hand to its reader. No budget counts them, so they are not
    /// for sending.
    #[doc(hidden)]
    pub fn from_vec(bytes: Vec<u8>) -> Self {
        let range: Range<u32> = 0..u32::try_from(bytes.len()).expect("a chunk is under 4 GiB");
        let block: Rc<Block> = Rc::new(Block::unpooled(bytes));
        Self(Source::Pooled { block, range })
    }

    /// Copies as much of `bytes` to the end of this chunk as its block can take; returns how much.
    #[inline]
    pub(crate) fn append(&mut self, bytes: &[u8]) -> usize {
        let Source::Pooled { block, range } = &mut self.0 else {
            return 0;
        };
        match Rc::get_mut(block) {
            Some(block) if block.bytes.len() == range.end as usize => {
                let length: usize = bytes.len().min(block.room());
                block.bytes.extend_from_slice(&bytes[..length]);
                range.end += length as u32;
                length
            }
            _ => 0,
        }
    }

    /// Whether the bytes are drawn from the memory budget.
    pub fn is_pooled(&self) -> bool {
        matches!(self.0, Source::Pooled { .. })
    }

    /// The number of bytes.
    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Source::Static(bytes) => bytes.len(),
            Source::Pooled { range, .. } => (range.end - range.start) as usize,
        }
    }

    /// Whether there are no bytes.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Drops the first `count` bytes, or all if there are fewer.
    #[inline]
    pub fn advance(&mut self, count: usize) {
        let count: usize = count.min(self.len());
        match &mut self.0 {
            Source::Static(bytes) => *bytes = &bytes[count..],
            Source::Pooled { range, .. } => range.start += count as u32,
        }
    }

    /// Keeps at most the first `length` bytes.
    #[inline]
    pub fn truncate(&mut self, length: usize) {
        let length: usize = length.min(self.len());
        match &mut self.0 {
            Source::Static(bytes) => *bytes = &bytes[..length],
            Source::Pooled { range, .. } => range.end = range.start + length as u32,
        }
    }

    /// Another reference to the part of `range` that lies within this chunk.
    #[inline]
    pub fn slice(&self, range: Range<usize>) -> Self {
        let mut part: Self = self.clone();
        part.truncate(range.end);
        part.advance(range.start);
        part
    }
}

impl From<&'static [u8]> for Chunk {
    fn from(bytes: &'static [u8]) -> Self {
        Self(Source::Static(bytes))
    }
}

impl Deref for Chunk {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Source::Static(bytes) => bytes,
            Source::Pooled { block, range } => {
                &block.bytes[range.start as usize..range.end as usize]
            }
        }
    }
}

impl Drop for Chunk {
    #[inline]
    fn drop(&mut self) {
        if let Source::Pooled { block, .. } = &mut self.0
            && Rc::strong_count(block) == 1
        {
            Block::recycle(block);
        }
    }
}

impl fmt::Debug for Chunk {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Chunk({} bytes)", self.len())
    }
}
