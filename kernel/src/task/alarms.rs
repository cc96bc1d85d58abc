//! When each task wants to be woken.
//!
//! An alarm only ever moves earlier, and is never cancelled. A timeout that is renewed for each
//! request therefore costs one comparison; the old alarm fires once, early, and is set again.

use super::scheduler::TaskId;
use crate::paged_array::PagedArray;
use alloc::collections::BTreeMap;
use core::num::NonZero;
use core::task::Waker;
use eyot_net::Instant;

/// Tells apart the nested alarms that have the same deadline.
pub(super) type AlarmId = NonZero<u64>;

pub(super) struct Alarms {
    /// A binary heap at places `1..=length`, with at most one entry for each task.
    heap: PagedArray<(Instant, TaskId)>,
    length: usize,
    /// Each task's place in the heap, or zero.
    places: PagedArray<u32>,
    /// Alarms whose wakers were made by a combinator inside a task.
    nested: BTreeMap<(Instant, AlarmId), Waker>,
    last_id: AlarmId,
}

impl Alarms {
    pub const fn new() -> Self {
        Self {
            heap: PagedArray::new(),
            length: 0,
            places: PagedArray::new(),
            nested: BTreeMap::new(),
            last_id: AlarmId::MIN,
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let nested: Option<Instant> = self.nested.first_key_value().map(|(key, _)| key.0);
        self.first()
            .map(|(deadline, _)| deadline)
            .into_iter()
            .chain(nested)
            .min()
    }

    fn first(&self) -> Option<(Instant, TaskId)> {
        (self.length > 0).then(|| self.heap[1])
    }

    /// Makes sure that `task` is woken at `deadline` or before.
    #[inline]
    pub fn set(&mut self, task: TaskId, deadline: Instant) {
        let place: usize = *self.places.entry(task.index()) as usize;
        if place == 0 {
            self.length += 1;
            self.sift_up(self.length, (deadline, task));
        } else if deadline < self.heap[place].0 {
            self.sift_up(place, (deadline, task));
        }
    }

    pub fn take_due(&mut self, now: Instant) -> Option<TaskId> {
        let (_, task) = self.first().filter(|(deadline, _)| *deadline <= now)?;
        let last: (Instant, TaskId) = self.heap[self.length];
        self.length -= 1;
        self.sift_down(1, last);
        self.places[task.index()] = 0;
        Some(task)
    }

    /// Drops the alarms of other tasks than those `wanted`, and frees their memory.
    pub fn retain(&mut self, wanted: impl Fn(TaskId) -> bool) {
        let old: PagedArray<(Instant, TaskId)> =
            core::mem::replace(&mut self.heap, PagedArray::new());
        self.places = PagedArray::new();
        for place in 1..=core::mem::take(&mut self.length) {
            let (deadline, task): (Instant, TaskId) = old[place];
            if wanted(task) {
                self.set(task, deadline);
            }
        }
    }

    fn sift_up(&mut self, mut place: usize, entry: (Instant, TaskId)) {
        while place > 1 && entry < self.heap[place / 2] {
            self.put(place, self.heap[place / 2]);
            place /= 2;
        }
        self.put(place, entry);
    }

    fn sift_down(&mut self, mut place: usize, entry: (Instant, TaskId)) {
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

    fn put(&mut self, place: usize, entry: (Instant, TaskId)) {
        *self.heap.entry(place) = entry;
        self.places[entry.1.index()] = place as u32;
    }

    /// Sets a nested alarm, in place of the one that `id` names.
    #[cold]
    pub fn set_nested(&mut self, id: Option<AlarmId>, due: Instant, waker: &Waker) -> AlarmId {
        self.last_id = self.last_id.saturating_add(1);
        let id: AlarmId = id.unwrap_or(self.last_id);
        self.nested.insert((due, id), waker.clone());
        id
    }

    #[cold]
    pub fn cancel(&mut self, id: AlarmId, deadline: Instant) -> Option<Waker> {
        self.nested.remove(&(deadline, id))
    }

    pub fn take_due_nested(&mut self, now: Instant) -> Option<Waker> {
        let first = self
            .nested
            .first_entry()
            .filter(|first| first.key().0 <= now)?;
        Some(first.remove())
    }

    pub fn take_all_nested(&mut self) -> impl Iterator<Item = Waker> + use<> {
        core::mem::take(&mut self.nested).into_values()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn alarms_fire_as_in_a_plain_map() {
        let mut alarms = Alarms::new();
        let mut model = BTreeMap::<TaskId, Instant>::new();
        let mut state = 1_u64;
        let mut random = |limit: u64| {
            state = state.wrapping_mul(6364136223846793005).wrapping_add(1);
            (state >> 33) % limit
        };
        for tick in 0..20_000 {
            let task = TaskId(random(200) as u32);
            let deadline = Instant::from_micros(tick + random(500));
            alarms.set(task, deadline);
            let earliest = model.entry(task).or_insert(deadline);
            *earliest = deadline.min(*earliest);
            let now = Instant::from_micros(tick);
            while let Some(task) = alarms.take_due(now) {
                assert_eq!(model.remove(&task), Some(now));
            }
            assert_eq!(alarms.next_deadline(), model.values().min().copied());
            assert_eq!(alarms.length, model.len());
        }
    }
}
