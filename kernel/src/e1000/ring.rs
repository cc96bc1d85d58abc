//! A ring of legacy descriptors (§3.2.3 and §3.3.3), each with a buffer of its own.
#![allow(unsafe_code)]

use super::registers::{RING_HEAD, RING_LENGTH, RING_TAIL};
use crate::pci::MmioRegion;
use crate::virtio::Dma;
use core::sync::atomic::{Ordering, fence};

/// The size of receive buffer that the card assumes unless it is told otherwise.
pub const BUFFER_SIZE: usize = 2048;
/// A power of two. The buffers then take the least that the memory policy gives a card.
pub const ENTRIES: usize = 128;
const DESCRIPTOR_SIZE: usize = 16;

/// In a descriptor's second word, which starts with the length: the card is done with it.
pub const DONE: u64 = 1 << 32;

pub struct Ring {
    descriptors: Dma,
    pub buffers: Dma,
    /// Where this ring's registers start.
    base: usize,
    /// The entry that the driver uses next.
    pub next: usize,
    /// What the tail register holds.
    tail: usize,
}

impl Ring {
    pub fn new(base: usize) -> Option<Self> {
        Some(Self {
            descriptors: Dma::new(ENTRIES * DESCRIPTOR_SIZE).ok()?,
            buffers: Dma::new(ENTRIES * BUFFER_SIZE).ok()?,
            base,
            next: 0,
            tail: 0,
        })
    }

    /// Gives the ring to a card that has been reset, with `word` in each descriptor.
    pub fn attach(&mut self, registers: MmioRegion, word: u64) {
        (self.next, self.tail) = (0, 0);
        (0..ENTRIES).for_each(|_| self.push(word));
        let address: u64 = self.descriptors.address(0);
        registers.write(self.base, address as u32);
        registers.write(self.base + 4, (address >> 32) as u32);
        registers.write(self.base + RING_LENGTH, (ENTRIES * DESCRIPTOR_SIZE) as u32);
        registers.write(self.base + RING_HEAD, 0_u32);
        registers.write(self.base + RING_TAIL, 0_u32);
    }

    /// The second word of the descriptor that lies `ahead` of the next.
    pub fn peek(&self, ahead: usize) -> u64 {
        let offset: usize = (self.next + ahead) % ENTRIES * DESCRIPTOR_SIZE + 8;
        // SAFETY: `pointer` checks the range, which is aligned, and any bits are a valid word.
        let word: u64 = unsafe {
            self.descriptors
                .pointer(offset, 8)
                .cast::<u64>()
                .read_volatile()
        };
        fence(Ordering::Acquire);
        word
    }

    /// Fills in the next descriptor, and moves on.
    pub fn push(&mut self, word: u64) {
        let address: u64 = self.buffers.address(self.next * BUFFER_SIZE);
        let words: [[u8; 8]; 2] = [address.to_le_bytes(), word.to_le_bytes()];
        self.descriptors
            .write(self.next * DESCRIPTOR_SIZE, words.as_flattened());
        self.next = (self.next + 1) % ENTRIES;
    }

    /// Lets the card use the descriptors before `tail`, and returns whether any of them is new.
    pub fn publish(&mut self, registers: MmioRegion, tail: usize) -> bool {
        let is_new = core::mem::replace(&mut self.tail, tail) != tail;
        if is_new {
            fence(Ordering::Release);
            registers.write(self.base + RING_TAIL, tail as u32);
        }
        is_new
    }
}
