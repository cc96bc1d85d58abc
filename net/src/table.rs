//! A map whose entries each stand in one of a few queues, with every operation in constant time.
//!
//! A queue's front is its oldest entry: the next to be evicted, or to time out.

use crate::secret::Secret;
use alloc::vec::Vec;
use core::ops::{Index, IndexMut};
use hashbrown::HashTable;

pub(crate) trait Key: Copy + Eq {
    fn hash(&self, secret: Secret) -> u64;
}

/// Where an entry is, until it is removed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Place(u16);

pub(crate) struct Table<K, V, const QUEUES: usize> {
    secret: Secret,
    index: HashTable<Place>,
    slots: Vec<Slot<K, V>>,
    /// The vacant slots, linked by `next`.
    vacant: Option<Place>,
    queues: [Queue; QUEUES],
}

struct Slot<K, V> {
    key: K,
    value: V,
    hash: u64,
    queue: u8,
    previous: Option<Place>,
    next: Option<Place>,
}

#[derive(Clone, Copy, Default)]
struct Queue {
    front: Option<Place>,
    back: Option<Place>,
    length: usize,
}

impl<K: Key, V: Default, const QUEUES: usize> Table<K, V, QUEUES> {
    /// The caller keeps within `capacity`, so that the table never allocates again.
    pub fn new(capacity: usize, secret: Secret) -> Self {
        Self {
            secret,
            // Half empty, the index clears its tombstones in place instead of growing.
            index: HashTable::with_capacity(2 * capacity),
            slots: Vec::with_capacity(capacity),
            vacant: None,
            queues: [Queue::default(); QUEUES],
        }
    }

    pub fn find(&self, key: &K) -> Option<Place> {
        let matches = |place: &Place| self.slot(*place).key == *key;
        self.index.find(key.hash(self.secret), matches).copied()
    }

    /// Adds a default value at the back of `queue`, for a key that has none.
    pub fn insert(&mut self, key: K, queue: usize) -> Place {
        let hash: u64 = key.hash(self.secret);
        let slot: Slot<K, V> = Slot {
            key,
            value: V::default(),
            hash,
            queue: 0,
            previous: None,
            next: None,
        };
        let place: Place = self.vacant.unwrap_or(Place(self.slots.len() as u16));
        match self.slots.get_mut(usize::from(place.0)) {
            Some(vacant) => self.vacant = core::mem::replace(vacant, slot).next,
            None => self.slots.push(slot),
        }
        let rehash = |place: &Place| self.slots[usize::from(place.0)].hash;
        self.index.insert_unique(hash, place, rehash);
        self.link(place, queue);
        place
    }

    pub fn remove(&mut self, place: Place) -> V {
        let hash: u64 = self.slot(place).hash;
        if let Ok(entry) = self.index.find_entry(hash, |other| *other == place) {
            entry.remove();
        }
        self.unlink(place);
        self.slot_mut(place).next = self.vacant.replace(place);
        core::mem::take(&mut self[place])
    }

    /// Moves an entry to the back of `queue`.
    pub fn requeue(&mut self, place: Place, queue: usize) {
        self.unlink(place);
        self.link(place, queue);
    }

    pub fn front(&self, queue: usize) -> Option<Place> {
        self.queues[queue].front
    }

    pub fn length(&self, queue: usize) -> usize {
        self.queues[queue].length
    }

    pub fn key(&self, place: Place) -> K {
        self.slot(place).key
    }

    pub fn queue(&self, place: Place) -> usize {
        self.slot(place).queue.into()
    }

    /// Every value, and the default ones of vacant slots.
    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut V> {
        self.slots.iter_mut().map(|slot| &mut slot.value)
    }

    fn link(&mut self, place: Place, queue: usize) {
        let previous: Option<Place> = self.queues[queue].back.replace(place);
        match previous {
            Some(previous) => self.slot_mut(previous).next = Some(place),
            None => self.queues[queue].front = Some(place),
        }
        self.queues[queue].length += 1;
        let slot: &mut Slot<K, V> = self.slot_mut(place);
        (slot.queue, slot.previous, slot.next) = (queue as u8, previous, None);
    }

    fn unlink(&mut self, place: Place) {
        let queue: usize = self.queue(place);
        let Slot { previous, next, .. } = *self.slot(place);
        match previous {
            Some(previous) => self.slot_mut(previous).next = next,
            None => self.queues[queue].front = next,
        }
        match next {
            Some(next) => self.slot_mut(next).previous = previous,
            None => self.queues[queue].back = previous,
        }
        self.queues[queue].length -= 1;
    }

    fn slot(&self, place: Place) -> &Slot<K, V> {
        &self.slots[usize::from(place.0)]
    }

    fn slot_mut(&mut self, place: Place) -> &mut Slot<K, V> {
        &mut self.slots[usize::from(place.0)]
    }
}

impl<K, V, const QUEUES: usize> Index<Place> for Table<K, V, QUEUES> {
    type Output = V;

    fn index(&self, place: Place) -> &V {
        &self.slots[usize::from(place.0)].value
    }
}

impl<K, V, const QUEUES: usize> IndexMut<Place> for Table<K, V, QUEUES> {
    fn index_mut(&mut self, place: Place) -> &mut V {
        &mut self.slots[usize::from(place.0)].value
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
        let mut table: Table<u64, u64, 3> = Table::new(40, random.secret());
        let allocated = table.index.allocation_size();
        let mut model: [Vec<u64>; 3] = Default::default();
        for _ in 0..50_000 {
            let (key, queue) = (random.next() % 40, random.next() as usize % 3);
            let found = table.find(&key);
            assert_eq!(
                found.is_some(),
                model.iter().any(|keys| keys.contains(&key))
            );
            model
                .iter_mut()
                .for_each(|keys| keys.retain(|&other| other != key));
            match found {
                Some(place) if queue == 0 => assert_eq!(table.remove(place), key + 1),
                Some(place) => {
                    table.requeue(place, queue);
                    model[queue].push(key);
                }
                None => {
                    let place = table.insert(key, queue);
                    table[place] += key + 1;
                    model[queue].push(key);
                }
            }
            for (queue, keys) in model.iter().enumerate() {
                assert_eq!(table.length(queue), keys.len());
                assert_eq!(
                    table.front(queue).map(|place| table.key(place)),
                    keys.first().copied()
                );
            }
        }
        assert!(table.slots.len() <= 40);
        assert_eq!(table.index.allocation_size(), allocated);
    }
}
