//! When each task wants to be woken.
//!
//! A task's alarm only ever moves earlier, and is never cancelled. A timeout that is renewed for
//! each request therefore costs one comparison; the old alarm fires once, early, and is set again.
//!
//! A *nested* alarm has a waker that a combinator made inside a task. It is stored by itself, from
//! when it is first set until it is cancelled.

use super::deadlines::DeadlineHeap;
use super::scheduler::TaskId;
use crate::paged_array::PagedArray;
use core::task::Waker;
use eyot_net::Instant;

/// A nested alarm's slot.
#[derive(Clone, Copy, Debug)]
pub(super) struct AlarmId(u32);

#[derive(Default)]
struct Slot {
    /// `None` once the alarm has fired.
    waker: Option<Waker>,
    in_use: bool,
    next_free: Option<AlarmId>,
}

pub(super) struct Alarms {
    tasks: DeadlineHeap,
    nested: DeadlineHeap,
    slots: PagedArray<Slot>,
    slots_in_use: usize,
    first_free: Option<AlarmId>,
    /// Where to look for a free slot when the list that starts at `first_free` is empty.
    next_to_scan: u32,
}

impl Alarms {
    pub const fn new() -> Self {
        Self {
            tasks: DeadlineHeap::new(),
            nested: DeadlineHeap::new(),
            slots: PagedArray::new(),
            slots_in_use: 0,
            first_free: None,
            next_to_scan: 0,
        }
    }

    #[inline]
    pub fn next_deadline(&self) -> Option<Instant> {
        match (self.tasks.first(), self.nested.first()) {
            (Some((task, _)), Some((nested, _))) => Some(task.min(nested)),
            (task, nested) => Some(task.or(nested)?.0),
        }
    }

    /// Makes sure that `task` is woken at `deadline` or before.
    #[inline]
    pub fn set(&mut self, task: TaskId, deadline: Instant) {
        self.tasks.set(task.0, deadline);
    }

    #[inline]
    pub fn take_due(&mut self, now: Instant) -> Option<TaskId> {
        self.tasks.take_due(now).map(TaskId)
    }

    /// Keeps only the alarms of the tasks that are `wanted`, and frees the memory of the others.
    pub fn retain(&mut self, wanted: impl Fn(TaskId) -> bool) {
        self.tasks.retain(&|key| wanted(TaskId(key)));
    }

    /// Sets a nested alarm: the one that `id` names, or else a new one.
    #[cold]
    pub fn set_nested(&mut self, id: Option<AlarmId>, due: Instant, waker: &Waker) -> AlarmId {
        let id: AlarmId = id.unwrap_or_else(|| self.take_slot());
        self.slots[id.0 as usize].waker = Some(waker.clone());
        self.nested.set(id.0, due);
        id
    }

    fn take_slot(&mut self) -> AlarmId {
        let id: AlarmId = self.first_free.unwrap_or_else(|| self.find_slot());
        let slot: &mut Slot = &mut self.slots[id.0 as usize];
        slot.in_use = true;
        self.first_free = slot.next_free.take();
        self.slots_in_use += 1;
        self.slots.record_use(self.slots_in_use);
        id
    }

    fn find_slot(&mut self) -> AlarmId {
        while self.slots.entry(self.next_to_scan as usize).in_use {
            self.next_to_scan += 1;
        }
        // A trim leaves the links of the old free list behind.
        self.slots[self.next_to_scan as usize].next_free = None;
        AlarmId(self.next_to_scan)
    }

    /// Frees a nested alarm, whether or not it has fired. The caller drops the waker, as that may
    /// call back in.
    #[cold]
    pub fn cancel(&mut self, id: AlarmId) -> Option<Waker> {
        self.nested.remove(id.0);
        let slot: &mut Slot = &mut self.slots[id.0 as usize];
        let waker: Option<Waker> = core::mem::take(slot).waker;
        slot.next_free = self.first_free.replace(id);
        self.slots_in_use -= 1;
        if self.slots.should_trim(self.slots_in_use) {
            self.slots.trim(|slot| !slot.in_use);
            self.slots.record_use(self.slots_in_use);
            self.nested.retain(&|_| true);
            (self.first_free, self.next_to_scan) = (None, 0);
        }
        waker
    }

    #[inline]
    pub fn take_due_nested(&mut self, now: Instant) -> Option<Waker> {
        let key: u32 = self.nested.take_due(now)?;
        self.slots[key as usize].waker.take()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use alloc::collections::BTreeMap;

    #[test]
    fn nested_alarms_keep_their_slots_through_trims_and_the_memory_returns() {
        let mut alarms = Alarms::new();
        let mut live = BTreeMap::<u32, Instant>::new();
        let mut dice = eyot_sim::network::Dice::new(1);
        for (added, kept) in [(3000, 40), (500, 300), (20_000, 3), (10, 0)] {
            for _ in 0..added {
                let due = Instant::from_micros(dice.below(1_000_000));
                let id = alarms.set_nested(None, due, Waker::noop());
                assert_eq!(live.insert(id.0, due), None);
            }
            while live.len() > kept {
                let from = dice.below(*live.keys().last().unwrap() as u64 + 1) as u32;
                let id = *live.range(from..).next().unwrap().0;
                live.remove(&id);
                assert!(alarms.cancel(AlarmId(id)).is_some());
            }
            assert_eq!(alarms.next_deadline(), live.values().min().copied());
        }
        let allocated = (0..alarms.slots.end()).filter(|&index| alarms.slots.get(index).is_some());
        assert!(allocated.count() <= 256);
    }
}
