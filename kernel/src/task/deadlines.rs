//! A priority queue of deadlines.

use crate::paged_array::PagedArray;
use eyot_net::Instant;

/// Holds at most one deadline for each key. Keys are indexes, so they should be small.
pub(super) struct DeadlineHeap {
    /// A binary min-heap at places `1..=length`.
    heap: PagedArray<(Instant, u32)>,
    length: usize,
    /// Each key's place in the heap, or zero.
    places: PagedArray<u32>,
}

impl DeadlineHeap {
    pub const fn new() -> Self {
        Self {
            heap: PagedArray::new(),
            length: 0,
            places: PagedArray::new(),
        }
    }

    #[inline]
    pub fn first(&self) -> Option<(Instant, u32)> {
        (self.length > 0).then(|| self.heap[1])
    }

    /// Makes sure that `key` is due at `deadline` or before.
    #[inline]
    pub fn set(&mut self, key: u32, deadline: Instant) {
        let place: usize = *self.places.entry(key as usize) as usize;
        if place == 0 {
            self.length += 1;
            self.sift_up(self.length, (deadline, key));
        } else if deadline < self.heap[place].0 {
            self.sift_up(place, (deadline, key));
        }
    }

    #[inline]
    pub fn take_due(&mut self, now: Instant) -> Option<u32> {
        let (_, key) = self.first().filter(|(deadline, _)| *deadline <= now)?;
        self.remove(key);
        Some(key)
    }

    pub fn remove(&mut self, key: u32) {
        let place: usize = self
            .places
            .get(key as usize)
            .map_or(0, |place| *place as usize);
        if place == 0 {
            return;
        }
        let last: (Instant, u32) = self.heap[self.length];
        self.length -= 1;
        if last < self.heap[place] {
            self.sift_up(place, last);
        } else {
            self.sift_down(place, last);
        }
        self.places[key as usize] = 0;
    }

    /// Keeps only the keys that are `wanted`, and frees the memory of the others.
    pub fn retain(&mut self, wanted: &dyn Fn(u32) -> bool) {
        let old: PagedArray<(Instant, u32)> = core::mem::replace(&mut self.heap, PagedArray::new());
        self.places = PagedArray::new();
        for place in 1..=core::mem::take(&mut self.length) {
            let (deadline, key): (Instant, u32) = old[place];
            if wanted(key) {
                self.set(key, deadline);
            }
        }
    }

    fn sift_up(&mut self, mut place: usize, entry: (Instant, u32)) {
        while place > 1 && entry < self.heap[place / 2] {
            self.put(place, self.heap[place / 2]);
            place /= 2;
        }
        self.put(place, entry);
    }

    fn sift_down(&mut self, mut place: usize, entry: (Instant, u32)) {
        while let Some(child) = self.earlier_child(place)
            && self.heap[child] < entry
        {
            self.put(place, self.heap[child]);
            place = child;
        }
        self.put(place, entry);
    }

    fn earlier_child(&self, place: usize) -> Option<usize> {
        (2 * place..=self.length.min(2 * place + 1)).min_by_key(|child| self.heap[*child])
    }

    fn put(&mut self, place: usize, entry: (Instant, u32)) {
        *self.heap.entry(place) = entry;
        self.places[entry.1 as usize] = place as u32;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use alloc::collections::BTreeMap;

    #[test]
    fn alarms_fire_as_in_a_plain_map() {
        let mut alarms = DeadlineHeap::new();
        let mut model = BTreeMap::<u32, Instant>::new();
        let mut state = 1_u64;
        let mut random = |limit: u64| {
            state = state.wrapping_mul(6364136223846793005).wrapping_add(1);
            (state >> 33) % limit
        };
        for tick in 0..20_000 {
            let task = random(200) as u32;
            let deadline = Instant::from_micros(tick + random(500));
            alarms.set(task, deadline);
            let earliest = model.entry(task).or_insert(deadline);
            *earliest = deadline.min(*earliest);
            if random(4) == 0 {
                let cancelled = random(200) as u32;
                alarms.remove(cancelled);
                model.remove(&cancelled);
            }
            let now = Instant::from_micros(tick);
            while let Some(task) = alarms.take_due(now) {
                assert_eq!(model.remove(&task), Some(now));
            }
            assert_eq!(
                alarms.first().map(|(deadline, _)| deadline),
                model.values().min().copied()
            );
            assert_eq!(alarms.length, model.len());
        }
    }
}
