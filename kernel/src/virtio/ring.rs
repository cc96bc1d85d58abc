//! A split virtqueue (virtio 1.2 §2.7): descriptors, the available ring and the used ring.
//!
//! The device is not trusted. Every index is masked before use, descriptors are never read back,
//! and what the used ring says is handed to the caller unchecked.
#![allow(unsafe_code)]

use super::dma::{Dma, PAGE_SIZE};
use super::error::Error;
use crate::machine::{physical_address, store_before_load};
use core::mem::offset_of;
use core::sync::atomic::{AtomicU16, Ordering};
use virtio_spec::virtq::{AvailF, Desc, DescF, UsedElem, UsedF};

/// A descriptor flag: the chain goes on.
pub const NEXT: u16 = DescF::NEXT.bits().to_ne();
/// A descriptor flag: the device writes this buffer, instead of reading it.
pub const WRITE: u16 = DescF::WRITE.bits().to_ne();

const NO_INTERRUPT: u16 = AvailF::NO_INTERRUPT.bits().to_ne();
const NO_NOTIFY: u16 = UsedF::NO_NOTIFY.bits().to_ne();

/// Where two of a descriptor's fields lie in its second 64-bit word, which starts with the length.
const FLAGS_SHIFT: usize = 8 * (offset_of!(Desc, flags) - offset_of!(Desc, len));
const NEXT_SHIFT: usize = 8 * (offset_of!(Desc, next) - offset_of!(Desc, len));

/// The device's unchecked report: it is done with the chain at `head`, and wrote `length` bytes.
#[derive(Clone, Copy)]
pub struct Used {
    pub head: u32,
    pub length: u32,
}

/// Where a ring's parts are, for the transport to tell the device.
pub struct Addresses {
    pub size: u16,
    pub descriptors: u64,
    pub available: u64,
    pub used: u64,
}

/// The driver area or the device area: flags, an index, entries, then an event index.
struct Area<T> {
    start: *mut u16,
    entries: *mut T,
    event: *mut u16,
}

impl<T> Area<T> {
    fn length(size: usize) -> usize {
        6 + size * size_of::<T>()
    }

    fn new(memory: &Dma, offset: usize, size: usize) -> Self {
        let start: *mut u16 = memory.pointer(offset, Self::length(size)).cast();
        let entries: *mut T = start.wrapping_add(2).cast();
        let event: *mut u16 = entries.wrapping_add(size).cast();
        Self {
            start,
            entries,
            event,
        }
    }

    fn flags(&self) -> &AtomicU16 {
        // SAFETY: `new` checked that the field lies in the ring's memory, which outlives `self`.
        unsafe { AtomicU16::from_ptr(self.start) }
    }

    fn index(&self) -> &AtomicU16 {
        // SAFETY: As for `flags`.
        unsafe { AtomicU16::from_ptr(self.start.add(1)) }
    }

    fn event(&self) -> &AtomicU16 {
        // SAFETY: As for `flags`.
        unsafe { AtomicU16::from_ptr(self.event) }
    }
}

pub struct Ring {
    memory: Dma,
    descriptors: *mut Desc,
    available: Area<u16>,
    used: Area<UsedElem>,
    mask: u16,
    event_index: bool,
    /// Chains offered so far; like the next two it wraps at 65,536.
    offered: u16,
    /// Chains that the device has been told of, or has said that it will find by itself.
    notified: u16,
    taken: u16,
}

impl Ring {
    /// An empty ring with interrupts off, in the one-block layout that legacy devices need.
    pub fn new(size: u16, event_index: bool) -> Result<Self, Error> {
        assert!(size.is_power_of_two());
        let entries = usize::from(size);
        let available: usize = entries * size_of::<Desc>();
        let used: usize = (available + Area::<u16>::length(entries)).next_multiple_of(PAGE_SIZE);
        let memory = Dma::zeroed(used + Area::<UsedElem>::length(entries))?;
        let mut ring = Self {
            descriptors: memory.pointer(0, available).cast(),
            available: Area::new(&memory, available, entries),
            used: Area::new(&memory, used, entries),
            memory,
            mask: size - 1,
            event_index,
            offered: 0,
            notified: 0,
            taken: 0,
        };
        ring.disarm();
        Ok(ring)
    }

    /// Empties the ring, once its device has been reset.
    pub fn clear(&mut self) {
        self.memory.clear();
        (self.offered, self.notified, self.taken) = (0, 0, 0);
        self.disarm();
    }

    pub fn size(&self) -> u16 {
        self.mask + 1
    }

    pub fn addresses(&self) -> Addresses {
        Addresses {
            size: self.size(),
            descriptors: self.memory.address(0),
            available: physical_address(self.available.start),
            used: physical_address(self.used.start),
        }
    }

    /// Fills in a descriptor. With [`NEXT`], its chain goes on at the one after it.
    #[inline]
    pub fn describe(&mut self, index: u16, address: u64, length: usize, flags: u16) {
        let next: u16 = index.wrapping_add(1) & self.mask;
        // Two stores, where writing each field would take four.
        let rest = u64::from(length as u32)
            | u64::from(flags) << FLAGS_SHIFT
            | u64::from(next) << NEXT_SHIFT;
        // SAFETY: The mask keeps the index within the table.
        unsafe {
            let descriptor: *mut Desc = self.descriptors.add(usize::from(index & self.mask));
            descriptor.cast::<[u64; 2]>().write([address, rest]);
        }
    }

    /// Queues the chain at `head`; the device sees it after [`publish`](Self::publish).
    #[inline]
    pub fn offer(&mut self, head: u16) {
        let slot = usize::from(self.offered & self.mask);
        // SAFETY: The mask keeps the slot within the ring.
        unsafe { self.available.entries.add(slot).write(head & self.mask) };
        self.offered = self.offered.wrapping_add(1);
    }

    #[inline]
    pub fn publish(&mut self) {
        self.available
            .index()
            .store(self.offered, Ordering::Release);
    }

    /// Marks the published chains as notified, and returns whether the device must be kicked.
    #[inline]
    pub fn prepare_kick(&mut self) -> bool {
        let fresh: u16 = self.offered.wrapping_sub(self.notified);
        if fresh == 0 {
            return false;
        }
        let first: u16 = core::mem::replace(&mut self.notified, self.offered);
        store_before_load();
        if self.event_index {
            self.used
                .event()
                .load(Ordering::Relaxed)
                .wrapping_sub(first)
                < fresh
        } else {
            self.used.flags().load(Ordering::Relaxed) & NO_NOTIFY == 0
        }
    }

    /// How many chains the device holds.
    #[inline]
    pub fn outstanding(&self) -> u16 {
        self.offered.wrapping_sub(self.taken)
    }

    /// How many chains the device says that it has handed back.
    #[inline]
    pub fn pending(&self) -> u16 {
        self.used
            .index()
            .load(Ordering::Acquire)
            .wrapping_sub(self.taken)
    }

    /// The next entry of the used ring, which means something only if one is pending.
    #[inline]
    pub fn take(&mut self) -> Used {
        let slot = usize::from(self.taken & self.mask);
        self.taken = self.taken.wrapping_add(1);
        // SAFETY: The mask keeps the slot within the ring, and any bits are a valid entry.
        let UsedElem { id, len } = unsafe { self.used.entries.add(slot).read_volatile() };
        Used {
            head: id.to_ne(),
            length: len.to_ne(),
        }
    }

    /// Asks for an interrupt once `count` chains are pending. Returns whether some already are,
    /// in which case it may never come.
    #[inline]
    pub fn arm(&mut self, count: u16) -> bool {
        if self.event_index {
            let last: u16 = self.taken.wrapping_add(count).wrapping_sub(1);
            self.available.event().store(last, Ordering::Relaxed);
        } else {
            self.available.flags().store(0, Ordering::Relaxed);
        }
        store_before_load();
        self.pending() != 0
    }

    #[inline]
    pub fn disarm(&mut self) {
        if self.event_index {
            // An index that the device has passed; it comes round again once in 65,536 chains.
            self.available
                .event()
                .store(self.taken.wrapping_sub(1), Ordering::Relaxed);
        } else {
            self.available
                .flags()
                .store(NO_INTERRUPT, Ordering::Relaxed);
        }
    }
}
