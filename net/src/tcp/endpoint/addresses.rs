//! How many connections, and how much memory, each remote address has. An IPv6 /64 is one address.

use super::lists::Lists;
use super::table::{Rehash, shrink_if_sparse};
use crate::secret::Secret;
use crate::tcp::tuple::address_words;
use alloc::vec::Vec;
use core::net::IpAddr;
use hashbrown::HashTable;

/// Addresses are ranked by their weight, in steps of half a doubling.
const RANKS: usize = 64;

/// Names an address for as long as it has connections.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct AddressId(pub u32);

impl AddressId {
    /// Stands for all the addresses that the table had no room for.
    pub const OTHERS: Self = Self(0);
}

#[derive(Clone, Copy, Default)]
struct Record {
    key: u64,
    connections: u32,
    /// The sum of its connections' weights.
    weight: u32,
}

pub(super) struct AddressTable {
    records: Vec<Record>,
    vacant: Vec<u32>,
    by_key: HashTable<u32>,
    /// Keyed, so that a peer cannot choose addresses that collide.
    secret: Secret,
    /// For each rank, its addresses with the least recently active first.
    ranks: Lists,
    total_weight: u64,
}

impl AddressTable {
    /// What each address takes.
    pub const RECORD_BYTES: usize = 56;

    pub fn new(capacity: usize, secret: Secret) -> Self {
        let mut records: Vec<Record> = Vec::with_capacity(capacity + 1);
        records.push(Record::default());
        Self {
            records,
            vacant: Vec::with_capacity(capacity),
            by_key: HashTable::new(),
            secret,
            ranks: Lists::new(RANKS, capacity + 1),
            total_weight: 0,
        }
    }

    pub fn find(&self, address: IpAddr) -> Option<AddressId> {
        let key: u64 = key_of(address);
        let matches = |&id: &u32| self.records[id as usize].key == key;
        (self.by_key.find(self.hash(key), matches)).map(|&id| AddressId(id))
    }

    pub fn connections(&self, id: AddressId) -> u32 {
        self.records[id.0 as usize].connections
    }

    /// Counts one more connection, of no weight as yet.
    pub fn add(&mut self, address: IpAddr) -> AddressId {
        let id: AddressId = (self.find(address))
            .or_else(|| self.insert(key_of(address)))
            .unwrap_or(AddressId::OTHERS);
        self.records[id.0 as usize].connections += 1;
        id
    }

    fn insert(&mut self, key: u64) -> Option<AddressId> {
        let (hash, unused): (u64, usize) = (self.hash(key), self.records.len());
        if self.vacant.is_empty() && unused < self.records.capacity() {
            self.records.push(Record::default());
            self.vacant.push(unused as u32);
        }
        let id: u32 = *self.vacant.last()?;
        self.records[id as usize].key = key;
        let rehash: Rehash<'_> = &rehash(self.secret, &self.records);
        self.by_key.try_reserve(1, rehash).ok()?;
        self.by_key.insert_unique(hash, id, rehash);
        self.vacant.pop().map(AddressId)
    }

    /// Counts one connection fewer, which had `weight`.
    pub fn remove(&mut self, id: AddressId, weight: u32) {
        self.records[id.0 as usize].connections -= 1;
        self.touch(id, weight, 0);
        let Record {
            key, connections, ..
        } = self.records[id.0 as usize];
        if connections == 0
            && let Ok(entry) = (self.by_key).find_entry(self.hash(key), |&other| other == id.0)
        {
            entry.remove();
            self.vacant.push(id.0);
            shrink_if_sparse(&mut self.by_key, &rehash(self.secret, &self.records));
        }
    }

    /// One of the address's connections has been active, and its weight may have changed.
    #[inline(never)]
    pub fn touch(&mut self, id: AddressId, old_weight: u32, new_weight: u32) {
        let record: &mut Record = &mut self.records[id.0 as usize];
        record.weight = record
            .weight
            .wrapping_sub(old_weight)
            .wrapping_add(new_weight);
        self.total_weight = self.total_weight + u64::from(new_weight) - u64::from(old_weight);
        // `OTHERS` is ranked by its mean weight, as its addresses probably have one connection each.
        let sharers: u32 = if id == AddressId::OTHERS {
            record.connections.max(1)
        } else {
            1
        };
        match u64::from(record.weight.div_ceil(sharers))
            .pow(2)
            .checked_ilog2()
        {
            Some(rank) => self.ranks.move_to_back(rank as usize, id.0),
            None => _ = self.ranks.remove(id.0),
        }
    }

    /// The heaviest addresses first, but only the `per_rank` least recently active of each rank.
    pub fn heaviest_first(&self, per_rank: usize) -> impl Iterator<Item = AddressId> {
        let of_rank = move |rank: usize| self.ranks.iter(rank).take(per_rank);
        (0..RANKS).rev().flat_map(of_rank).map(AddressId)
    }

    /// Whether the address has several connections, and they outweigh all others together.
    pub fn is_dominant(&self, id: AddressId) -> bool {
        let record: &Record = &self.records[id.0 as usize];
        id != AddressId::OTHERS
            && record.connections > 1
            && 2 * u64::from(record.weight) > self.total_weight
    }

    fn hash(&self, key: u64) -> u64 {
        self.secret.hash(&[key])
    }
}

/// The /64 of an IPv6 address. IPv4 goes among the multicast prefixes, which are no source.
fn key_of(address: IpAddr) -> u64 {
    match address.to_canonical() {
        IpAddr::V4(address) => u64::MAX << 32 | u64::from(address.to_bits()),
        address => address_words(address)[0],
    }
}

fn rehash(secret: Secret, records: &[Record]) -> impl Fn(&u32) -> u64 {
    move |&id| secret.hash(&[records[id as usize].key])
}
