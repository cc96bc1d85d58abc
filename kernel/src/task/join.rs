//! Starting a task, and collecting its result.

use super::scheduler::{Task, TaskId, with_scheduler};
use super::waker;
use crate::machine::local::local;
use crate::paged_array::PagedArray;
use crate::{Error, Result};
use alloc::boxed::Box;
use core::any::Any;
use core::cell::RefCell;
use core::marker::PhantomData;
use core::pin::Pin;
use core::task::{Context, Poll, Waker, ready};

/// What passes between a task and its handle. Most tasks are detached, and never have one.
#[derive(Default)]
struct JoinState {
    output: Option<Box<dyn Any>>,
    waiter: Option<Waker>,
}

local! {
    static JOIN_STATES: RefCell<PagedArray<Option<Box<JoinState>>>> =
        RefCell::new(PagedArray::new());
}

fn with_join_state<R>(id: TaskId, action: impl FnOnce(&mut JoinState) -> R) -> R {
    JOIN_STATES.with(|states| {
        action(
            states
                .borrow_mut()
                .entry(id.index())
                .get_or_insert_default(),
        )
    })
}

impl<F: Future<Output: 'static>> Task for F {
    fn poll(self: Pin<&mut Self>, id: TaskId) -> Poll<()> {
        let waker: Waker = waker::of(id);
        let output: F::Output = ready!(Future::poll(self, &mut Context::from_waker(&waker)));
        if with_scheduler(|scheduler| scheduler.is_held(id)) {
            keep_output(id, Box::new(output));
        }
        Poll::Ready(())
    }
}

fn keep_output(id: TaskId, output: Box<dyn Any>) {
    with_join_state(id, |state| state.output = Some(output));
}

/// Records that a task has ended and been dropped, and tells whoever waits for that.
#[inline]
pub(super) fn finish(id: TaskId) {
    let held: bool = with_scheduler(|scheduler| {
        scheduler.finish(id);
        scheduler.is_held(id)
    });
    if held && let Some(waiter) = with_join_state(id, |state| state.waiter.take()) {
        waiter.wake();
    }
}

pub(super) fn trim() {
    JOIN_STATES.with(|states| states.borrow_mut().trim(Option::is_none));
}

/// Runs `future` as a task of its own. Dropping the handle lets the task run on.
pub fn spawn<F: Future + 'static>(future: F) -> JoinHandle<F::Output> {
    let task: Pin<Box<dyn Task>> = Box::pin(future);
    JoinHandle {
        id: with_scheduler(|scheduler| scheduler.insert(task)),
        output: PhantomData,
    }
}

/// Await this for a task's output, or [`Error::Cancelled`] if it was aborted.
#[derive(Debug)]
pub struct JoinHandle<T> {
    id: TaskId,
    output: PhantomData<*const T>,
}

impl<T> JoinHandle<T> {
    /// Drops the task instead of running it again, unless it has finished.
    pub fn abort(&self) {
        with_scheduler(|scheduler| scheduler.abort(self.id));
    }

    /// Whether the task has ended.
    pub fn is_finished(&self) -> bool {
        with_scheduler(|scheduler| scheduler.is_finished(self.id))
    }
}

impl<T: 'static> Future for JoinHandle<T> {
    type Output = Result<T>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<T>> {
        if !self.is_finished() {
            let waiter: Waker = context.waker().clone();
            with_join_state(self.id, |state| state.waiter.replace(waiter));
            return Poll::Pending;
        }
        let output: Option<Box<T>> = with_join_state(self.id, |state| state.output.take())
            .and_then(|output| output.downcast().ok());
        Poll::Ready(output.map(|output| *output).ok_or(Error::Cancelled))
    }
}

impl<T> Drop for JoinHandle<T> {
    fn drop(&mut self) {
        release(self.id);
    }
}

#[inline]
fn release(id: TaskId) {
    with_scheduler(|scheduler| scheduler.release(id));
    // Dropped only after the borrow has ended: an output may hold handles of its own.
    let _unclaimed: Option<Box<JoinState>> =
        JOIN_STATES.with(|all| all.borrow_mut().get_mut(id.index())?.take());
}
