//! Where tasks are kept, and the queue of those that are ready.

use crate::machine::local::local;
use crate::paged_array::PagedArray;
use alloc::boxed::Box;
use core::cell::RefCell;
use core::pin::Pin;
use core::task::Poll;

local! {
    /// Never borrowed while a task runs or is dropped, since either may call back in.
    static SCHEDULER: RefCell<Scheduler> = RefCell::new(Scheduler::new());
}

#[inline]
pub(super) fn with_scheduler<R>(action: impl FnOnce(&mut Scheduler) -> R) -> R {
    SCHEDULER.with_borrow_mut(action)
}

/// A future of any output. Wrapping it in an `async` block instead would double its size.
pub(super) trait Task {
    fn poll(self: Pin<&mut Self>, id: TaskId) -> Poll<()>;
}

/// A task's slot. Slots are reused, so an old waker may wake a new task, which does no harm.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TaskId(pub u32);

impl TaskId {
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// A slot is free once its task is not `unfinished`, `queued`, or `held` by a `JoinHandle`.
#[derive(Default)]
struct Slot {
    task: Option<Pin<Box<dyn Task>>>,
    /// The slot behind this one, in the queue or among the free.
    next: TaskId,
    queued: bool,
    unfinished: bool,
    held: bool,
    aborted: bool,
}

impl Slot {
    fn is_free(&self) -> bool {
        !(self.unfinished || self.queued || self.held)
    }
}

/// A task that is out of its slot to be polled.
pub(super) struct RunningTask {
    pub id: TaskId,
    pub task: Pin<Box<dyn Task>>,
    pub aborted: bool,
}

pub(super) struct Scheduler {
    slots: PagedArray<Slot>,
    count: usize,
    /// How many tasks there have ever been. It may wrap.
    spawned: u32,
    /// Where to look for a free slot when the list that starts at `first_free` is empty.
    next_to_scan: u32,
    free_count: u32,
    first_free: TaskId,
    first: TaskId,
    last: TaskId,
    ready: usize,
}

impl Scheduler {
    pub const fn new() -> Self {
        Self {
            slots: PagedArray::new(),
            count: 0,
            spawned: 0,
            next_to_scan: 0,
            free_count: 0,
            first_free: TaskId(0),
            first: TaskId(0),
            last: TaskId(0),
            ready: 0,
        }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    #[inline]
    pub fn spawned(&self) -> u32 {
        self.spawned
    }

    pub fn ready(&self) -> usize {
        self.ready
    }

    #[inline]
    pub fn insert(&mut self, task: Pin<Box<dyn Task>>) -> TaskId {
        let id: TaskId = self.reuse_slot().unwrap_or_else(|| self.find_slot());
        self.count += 1;
        self.spawned = self.spawned.wrapping_add(1);
        let slot: &mut Slot = &mut self.slots[id.index()];
        slot.task = Some(task);
        (slot.unfinished, slot.held, slot.aborted) = (true, true, false);
        self.wake(id);
        id
    }

    #[inline]
    fn reuse_slot(&mut self) -> Option<TaskId> {
        self.free_count = self.free_count.checked_sub(1)?;
        let next: TaskId = self.slots[self.first_free.index()].next;
        Some(core::mem::replace(&mut self.first_free, next))
    }

    #[inline]
    fn free_if_unused(&mut self, id: TaskId) {
        let slot: &mut Slot = &mut self.slots[id.index()];
        if slot.is_free() {
            self.count -= 1;
            slot.next = core::mem::replace(&mut self.first_free, id);
            self.free_count += 1;
        }
    }

    fn find_slot(&mut self) -> TaskId {
        loop {
            let id = TaskId(self.next_to_scan);
            self.next_to_scan += 1;
            if self.slots.entry(id.index()).is_free() {
                return id;
            }
        }
    }

    /// Frees unused slots once many tasks have ended. Returns whether it did.
    #[inline]
    pub fn trim(&mut self) -> bool {
        let is_due: bool = self.slots.should_trim(self.count);
        if is_due {
            self.slots.trim(Slot::is_free);
            (self.free_count, self.next_to_scan) = (0, 0);
        }
        self.slots.record_use(self.count);
        is_due
    }

    #[inline]
    pub fn wake(&mut self, id: TaskId) {
        let slot: Option<&mut Slot> = self.slots.get_mut(id.index());
        let Some(slot) = slot.filter(|slot| slot.unfinished && !slot.queued) else {
            return;
        };
        slot.queued = true;
        match self.ready {
            0 => self.first = id,
            _ => self.slots[self.last.index()].next = id,
        }
        self.last = id;
        self.ready += 1;
    }

    pub fn wake_all(&mut self) {
        self.ids().for_each(|id| self.wake(id));
    }

    pub fn abort(&mut self, id: TaskId) {
        if let Some(slot) = self.slots.get_mut(id.index()) {
            slot.aborted = true;
            self.wake(id);
        }
    }

    pub fn abort_all_but(&mut self, kept: Option<TaskId>) {
        self.ids()
            .filter(|id| Some(*id) != kept)
            .for_each(|id| self.abort(id));
    }

    fn ids(&self) -> impl Iterator<Item = TaskId> + use<> {
        (0..self.slots.end() as u32).map(TaskId)
    }

    /// Takes the head of the queue; `None` also if that task has finished since it was woken, or
    /// is in a blocking call.
    #[inline]
    pub fn take_next(&mut self) -> Option<RunningTask> {
        self.ready = self.ready.checked_sub(1)?;
        let id: TaskId = self.first;
        let slot: &mut Slot = &mut self.slots[id.index()];
        self.first = slot.next;
        slot.queued = false;
        if !slot.unfinished {
            self.free_if_unused(id);
            return None;
        }
        Some(RunningTask {
            id,
            task: slot.task.take()?,
            aborted: slot.aborted,
        })
    }

    #[inline]
    pub fn put_back(&mut self, running: RunningTask) {
        self.slots[running.id.index()].task = Some(running.task);
    }

    #[inline]
    pub fn finish(&mut self, id: TaskId) {
        self.slots[id.index()].unfinished = false;
        self.free_if_unused(id);
    }

    /// Notes that the task's `JoinHandle` is gone.
    #[inline]
    pub fn release(&mut self, id: TaskId) {
        self.slots[id.index()].held = false;
        self.free_if_unused(id);
    }

    pub fn is_held(&self, id: TaskId) -> bool {
        self.slots[id.index()].held
    }

    pub fn is_finished(&self, id: TaskId) -> bool {
        self.slots
            .get(id.index())
            .is_none_or(|slot| !slot.unfinished)
    }
}
