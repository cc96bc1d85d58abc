//! Each address's connections by when they last moved data, least recently used (LRU) first.

use super::addresses::{AddressId, AddressTable};
use super::lists::Lists;
use crate::secret::Secret;
use crate::time::Instant;
use alloc::vec::Vec;
use core::net::IpAddr;

/// Progress is noted to within 2^this microseconds, so that most segments reorder nothing.
const PRECISION_BITS: u32 = 16;
/// A connection weighs one, and one more for each 2^this bytes that it holds.
const WEIGHT_BITS: u32 = 11;

pub(super) struct IdleLru {
    addresses: AddressTable,
    /// Two for each address: its connections without data, and those that hold some.
    lists: Lists,
    entries: Vec<Entry>,
}

/// How a connection was last filed.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Entry {
    stamp: u16,
    weight: u16,
}

impl IdleLru {
    pub fn new(connections: usize, addresses: usize, secret: Secret) -> Self {
        Self {
            addresses: AddressTable::new(addresses, secret),
            lists: Lists::new(2 * (addresses + 1), connections),
            entries: Vec::with_capacity(connections),
        }
    }

    pub fn addresses(&self) -> &AddressTable {
        &self.addresses
    }

    /// Counts a connection against `address`, and no longer against any other.
    #[inline(never)]
    pub fn insert(&mut self, index: u32, address: IpAddr) {
        self.remove(index);
        if self.entries.len() <= index as usize {
            self.entries.resize(index as usize + 1, Entry::default());
        }
        self.entries[index as usize] = Entry::default();
        let id: AddressId = self.addresses.add(address);
        self.lists.push(list(id, false), index);
    }

    /// Returns false if the connection has not been inserted.
    #[inline]
    pub fn update(&mut self, index: u32, holds_data: bool, bytes: u64, since: Instant) -> bool {
        let Some(old_list) = self.lists.list_of(index) else {
            return false;
        };
        let id: AddressId = address_of(old_list);
        let new = Entry {
            stamp: (since.as_micros() >> PRECISION_BITS) as u16,
            weight: (1 + (bytes >> WEIGHT_BITS)).min(u16::MAX.into()) as u16,
        };
        let old: Entry = core::mem::replace(&mut self.entries[index as usize], new);
        if old != new {
            self.addresses
                .touch(id, old.weight.into(), new.weight.into());
        }
        if old.stamp != new.stamp || old_list != list(id, holds_data) {
            self.lists.move_to_back(list(id, holds_data), index);
        }
        true
    }

    pub fn remove(&mut self, index: u32) {
        if let Some(list) = self.lists.remove(index) {
            (self.addresses).remove(address_of(list), self.entries[index as usize].weight.into());
        }
    }

    /// The longest idle of an address's connections that hold data, or of those that do not.
    pub fn oldest(&self, id: AddressId, holds_data: bool) -> Option<u32> {
        self.lists.first(list(id, holds_data))
    }
}

fn list(id: AddressId, holds_data: bool) -> usize {
    2 * id.0 as usize + usize::from(holds_data)
}

fn address_of(list: usize) -> AddressId {
    AddressId((list / 2) as u32)
}
