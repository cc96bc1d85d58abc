//! Data that the user has sent and the peer has not yet acknowledged.

use crate::Frame;
use crate::buffer::{Chunk, LazyDeque, Pool, TryGrow};
use crate::tcp::position::Position;
use crate::tcp::ranges::Extent;
use alloc::vec::Vec;

/// Below this, copying a chunk is cheaper than keeping track of it.
const MIN_REFERENCE: usize = 256;

pub(super) struct SendQueue {
    /// Each chunk, with the position of its first byte.
    chunks: LazyDeque<(Position, Chunk)>,
    end: Position,
    /// The end of the data that was pushed. Earlier pushes collapse into it (SHLD-27).
    push: Position,
    /// SND.UP, the end of the urgent data.
    urgent: Position,
    /// The user has closed, so a FIN follows the data.
    has_fin: bool,
}

impl SendQueue {
    pub fn new() -> Self {
        Self {
            chunks: LazyDeque::default(),
            end: Position::FIRST,
            push: Position::SYN,
            urgent: Position::SYN,
            has_fin: false,
        }
    }

    /// The position after the last byte.
    pub fn end(&self) -> Position {
        self.end
    }

    /// The position after the data, and after the FIN if there is to be one.
    pub fn end_with_fin(&self) -> Position {
        self.end + self.has_fin.into()
    }

    /// Adds the FIN to a range that reaches it.
    pub fn with_fin(&self, range: Extent) -> Extent {
        range.start..range.end + u64::from(self.has_fin && range.end == self.end)
    }

    pub fn has_fin(&self) -> bool {
        self.has_fin
    }

    pub fn pushed_until(&self) -> Position {
        self.push
    }

    pub fn urgent_until(&self) -> Position {
        self.urgent
    }

    /// Marks all that is queued.
    #[inline]
    pub fn mark(&mut self, as_pushed: bool, as_urgent: bool) {
        if as_pushed {
            self.push = self.end;
        }
        if as_urgent {
            self.urgent = self.end;
        }
    }

    pub fn close(&mut self) {
        self.has_fin = true;
        self.push = self.end;
    }

    /// About the bytes that are held in the pool. A file from the image, with its header before
    /// it, takes almost none.
    #[inline]
    pub fn pooled_bytes(&self) -> u64 {
        match (self.chunks.front(), self.chunks.back()) {
            (Some((start, _)), Some((_, last))) if last.is_pooled() => self.end - *start,
            _ => 0,
        }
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
            && self.chunks.reserve_one()
        {
            taken += chunk.len();
            self.append(chunk);
        }
        taken
    }

    /// Takes a chunk, without a copy unless it is short. Returns how much was taken.
    #[inline]
    pub fn write_chunk(&mut self, chunk: Chunk, pool: &Pool) -> usize {
        let length: usize = chunk.len();
        if length < MIN_REFERENCE {
            return self.write(&chunk, pool);
        }
        if pool.is_overdrawn() || !self.chunks.reserve_one() {
            return 0;
        }
        self.append(chunk);
        length
    }

    #[inline]
    fn append(&mut self, chunk: Chunk) {
        let start: Position = self.end;
        self.end += chunk.len() as u64;
        self.chunks.push_back((start, chunk));
    }

    /// Puts references to the bytes of `range` into `payload`, and returns how many bytes that is.
    /// It is fewer than asked for if one frame cannot hold so many chunks.
    #[inline]
    pub fn gather(&self, range: Extent, payload: &mut Vec<Chunk>) -> u64 {
        let first: usize = match self.chunks.get(1) {
            Some((second, _)) if *second <= range.start => {
                (self.chunks).partition_point(|(start, _)| *start <= range.start) - 1
            }
            _ => 0,
        };
        let mut next: Position = range.start;
        for index in first..first + Frame::MAX_CHUNKS {
            let Some((start, chunk)) = self.chunks.get(index).filter(|_| next < range.end) else {
                break;
            };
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
        (self.chunks).drop_while(|(start, chunk)| *start + chunk.len() as u64 <= ack);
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
        self.push = self.push.min(self.end);
        self.urgent = self.urgent.min(self.end);
    }

    /// Discards all data, and the list that held it.
    pub fn clear(&mut self) {
        self.chunks = LazyDeque::default();
    }

    /// The memory taken by the list itself.
    pub fn footprint(&self) -> usize {
        self.chunks.footprint()
    }
}
