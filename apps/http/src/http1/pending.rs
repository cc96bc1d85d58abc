//! Holds half-received requests and half-sent replies, within one budget for all connections.
//!
//! When the budget is spent an older buffer is evicted, rather than the new one refused.
//! Otherwise clients that send slowly (Slowloris) could fill it, and shut out every client whose
//! request merely spans two segments.

use crate::buffer::Buffer;
use alloc::vec::Vec;
use slab::Slab;

/// The most that is kept in empty buffers, to save allocating them again.
const SPARE_BYTES: usize = 16 << 10;
/// There is a slot for each of these in the budget, however short the buffers are.
const BYTES_PER_SLOT: usize = 256;

/// Finds a buffer again, unless it has been evicted.
pub struct BufferId {
    slot: u32,
    serial: u32,
}

pub struct PendingBuffers {
    /// Each buffer, with the serial number of its id.
    slots: Slab<(u32, Buffer)>,
    /// No slot from this one on is taken.
    end: usize,
    next_serial: u32,
    /// The slot that was last considered for eviction, which is round-robin.
    cursor: usize,
    bytes: usize,
    budget: usize,
    spares: Vec<Buffer>,
    spare_bytes: usize,
}

impl PendingBuffers {
    pub fn new(budget: usize) -> Self {
        Self {
            // To grow, the table would need one large block, which a full heap may not have.
            slots: Slab::with_capacity((budget / BYTES_PER_SLOT).max(1)),
            end: 0,
            next_serial: 0,
            cursor: 0,
            bytes: 0,
            budget,
            spares: Vec::new(),
            spare_bytes: 0,
        }
    }

    pub fn put(&mut self, buffer: Buffer) -> BufferId {
        self.bytes += buffer.footprint();
        while self.is_over_budget() && !self.slots.is_empty() {
            self.cursor = (self.cursor + 1) % self.end;
            if let Some((_, victim)) = self.slots.try_remove(self.cursor) {
                self.bytes -= victim.footprint();
            }
        }
        let serial: u32 = self.next_serial;
        self.next_serial = serial.wrapping_add(1);
        let slot: u32 = self.slots.insert((serial, buffer)) as u32;
        self.end = self.end.max(slot as usize + 1);
        BufferId { slot, serial }
    }

    fn is_over_budget(&self) -> bool {
        self.bytes > self.budget || self.slots.len() == self.slots.capacity()
    }

    /// `None` if the buffer was evicted.
    #[inline(never)]
    pub fn take(&mut self, id: BufferId) -> Option<Buffer> {
        let slot: usize = id.slot as usize;
        if self.slots.get(slot)?.0 != id.serial {
            return None;
        }
        let (_, buffer): (u32, Buffer) = self.slots.remove(slot);
        self.bytes -= buffer.footprint();
        if self.slots.is_empty() {
            self.slots.clear();
            self.end = 0;
        }
        Some(buffer)
    }

    /// An empty buffer.
    #[inline(never)]
    pub fn spare(&mut self) -> Buffer {
        let spare: Option<Buffer> = self.spares.pop();
        self.spare_bytes -= spare.as_ref().map_or(0, Buffer::footprint);
        spare.unwrap_or_default()
    }

    #[inline(never)]
    pub fn recycle(&mut self, mut buffer: Buffer) {
        if self.spare_bytes + buffer.footprint() <= SPARE_BYTES
            && self.spares.try_reserve(1).is_ok()
        {
            buffer.clear();
            self.spare_bytes += buffer.footprint();
            self.spares.push(buffer);
        }
    }
}
