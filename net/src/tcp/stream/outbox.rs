//! Data that the user has sent and the peer has not yet acknowledged.

use crate::Frame;
use crate::buffer::{Chunk, Pool, Room};
use crate::tcp::position::Position;
use crate::tcp::ranges::Extent;
use alloc::collections::VecDeque;
use alloc::vec::Vec;

/// Below this, copying a chunk is cheaper than keeping track of it.
const SMALLEST_REFERENCE: usize = 256;

pub(in crate::tcp) struct Outbox {
    /// Each chunk, with the position of its first byte.
    chunks: VecDeque<(Position, Chunk)>,
    end: Position,
}

impl Outbox {
    pub fn new() -> Self {
        Self {
            chunks: VecDeque::new(),
            end: Position::FIRST,
        }
    }

    /// The position after the last byte.
    pub fn end(&self) -> Position {
        self.end
    }

    pub fn is_empty(&self) -> bool {
        self.chunks.is_empty()
    }

    /// Copies as much of `bytes` as memory allows, and returns how much.
    #[inline]
    pub fn write(&mut self, bytes: &[u8], pool: &Pool) -> usize {
        let mut taken: usize = self
            .chunks
            .back_mut()
            .map_or(0, |(_, last)| last.append(bytes));
        self.end += taken as u64;
        while taken < bytes.len()
            && let Some(chunk) = Chunk::copy(&bytes[taken..], bytes.len() - taken, pool)
            && self.chunks.has_room()
        {
            taken += chunk.len();
            self.push(chunk);
        }
        taken
    }

    /// Takes a chunk, without a copy unless it is short. Returns how much was taken.
    #[inline]
    pub fn write_chunk(&mut self, chunk: Chunk, pool: &Pool) -> usize {
        let length: usize = chunk.len();
        if length < SMALLEST_REFERENCE {
            return self.write(&chunk, pool);
        }
        if pool.is_overdrawn() || !self.chunks.has_room() {
            return 0;
        }
        self.push(chunk);
        length
    }

    #[inline]
    fn push(&mut self, chunk: Chunk) {
        let start: Position = self.end;
        self.end += chunk.len() as u64;
        self.chunks.push_back((start, chunk));
    }

    /// Puts references to the bytes of `range` into `payload`, and returns how many bytes that is.
    /// It is fewer than asked for if one frame cannot hold so many chunks.
    #[inline]
    pub fn gather(&self, range: Extent, payload: &mut Vec<Chunk>) -> u64 {
        let after: usize = self
            .chunks
            .partition_point(|(start, _)| *start <= range.start);
        let mut next: Position = range.start;
        for (start, chunk) in self
            .chunks
            .range(after.saturating_sub(1)..)
            .take(Frame::MAX_CHUNKS)
        {
            let part: Chunk = chunk.slice((next - *start) as usize..(range.end - *start) as usize);
            if part.is_empty() {
                break;
            }
            next += part.len() as u64;
            payload.push(part);
        }
        next - range.start
    }

    /// Lets go of the chunks that lie wholly before `ack`.
    #[inline]
    pub fn acknowledge(&mut self, ack: Position) {
        while let Some((start, chunk)) = self.chunks.front()
            && *start + chunk.len() as u64 <= ack
        {
            self.chunks.pop_front();
        }
    }

    /// Discards everything from `end` on.
    pub fn truncate(&mut self, end: Position) {
        while let Some((start, chunk)) = self.chunks.back_mut() {
            chunk.truncate((end - *start) as usize);
            if !chunk.is_empty() {
                break;
            }
            self.chunks.pop_back();
        }
        self.end = self.end.min(end);
    }

    /// Discards all data, and the list that held it.
    pub fn clear(&mut self) {
        self.chunks = VecDeque::new();
    }

    /// The memory taken by the list itself.
    pub fn footprint(&self) -> usize {
        self.chunks.capacity() * size_of::<(Position, Chunk)>()
    }
}
