//! Data that has arrived in order and waits for the user.

use crate::buffer::{Chunk, LazyDeque, Pool, TryGrow};

const SHORT_CHUNK: usize = 1024;

#[derive(Default)]
pub(super) struct ReceiveQueue {
    chunks: LazyDeque<Chunk>,
    length: u64,
}

impl ReceiveQueue {
    pub fn len(&self) -> u64 {
        self.length
    }

    pub fn is_empty(&self) -> bool {
        self.length == 0
    }

    /// Copies as much of `bytes` as memory allows, and returns how much.
    #[inline]
    pub fn write(&mut self, bytes: &[u8], pool: &Pool) -> usize {
        let mut taken: usize = self.chunks.back_mut().map_or(0, |last| last.append(bytes));
        // What is already waiting hints at how much more will come before the user reads.
        let expected: usize = self.length as usize + bytes.len();
        while taken < bytes.len()
            && let Some(chunk) = Chunk::copy(&bytes[taken..], expected, pool)
            && self.reserve_one()
        {
            taken += chunk.len();
            self.chunks.push_back(chunk);
        }
        self.length += taken as u64;
        taken
    }

    /// Makes room for one more chunk. Returns false if the heap refuses.
    #[inline]
    pub fn reserve_one(&mut self) -> bool {
        self.chunks.reserve_one()
    }

    /// Takes a chunk, which there must be room for. A short one is copied if it can be, so that a
    /// few bytes do not hold a block.
    pub fn push(&mut self, mut chunk: Chunk) {
        self.length += chunk.len() as u64;
        if let Some(last) = self.chunks.back_mut().filter(|_| chunk.len() < SHORT_CHUNK) {
            let copied: usize = last.append(&chunk);
            chunk.advance(copied);
        }
        if !chunk.is_empty() {
            self.chunks.push_back(chunk);
        }
    }

    #[inline]
    pub fn pop(&mut self) -> Option<Chunk> {
        let chunk: Chunk = self.chunks.pop_front()?;
        self.length -= chunk.len() as u64;
        Some(chunk)
    }

    pub fn read(&mut self, buffer: &mut [u8]) -> usize {
        let mut filled: usize = 0;
        while filled < buffer.len()
            && let Some(first) = self.chunks.front_mut()
        {
            let length: usize = first.len().min(buffer.len() - filled);
            buffer[filled..filled + length].copy_from_slice(&first[..length]);
            filled += length;
            first.advance(length);
            if first.is_empty() {
                self.chunks.pop_front();
            }
        }
        self.length -= filled as u64;
        filled
    }

    /// The memory taken by the list itself.
    pub fn footprint(&self) -> usize {
        self.chunks.footprint()
    }
}
