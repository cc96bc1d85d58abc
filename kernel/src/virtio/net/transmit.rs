//! The transmit queue.
//!
//! Headers and short chunks are copied to a staging block, and long chunks are read where they
//! lie. Descriptors and staging bytes are handed out in ring order and taken back oldest first,
//! so there is no free list, and the device may still finish frames in any order.

use super::features::Features;
use super::header;
use super::sizes::JUMBO_BUFFER;
use crate::machine::physical_address;
use crate::virtio::dma::Dma;
use crate::virtio::error::{BadUsedRing, Error};
use crate::virtio::ring::{NEXT, Ring};
use alloc::boxed::Box;
use eyot_net::{Chunk, Frame};

/// The most descriptors that one frame needs: its two headers and its chunks.
pub const MAX_CHAIN: u16 = 2 + Frame::MAX_CHUNKS as u16;
/// The most descriptors in use at once, however long the ring.
pub const MAX_DESCRIPTORS: u16 = 512;

const STAGING_SIZE: usize = 64 << 10;
/// Up to this length, a copy costs less than another descriptor.
const COPY_STATIC: usize = 128;
/// Sending a pooled chunk in place may also cost an interrupt, to free it.
const COPY_POOLED: usize = 512;

/// What is known of a descriptor in use. The last two fields count only at the head of a chain.
#[derive(Default)]
struct Slot {
    /// Keeps the bytes alive while the device may read them.
    chunk: Option<Chunk>,
    /// The device has yet to finish the chain that starts here.
    in_flight: bool,
    /// Where that chain's bytes start in `staging`.
    staged_at: u32,
}

pub struct TransmitQueue {
    pub ring: Ring,
    /// By descriptor, modulo the length, which is a power of two.
    slots: Box<[Slot]>,
    /// The descriptors in use are `oldest..next`, counted modulo 65,536.
    oldest: u16,
    next: u16,
    staging: Dma,
    /// Where the next frame is staged; at least `JUMBO_BUFFER` before the end.
    staging_next: usize,
    /// How many pooled chunks the slots hold.
    pooled: usize,
    features: Features,
    pub frames: u64,
    pub refused: u64,
}

impl TransmitQueue {
    pub fn new(ring: Ring, features: Features) -> Result<Self, Error> {
        Ok(Self {
            slots: (0..ring.size().min(MAX_DESCRIPTORS))
                .map(|_| Slot::default())
                .collect(),
            ring,
            oldest: 0,
            next: 0,
            staging: Dma::new(STAGING_SIZE)?,
            staging_next: 0,
            pooled: 0,
            features,
            frames: 0,
            refused: 0,
        })
    }

    /// Drops the frames in flight, once the device has been reset.
    pub fn clear(&mut self) {
        self.ring.clear();
        self.slots.fill_with(Slot::default);
        (self.oldest, self.next, self.staging_next, self.pooled) = (0, 0, 0, 0);
    }

    fn place(&self, descriptor: u16) -> usize {
        usize::from(descriptor) & (self.slots.len() - 1)
    }

    /// Whether any frame would fit.
    #[inline]
    pub fn has_room(&self) -> bool {
        let in_use: u16 = self.next.wrapping_sub(self.oldest);
        if in_use == 0 {
            return true;
        }
        let oldest_byte: usize = self.slots[self.place(self.oldest)].staged_at as usize;
        usize::from(in_use + MAX_CHAIN) <= self.slots.len()
            && oldest_byte.wrapping_sub(self.staging_next) >= JUMBO_BUFFER
    }

    /// Whether memory from the stack's budget is waiting for the device.
    pub fn holds_pooled_chunks(&self) -> bool {
        self.pooled != 0
    }

    #[inline]
    pub fn transmit(&mut self, frame: &Frame<'_>) {
        let header_length: usize = self.features.header_length();
        let fits = header_length + frame.header.len() <= JUMBO_BUFFER
            && frame.payload.len() <= Frame::MAX_CHUNKS;
        if !fits || !self.has_room() {
            self.refused += 1;
            return;
        }
        let (head, start): (u16, usize) = (self.next, self.staging_next);
        self.staging
            .write(start, &header::encode(frame, self.features));
        self.staging.write(start + header_length, frame.header);
        let (end, in_place): (usize, &[Chunk]) =
            self.stage_short_chunks(start + header_length + frame.header.len(), frame.payload);
        let mut from: usize = start;
        if self.features.needs_header_descriptor() {
            self.append(self.staging.address(start), header_length, true);
            from += header_length;
        }
        self.append(self.staging.address(from), end - from, !in_place.is_empty());
        for (index, chunk) in in_place.iter().enumerate() {
            self.attach(chunk, index + 1 < in_place.len());
        }
        let slot: &mut Slot = &mut self.slots[self.place(head)];
        (slot.in_flight, slot.staged_at) = (true, start as u32);
        let end: usize = end.next_multiple_of(16);
        self.staging_next = if end + JUMBO_BUFFER <= STAGING_SIZE {
            end
        } else {
            0
        };
        self.frames += 1;
        self.ring.offer(head);
        self.ring.publish();
    }

    /// Copies the leading short chunks to `end`; returns the new end, and the other chunks.
    #[inline]
    fn stage_short_chunks<'a>(
        &mut self,
        mut end: usize,
        mut chunks: &'a [Chunk],
    ) -> (usize, &'a [Chunk]) {
        while let [chunk, rest @ ..] = chunks {
            let limit: usize = if chunk.is_pooled() {
                COPY_POOLED
            } else {
                COPY_STATIC
            };
            if chunk.len() > limit || end + chunk.len() > self.staging_next + JUMBO_BUFFER {
                break;
            }
            self.staging.write(end, chunk);
            end += chunk.len();
            chunks = rest;
        }
        (end, chunks)
    }

    #[inline]
    fn attach(&mut self, chunk: &Chunk, more: bool) {
        self.pooled += usize::from(chunk.is_pooled());
        self.slots[self.place(self.next)].chunk = Some(chunk.clone());
        self.append(physical_address(chunk.as_ptr()), chunk.len(), more);
    }

    #[inline]
    fn append(&mut self, address: u64, length: usize, more: bool) {
        self.ring
            .describe(self.next, address, length, if more { NEXT } else { 0 });
        self.next = self.next.wrapping_add(1);
    }

    /// Takes back what the device has sent.
    #[inline]
    pub fn reclaim(&mut self) -> Result<(), BadUsedRing> {
        match self.ring.pending() {
            0 => Ok(()),
            pending => self.reclaim_frames(pending),
        }
    }

    fn reclaim_frames(&mut self, pending: u16) -> Result<(), BadUsedRing> {
        for _ in 0..pending {
            let head: u32 = self.ring.take().head;
            let age: u16 = (head as u16).wrapping_sub(self.oldest) & (self.ring.size() - 1);
            let ours =
                head < u32::from(self.ring.size()) && age < self.next.wrapping_sub(self.oldest);
            if !ours || !core::mem::take(&mut self.slots[self.place(head as u16)].in_flight) {
                return Err(BadUsedRing);
            }
        }
        while self.oldest != self.next {
            let slot: &mut Slot = &mut self.slots[self.place(self.oldest)];
            if slot.in_flight {
                return Ok(());
            }
            if let Some(chunk) = slot.chunk.take() {
                self.pooled -= usize::from(chunk.is_pooled());
            }
            self.oldest = self.oldest.wrapping_add(1);
        }
        // Starting over keeps a lightly loaded card within a few cache lines.
        self.staging_next = 0;
        Ok(())
    }
}
