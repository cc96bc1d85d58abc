//! Where the TCBs live, and how they are found: by handle, or by their tuple.

use crate::buffer::Pool;
use crate::memory;
use crate::secret::Secret;
use crate::tcp::connection::Tcb;
use crate::tcp::status::{SocketId, State};
use crate::tcp::tuple::Tuple;
use alloc::boxed::Box;
use alloc::vec::Vec;
use core::net::IpAddr;
use hashbrown::HashTable;

/// What a connection takes in this table, the timer wheel and the queues.
const INDEX_BYTES: usize = 64;
/// An index shrinks when it has more buckets than this, and `SPARSE` for each entry.
const KEPT_BUCKETS: usize = 1024;
const SPARSE: usize = 16;

// With larger TCBs, a million idle connections do not fit in 1 GiB.
const _: () = assert!(size_of::<Tcb>() <= 672);

/// Gives the hash of an index's entry. With one type for all, the image has the code to grow once.
pub(super) type Rehash<'a> = &'a dyn Fn(&u32) -> u64;

/// A connection, and what the endpoint knows about it.
#[derive(Default)]
pub(super) struct Slot {
    pub tcb: Option<Box<Tcb>>,
    generation: u32,
    /// The bytes charged to the budget for the connection's lists.
    pub footprint: u32,
    /// The state in which the connection is counted, while its tuple leads to it.
    pub counted_as: Option<State>,
    /// It hides a TIME-WAIT record, which is in force again if the handshake fails (MAY-2).
    pub has_predecessor: bool,
    /// It counts against the limit on pending Fast Open connections.
    pub is_pending: bool,
}

pub(super) struct TcbTable {
    slots: Vec<Slot>,
    vacant: Vec<u32>,
    by_tuple: HashTable<u32>,
    /// The index that was last inserted or found, while its tuple still leads to it.
    recent: u32,
    /// Keyed, so that a peer cannot choose tuples that collide.
    key: Secret,
    pool: Pool,
    cost: usize,
    capacity: usize,
}

impl TcbTable {
    /// `overhead` is what the caller spends on each connection.
    pub fn new(pool: Pool, overhead: usize, key: Secret) -> Self {
        let cost: usize = size_of::<Tcb>() + INDEX_BYTES + overhead;
        let capacity: usize = pool.usage().max_connections(cost);
        Self {
            // Growing a large array needs room for two, which a full heap would not have.
            slots: Vec::with_capacity(capacity),
            vacant: Vec::with_capacity(capacity),
            by_tuple: HashTable::new(),
            recent: u32::MAX,
            key,
            pool,
            cost,
            capacity,
        }
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// Whether one more connection fits, and leaves the others their share for data.
    pub fn has_room(&self) -> bool {
        self.has_free_slot() && self.pool.usage().admits_connection(self.cost)
    }

    /// Whether one more connection is within the limit on their number.
    pub fn has_free_slot(&self) -> bool {
        self.len() < memory::max_open_connections(self.capacity)
    }

    fn len(&self) -> usize {
        self.slots.len() - self.vacant.len()
    }

    #[inline]
    pub fn hash(&self, tuple: &Tuple) -> u64 {
        hash(self.key, tuple)
    }

    #[inline]
    pub fn find(&self, hash: u64, tuple: &Tuple) -> Option<(u32, &Tcb)> {
        let matches = |&index: &u32| tuple_at(&self.slots, index) == Some(tuple);
        let index: u32 = *self.by_tuple.find(hash, matches)?;
        Some((index, self.get(index)?))
    }

    /// Segments come in runs, so the connection that got the last one is tried before the hash.
    #[inline]
    pub fn find_recent(&mut self, tuple: &Tuple) -> Option<u32> {
        if tuple_at(&self.slots, self.recent) != Some(tuple) {
            self.recent = self.find(self.hash(tuple), tuple)?.0;
        }
        Some(self.recent)
    }

    /// Returns `None` if not even the spare room will do.
    pub fn insert(&mut self, tcb: Tcb) -> Option<u32> {
        let fits = self.len() < self.capacity && self.pool.available() >= self.cost;
        let rehash: Rehash<'_> = &rehash(self.key, &self.slots);
        if !fits || self.by_tuple.try_reserve(1, rehash).is_err() {
            return None;
        }
        self.pool.charge(self.cost);
        let index: u32 = self.vacant.pop().unwrap_or(self.slots.len() as u32);
        self.by_tuple
            .insert_unique(hash(self.key, &tcb.tuple), index, rehash);
        if index as usize == self.slots.len() {
            self.slots.push(Slot::default());
        }
        self.slots[index as usize].tcb = Some(Box::new(tcb));
        self.recent = index;
        Some(index)
    }

    /// Frees the tuple for another connection. The handle stays good.
    pub fn unlink(&mut self, index: u32, tuple: &Tuple) {
        self.recent = u32::MAX;
        if let Ok(entry) = self
            .by_tuple
            .find_entry(self.hash(tuple), |&other| other == index)
        {
            entry.remove();
        }
        shrink_if_sparse(&mut self.by_tuple, &rehash(self.key, &self.slots));
    }

    /// Frees a connection that has been unlinked.
    pub fn remove(&mut self, index: u32) {
        let slot: &mut Slot = self.slot(index);
        slot.tcb = None;
        let footprint: usize = core::mem::take(&mut slot.footprint) as usize;
        self.revoke(index);
        self.pool.release(self.cost + footprint);
        self.vacant.push(index);
    }

    /// Makes the connection's handle invalid.
    pub fn revoke(&mut self, index: u32) {
        let slot: &mut Slot = self.slot(index);
        slot.generation = slot.generation.wrapping_add(1);
    }

    pub fn slot(&mut self, index: u32) -> &mut Slot {
        &mut self.slots[index as usize]
    }

    pub fn get(&self, index: u32) -> Option<&Tcb> {
        self.slots.get(index as usize)?.tcb.as_deref()
    }

    pub fn get_mut(&mut self, index: u32) -> Option<&mut Tcb> {
        self.slots.get_mut(index as usize)?.tcb.as_deref_mut()
    }

    pub fn id(&self, index: u32) -> SocketId {
        let generation: u32 = self.slots[index as usize].generation;
        SocketId { index, generation }
    }

    pub fn is_valid(&self, id: SocketId) -> bool {
        self.get(id.index).is_some() && self.id(id.index) == id
    }

    /// Every index that may hold a connection. Only events that touch them all use this.
    pub fn indices(&self) -> core::ops::Range<u32> {
        0..self.slots.len() as u32
    }
}

pub(super) fn shrink_if_sparse(index: &mut HashTable<u32>, rehash: Rehash<'_>) {
    if index.num_buckets() > KEPT_BUCKETS.max(SPARSE * index.len()) {
        shrink_index(index, rehash);
    }
}

/// Gives back the room that an index took at its peak. The removals since then have paid for this.
#[cold]
pub(super) fn shrink_index(index: &mut HashTable<u32>, rehash: Rehash<'_>) {
    let mut smaller: HashTable<u32> = HashTable::new();
    if smaller.try_reserve(index.len(), rehash).is_ok() {
        for entry in &*index {
            smaller.insert_unique(rehash(entry), *entry, rehash);
        }
        *index = smaller;
    }
}

/// Gives the hash of the connection that has an index.
fn rehash(key: Secret, slots: &[Slot]) -> impl Fn(&u32) -> u64 + Copy {
    move |&index| tuple_at(slots, index).map_or(0, |tuple| hash(key, tuple))
}

fn tuple_at(slots: &[Slot], index: u32) -> Option<&Tuple> {
    Some(&slots.get(index as usize)?.tcb.as_ref()?.tuple)
}

/// Leaves out our own address, of which there are few, to keep the input short.
#[inline]
pub(super) fn hash(key: Secret, tuple: &Tuple) -> u64 {
    match tuple.remote {
        IpAddr::V4(remote) => key.hash(&[u64::from(remote.to_bits()) << 32 | tuple.ports()]),
        IpAddr::V6(_) => key.hash(&tuple.words()[2..]),
    }
}
