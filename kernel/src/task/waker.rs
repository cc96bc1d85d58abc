//! A task's waker is its number, so making, cloning and dropping one cost nothing.

#![allow(unsafe_code)]

use super::scheduler::{TaskId, with_scheduler};
use core::ptr;
use core::task::{RawWaker, RawWakerVTable, Waker};

static VTABLE: RawWakerVTable = RawWakerVTable::new(clone, wake, wake, drop);

#[inline]
pub(super) fn of(task: TaskId) -> Waker {
    // SAFETY: no function of the table follows the pointer or owns anything, and each reaches only
    // the scheduler, which belongs to the one CPU that there is.
    unsafe { Waker::new(ptr::without_provenance(task.index()), &VTABLE) }
}

/// The task that `waker` wakes, unless a combinator made it.
#[inline]
pub(super) fn task(waker: &Waker) -> Option<TaskId> {
    ptr::eq(waker.vtable(), &VTABLE).then(|| TaskId(waker.data().addr() as u32))
}

fn clone(task: *const ()) -> RawWaker {
    RawWaker::new(task, &VTABLE)
}

#[inline]
fn wake(task: *const ()) {
    with_scheduler(|scheduler| scheduler.wake(TaskId(task.addr() as u32)));
}
