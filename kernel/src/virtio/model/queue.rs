//! The device's side of a split virtqueue, and the memory that it may touch.
#![allow(unsafe_code)]

use crate::virtio::ring::Addresses;
use alloc::vec::Vec;
use core::cell::RefCell;
use core::ops::Range;
use core::ptr;

std::thread_local! {
    static SHARED: RefCell<Vec<Range<u64>>> = const { RefCell::new(Vec::new()) };
}

/// Lets this thread's models touch a range, which the test must keep alive while they do.
pub fn share(address: u64, length: usize) {
    SHARED.with_borrow_mut(|shared| shared.push(address..address + length as u64));
}

/// The shared block with this page number; a host's addresses are too wide for 32 bits of it.
pub fn shared_page(page: u32) -> u64 {
    SHARED.with_borrow(|shared| {
        let found = shared
            .iter()
            .rfind(|range| (range.start >> 12) as u32 == page);
        found.expect("the page of a ring").start
    })
}

/// Takes back a range that is about to be freed.
pub fn unshare(address: u64) {
    SHARED.with_borrow_mut(|shared| shared.retain(|range| range.start != address));
}

pub fn is_shared(address: u64, length: usize) -> bool {
    let covers =
        |range: &Range<u64>| range.start <= address && address + length as u64 <= range.end;
    SHARED.with_borrow(|shared| shared.iter().rev().any(covers))
}

fn checked(address: u64, length: usize) -> *mut u8 {
    assert!(is_shared(address, length), "DMA to {address:#x}");
    ptr::with_exposed_provenance_mut(address as usize)
}

fn load(address: u64, bytes: &mut [u8]) {
    // SAFETY: The range is shared, and the driver is not running.
    unsafe { checked(address, bytes.len()).copy_to(bytes.as_mut_ptr(), bytes.len()) };
}

fn store(address: u64, bytes: &[u8]) {
    // SAFETY: The range is shared, and the driver is not running.
    unsafe { checked(address, bytes.len()).copy_from(bytes.as_ptr(), bytes.len()) };
}

fn number(address: u64, width: usize) -> u64 {
    let mut bytes = [0; 8];
    load(address, &mut bytes[..width]);
    u64::from_le_bytes(bytes)
}

pub struct Part {
    pub address: u64,
    pub length: usize,
    pub writable: bool,
}

pub struct Chain {
    pub head: u16,
    pub parts: Vec<Part>,
}

impl Chain {
    /// The bytes of the parts that the device may read.
    pub fn read(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for part in self.parts.iter().filter(|part| !part.writable) {
            let start = bytes.len();
            bytes.resize(start + part.length, 0);
            load(part.address, &mut bytes[start..]);
        }
        bytes
    }

    pub fn capacity(&self) -> usize {
        self.parts
            .iter()
            .filter(|part| part.writable)
            .map(|part| part.length)
            .sum()
    }

    /// Writes as much of `bytes` as fits, and returns how much that was.
    pub fn write(&self, bytes: &[u8]) -> usize {
        let mut written = 0;
        for part in self.parts.iter().filter(|part| part.writable) {
            let length = part.length.min(bytes.len() - written);
            store(part.address, &bytes[written..][..length]);
            written += length;
        }
        written
    }
}

pub struct Queue {
    ring: Addresses,
    next_available: u16,
    next_used: u16,
    /// Chains that were handed back without being taken, and so may be offered twice.
    skipped: u32,
    awake: bool,
}

impl Queue {
    pub fn new(ring: Addresses) -> Self {
        assert!(ring.descriptors.is_multiple_of(16) && ring.used.is_multiple_of(4));
        Self {
            ring,
            next_available: 0,
            next_used: 0,
            skipped: 0,
            awake: false,
        }
    }

    /// While awake, the device asks not to be kicked.
    pub fn wake(&mut self) {
        self.awake = true;
        store(self.ring.used, &1_u16.to_le_bytes());
    }

    pub fn pop(&mut self, event_index: bool) -> Option<Chain> {
        let size = self.ring.size;
        let waiting = (number(self.ring.available + 2, 2) as u16).wrapping_sub(self.next_available);
        assert!(
            u32::from(waiting) <= u32::from(size) + self.skipped,
            "the available index ran more than a queue ahead"
        );
        if !self.awake {
            return None;
        }
        if waiting == 0 {
            self.awake = false;
            store(self.ring.used, &0_u16.to_le_bytes());
            if event_index {
                store(
                    self.ring.used + 4 + 8 * u64::from(size),
                    &self.next_available.to_le_bytes(),
                );
            }
            return None;
        }
        let head = number(
            self.ring.available + 4 + 2 * u64::from(self.next_available % size),
            2,
        );
        self.next_available = self.next_available.wrapping_add(1);
        Some(self.follow(head))
    }

    fn follow(&self, head: u64) -> Chain {
        let (mut parts, mut index) = (Vec::new(), head);
        loop {
            assert!(index < self.ring.size.into() && parts.len() < self.ring.size.into());
            let descriptor = self.ring.descriptors + 16 * index;
            let flags = number(descriptor + 12, 2);
            let (address, length) = (number(descriptor, 8), number(descriptor + 8, 4) as usize);
            assert!(length != 0 && flags < 4);
            checked(address, length);
            parts.push(Part {
                address,
                length,
                writable: flags & 2 != 0,
            });
            if flags & 1 == 0 {
                return Chain {
                    head: head as u16,
                    parts,
                };
            }
            index = number(descriptor + 14, 2);
        }
    }

    /// Returns whether the driver wants an interrupt for this entry.
    pub fn complete(&mut self, head: u32, length: u32, event_index: bool) -> bool {
        let (index, size) = (self.next_used, self.ring.size);
        let entry = self.ring.used + 4 + 8 * u64::from(index % size);
        store(entry, &head.to_le_bytes());
        store(entry + 4, &length.to_le_bytes());
        self.advance_used(1);
        if event_index {
            number(self.ring.available + 4 + 2 * u64::from(size), 2) == u64::from(index)
        } else {
            number(self.ring.available, 2) & 1 == 0
        }
    }

    pub fn skip_used(&mut self, count: u16) {
        self.skipped += u32::from(count);
        self.advance_used(count);
    }

    fn advance_used(&mut self, count: u16) {
        self.next_used = self.next_used.wrapping_add(count);
        store(self.ring.used + 2, &self.next_used.to_le_bytes());
    }
}
