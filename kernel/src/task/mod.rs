//! The executor: tasks, the order in which they run, and their timers.

mod alarms;
mod deadlines;
mod join;
mod scheduler;
#[cfg(test)]
mod tests;
mod waker;

pub use join::{JoinHandle, spawn};

use crate::machine::local::local;
use alarms::Alarms;
use core::cell::{Cell, RefCell};
use core::future::poll_fn;
use core::task::{Context, Poll, Waker};
use eyot_net::Instant;
use scheduler::{Scheduler, TaskId, with_scheduler};

/// The most tasks that run, or are woken by timers, before the NIC gets its turn again.
const TASKS_PER_TURN: usize = 256;
/// The socket calls that a task may make before it must let the others run.
const CALLS_PER_POLL: u8 = 64;

/// No borrow here is held while a task runs or is dropped, since either may call back in.
struct Executor {
    alarms: RefCell<Alarms>,
    /// The running task.
    current: Cell<Option<TaskId>>,
    calls_left: Cell<u8>,
    turn_began: Cell<Instant>,
}

local! {
    static EXECUTOR: Executor = Executor {
        alarms: RefCell::new(Alarms::new()),
        current: Cell::new(None),
        calls_left: Cell::new(0),
        turn_began: Cell::new(Instant::ZERO),
    };
}

/// Fires the timers that are due, and runs each woken task once. Returns whether any ran.
///
/// A task that is woken meanwhile waits for the next turn. But if one is spawned, as for a new
/// connection, a second pass runs it, so that its reply can carry the request's ACK.
#[inline]
pub(crate) fn run_turn(now: Instant) -> bool {
    EXECUTOR.with(|executor| {
        executor.turn_began.set(now);
        executor.fire_alarms(now);
        let (mut count, spawned): (usize, u32) =
            (0, with_scheduler(|scheduler| scheduler.spawned()));
        for _ in 0..2 {
            let ready: usize = with_scheduler(|scheduler| scheduler.ready());
            let pass: usize = ready.min(TASKS_PER_TURN - count);
            (0..pass).for_each(|_| executor.run_next());
            count += pass;
            if with_scheduler(|scheduler| scheduler.spawned()) == spawned {
                break;
            }
        }
        if with_scheduler(Scheduler::trim) {
            executor.forget_finished();
        }
        count > 0
    })
}

impl Executor {
    #[inline]
    fn fire_alarms(&self, now: Instant) {
        for _ in 0..TASKS_PER_TURN {
            let Some(task) = self.alarms.borrow_mut().take_due(now) else {
                break;
            };
            with_scheduler(|scheduler| scheduler.wake(task));
        }
        for _ in 0..TASKS_PER_TURN {
            let Some(waker) = self.alarms.borrow_mut().take_due_nested(now) else {
                break;
            };
            waker.wake();
        }
    }

    #[cold]
    fn forget_finished(&self) {
        self.alarms
            .borrow_mut()
            .retain(|task| !with_scheduler(|scheduler| scheduler.is_finished(task)));
        join::trim();
    }

    #[inline]
    fn run_next(&self) {
        let Some(mut running) = with_scheduler(Scheduler::take_next) else {
            return;
        };
        self.current.set(Some(running.id));
        self.calls_left.set(CALLS_PER_POLL);
        if running.aborted || running.task.as_mut().poll(running.id).is_ready() {
            drop(running.task);
            join::finish(running.id);
        } else {
            with_scheduler(|scheduler| scheduler.put_back(running));
        }
    }
}

/// Calls `turns`, which runs other tasks, from inside the running task, and then restores that one.
pub(crate) fn run_nested<R>(turns: impl FnOnce() -> R) -> R {
    let caller: Option<TaskId> = EXECUTOR.with(|executor| executor.current.get());
    let result: R = turns();
    EXECUTOR.with(|executor| {
        executor.current.set(caller);
        executor.calls_left.set(CALLS_PER_POLL);
    });
    // The nested turns discarded any wake-up of the caller, as they could not poll it.
    if let Some(task) = caller {
        with_scheduler(|scheduler| scheduler.wake(task));
    }
    result
}

/// Whether a task is waiting for its turn.
pub(crate) fn is_ready() -> bool {
    with_scheduler(|scheduler| scheduler.ready() > 0)
}

pub(crate) fn count() -> usize {
    with_scheduler(|scheduler| scheduler.count())
}

pub(crate) fn next_deadline() -> Option<Instant> {
    EXECUTOR.with(|executor| executor.alarms.borrow().next_deadline())
}

#[inline]
pub(crate) fn turn_began() -> Instant {
    EXECUTOR.with(|executor| executor.turn_began.get())
}

/// Wakes every task, and every part of one that waits for a timer.
pub(crate) fn wake_all() {
    with_scheduler(Scheduler::wake_all);
    let never = Instant::from_micros(u64::MAX);
    while let Some(waker) =
        EXECUTOR.with(|executor| executor.alarms.borrow_mut().take_due_nested(never))
    {
        waker.wake();
    }
}

/// Aborts every task but the running one. Each is dropped at its next turn.
pub(crate) fn abort_others() {
    let current: Option<TaskId> = EXECUTOR.with(|executor| executor.current.get());
    with_scheduler(|scheduler| scheduler.abort_all_but(current));
}

/// Counts a socket call, and makes the task yield once it has made `CALLS_PER_POLL`.
#[inline]
pub(crate) fn poll_call_budget(context: &Context<'_>) -> Poll<()> {
    EXECUTOR.with(|executor| match executor.calls_left.get().checked_sub(1) {
        Some(left) => {
            executor.calls_left.set(left);
            Poll::Ready(())
        }
        None => {
            context.waker().wake_by_ref();
            Poll::Pending
        }
    })
}

/// Lets other tasks and the network run, then goes on.
pub fn yield_now() -> impl Future<Output = ()> {
    let mut yielded = false;
    poll_fn(move |context| {
        if core::mem::replace(&mut yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
}

/// A request to be woken at a deadline.
///
/// With the task's own waker nothing is stored for it: the task has one entry in the timer heap,
/// which holds its earliest deadline, and each poll renews it. Only an alarm whose waker was made
/// by a combinator has an entry of its own, found by `id`.
#[derive(Debug)]
pub(crate) struct Alarm {
    deadline: Instant,
    id: Option<alarms::AlarmId>,
}

impl Alarm {
    pub const fn new(deadline: Instant) -> Self {
        let id: Option<alarms::AlarmId> = None;
        Self { deadline, id }
    }

    pub const fn deadline(&self) -> Instant {
        self.deadline
    }

    #[inline]
    pub fn set(&mut self, waker: &Waker) {
        if let Some(task) = self.set_if_nested(waker) {
            EXECUTOR.with(|executor| executor.alarms.borrow_mut().set(task, self.deadline));
        }
    }

    /// Sets the alarm if `waker` is a combinator's. Otherwise returns the task whose waker it is.
    #[inline]
    pub fn set_if_nested(&mut self, waker: &Waker) -> Option<TaskId> {
        EXECUTOR.with(|executor| match executor.current.get() {
            Some(task) if waker::task(waker) == Some(task) => Some(task),
            _ => {
                let alarms: &mut Alarms = &mut executor.alarms.borrow_mut();
                self.id = Some(alarms.set_nested(self.id, self.deadline, waker));
                None
            }
        })
    }
}

impl Drop for Alarm {
    #[inline]
    fn drop(&mut self) {
        if let Some(id) = self.id {
            EXECUTOR.with(|executor| executor.alarms.borrow_mut().cancel(id));
        }
    }
}
