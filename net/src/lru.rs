//! A hash map whose entries are each on one of a few LRU lists. Every operation takes constant time.
//!
//! A list's front is the entry least recently inserted or moved: the next to be evicted, or to
//! time out. A lookup does not change the order.

use crate::secret::Secret;
use alloc::vec::Vec;
use core::net::IpAddr;
use core::ops::{Index, IndexMut};
use hashbrown::HashTable;

pub(crate) trait Key: Copy + Eq {
    fn hash(&self, secret: Secret) -> u64;
}

impl Key for IpAddr {
    fn hash(&self, secret: Secret) -> u64 {
        match self {
            Self::V4(address) => secret.hash(&[address.to_bits().into()]),
            Self::V6(address) => {
                secret.hash(&[(address.to_bits() >> 64) as u64, address.to_bits() as u64])
            }
        }
    }
}

/// Names an entry, until it is removed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct EntryId(u16);

pub(crate) struct LruMap<K, V, const LISTS: usize> {
    secret: Secret,
    index: HashTable<EntryId>,
    slots: Vec<Slot<K, V>>,
    /// The vacant slots, linked by `next`.
    vacant: Option<EntryId>,
    lists: [List; LISTS],
}

struct Slot<K, V> {
    key: K,
    value: V,
    hash: u64,
    list: u8,
    previous: Option<EntryId>,
    next: Option<EntryId>,
}

#[derive(Clone, Copy, Default)]
struct List {
    front: Option<EntryId>,
    back: Option<EntryId>,
    length: usize,
}

impl<K: Key, V: Default, const LISTS: usize> LruMap<K, V, LISTS> {
    /// The caller keeps within `capacity`, so that the map never allocates again.
    pub fn new(capacity: usize, secret: Secret) -> Self {
        Self {
            secret,
            // Half empty, the index clears its tombstones in place instead of growing.
            index: HashTable::with_capacity(2 * capacity),
            slots: Vec::with_capacity(capacity),
            vacant: None,
            lists: [List::default(); LISTS],
        }
    }

    pub fn find(&self, key: &K) -> Option<EntryId> {
        let matches = |id: &EntryId| self.slot(*id).key == *key;
        self.index.find(key.hash(self.secret), matches).copied()
    }

    /// Adds a default value at the back of `list`, for a key that has none.
    pub fn insert(&mut self, key: K, list: usize) -> EntryId {
        let hash: u64 = key.hash(self.secret);
        let slot: Slot<K, V> = Slot {
            key,
            value: V::default(),
            hash,
            list: 0,
            previous: None,
            next: None,
        };
        let id: EntryId = self.vacant.unwrap_or(EntryId(self.slots.len() as u16));
        match self.slots.get_mut(usize::from(id.0)) {
            Some(vacant) => self.vacant = core::mem::replace(vacant, slot).next,
            None => self.slots.push(slot),
        }
        let rehash = |id: &EntryId| self.slots[usize::from(id.0)].hash;
        self.index.insert_unique(hash, id, rehash);
        self.link(id, list);
        id
    }

    pub fn remove(&mut self, id: EntryId) -> V {
        let hash: u64 = self.slot(id).hash;
        if let Ok(entry) = self.index.find_entry(hash, |other| *other == id) {
            entry.remove();
        }
        self.unlink(id);
        self.slot_mut(id).next = self.vacant.replace(id);
        core::mem::take(&mut self[id])
    }

    /// Moves an entry to the back of `list`.
    pub fn move_to_back(&mut self, id: EntryId, list: usize) {
        self.unlink(id);
        self.link(id, list);
    }

    pub fn front(&self, list: usize) -> Option<EntryId> {
        self.lists[list].front
    }

    pub fn length(&self, list: usize) -> usize {
        self.lists[list].length
    }

    pub fn key(&self, id: EntryId) -> K {
        self.slot(id).key
    }

    pub fn list(&self, id: EntryId) -> usize {
        self.slot(id).list.into()
    }

    /// Every value, and the default ones of vacant slots.
    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut V> {
        self.slots.iter_mut().map(|slot| &mut slot.value)
    }

    fn link(&mut self, id: EntryId, list: usize) {
        let previous: Option<EntryId> = self.lists[list].back.replace(id);
        match previous {
            Some(previous) => self.slot_mut(previous).next = Some(id),
            None => self.lists[list].front = Some(id),
        }
        self.lists[list].length += 1;
        let slot: &mut Slot<K, V> = self.slot_mut(id);
        (slot.list, slot.previous, slot.next) = (list as u8, previous, None);
    }

    fn unlink(&mut self, id: EntryId) {
        let list: usize = self.list(id);
        let Slot { previous, next, .. } = *self.slot(id);
        match previous {
            Some(previous) => self.slot_mut(previous).next = next,
            None => self.lists[list].front = next,
        }
        match next {
            Some(next) => self.slot_mut(next).previous = previous,
            None => self.lists[list].back = previous,
        }
        self.lists[list].length -= 1;
    }

    fn slot(&self, id: EntryId) -> &Slot<K, V> {
        &self.slots[usize::from(id.0)]
    }

    fn slot_mut(&mut self, id: EntryId) -> &mut Slot<K, V> {
        &mut self.slots[usize::from(id.0)]
    }
}

impl<K, V, const LISTS: usize> Index<EntryId> for LruMap<K, V, LISTS> {
    type Output = V;

    fn index(&self, id: EntryId) -> &V {
        &self.slots[usize::from(id.0)].value
    }
}

impl<K, V, const LISTS: usize> IndexMut<EntryId> for LruMap<K, V, LISTS> {
    fn index_mut(&mut self, id: EntryId) -> &mut V {
        &mut self.slots[usize::from(id.0)].value
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::secret::Random;

    impl Key for u64 {
        fn hash(&self, secret: Secret) -> u64 {
            secret.hash(&[*self])
        }
    }

    #[test]
    fn random_operations_agree_with_plain_lists_and_never_grow_the_table() {
        let mut random = Random::new([3; 32]);
        let mut map: LruMap<u64, u64, 3> = LruMap::new(40, random.secret());
        let allocated = map.index.allocation_size();
        let mut model: [Vec<u64>; 3] = Default::default();
        for _ in 0..50_000 {
            let (key, list) = (random.next() % 40, random.next() as usize % 3);
            let found = map.find(&key);
            assert_eq!(
                found.is_some(),
                model.iter().any(|keys| keys.contains(&key))
            );
            model
                .iter_mut()
                .for_each(|keys| keys.retain(|&other| other != key));
            match found {
                Some(id) if list == 0 => assert_eq!(map.remove(id), key + 1),
                Some(id) => {
                    map.move_to_back(id, list);
                    model[list].push(key);
                }
                None => {
                    let id = map.insert(key, list);
                    map[id] += key + 1;
                    model[list].push(key);
                }
            }
            for (list, keys) in model.iter().enumerate() {
                assert_eq!(map.length(list), keys.len());
                assert_eq!(map.front(list).map(|id| map.key(id)), keys.first().copied());
            }
        }
        assert!(map.slots.len() <= 40);
        assert_eq!(map.index.allocation_size(), allocated);
    }
}
