//! The scheduler. It is one task of the kernel, so threads run between receiving and sending.
//!
//! Ready threads take turns until all of them wait, or an interrupt comes. The timer bounds that
//! by [`SLICE`], so the network and the kernel's other tasks go on whatever a thread does.

use crate::cpu::context;
use crate::cpu::stack::Stack;
use crate::cpu::tls::Storage;
use crate::errno::Result;
use crate::shared::Shared;
use crate::sorted::SortedMap;
use alloc::collections::VecDeque;
use alloc::rc::Rc;
use core::cell::{Cell, RefCell};
use eyot_kernel::platform;
use eyot_kernel::time::{self, Duration, Instant};
use x86_64::instructions::interrupts;

const SLICE: Duration = Duration::from_millis(4);

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// Running, or queued to run.
    Ready,
    Parked,
    Ended,
}

pub struct Thread {
    pub id: usize,
    pub stack: Stack,
    storage: Storage,
    state: Cell<State>,
    stack_pointer: Cell<usize>,
}

struct Scheduler {
    ready: RefCell<VecDeque<Rc<Thread>>>,
    /// By deadline, and then by id. Each thread takes itself out when it runs again.
    sleeping: RefCell<SortedMap<(Instant, usize), Rc<Thread>>>,
    current: RefCell<Option<Rc<Thread>>>,
    /// It goes behind the threads that the kernel's next turn wakes.
    preempted: Cell<Option<Rc<Thread>>>,
    stack_pointer: Cell<usize>,
    is_halted: Cell<bool>,
}

static SCHEDULER: Shared<Scheduler> = Shared(Scheduler {
    ready: RefCell::new(VecDeque::new()),
    sleeping: RefCell::new(SortedMap::new()),
    current: RefCell::new(None),
    preempted: Cell::new(None),
    stack_pointer: Cell::new(0),
    is_halted: Cell::new(false),
});

/// Makes a thread that will call `start`, inside the gate.
pub fn spawn(id: usize, stack_size: usize, start: extern "C" fn() -> !) -> Result<Rc<Thread>> {
    let stack = Stack::new(stack_size)?;
    // SAFETY: the stack is new, and its end is aligned as its header is.
    let stack_pointer: usize = unsafe { context::prepare(stack.range().end as *mut usize, start) };
    let thread = Rc::new(Thread {
        id,
        stack,
        storage: Storage::new(id)?,
        state: Cell::new(State::Ready),
        stack_pointer: Cell::new(stack_pointer),
    });
    SCHEDULER.ready.borrow_mut().push_back(thread.clone());
    Ok(thread)
}

/// Runs threads for one slice at most, and returns when the next is due.
pub fn run_slice() -> Option<Instant> {
    let now: Instant = time::now();
    let is_due = |entry: &&((Instant, usize), Rc<Thread>)| entry.0.0 <= now;
    for (_, thread) in SCHEDULER
        .sleeping
        .borrow()
        .entries()
        .iter()
        .take_while(is_due)
    {
        unpark(thread);
    }
    SCHEDULER
        .ready
        .borrow_mut()
        .extend(SCHEDULER.preempted.take());
    while let Some(thread) = take_ready() {
        platform::arm_timer(now + SLICE, now);
        run(&thread);
        let is_ready = thread.state.get() == State::Ready;
        if platform::finish_interrupt() {
            SCHEDULER.preempted.set(is_ready.then_some(thread));
            return Some(now);
        }
        SCHEDULER
            .ready
            .borrow_mut()
            .extend(is_ready.then_some(thread));
    }
    SCHEDULER
        .sleeping
        .borrow()
        .entries()
        .first()
        .map(|((deadline, _), _)| *deadline)
}

fn take_ready() -> Option<Rc<Thread>> {
    SCHEDULER
        .ready
        .borrow_mut()
        .pop_front()
        .filter(|_| !SCHEDULER.is_halted.get())
}

fn run(thread: &Rc<Thread>) {
    SCHEDULER.current.replace(Some(thread.clone()));
    thread.storage.activate();
    interrupts::enable();
    // SAFETY: a thread is queued once, after its stack pointer was prepared or saved.
    unsafe { context::switch(SCHEDULER.stack_pointer.as_ptr(), thread.stack_pointer.get()) };
    interrupts::disable();
    SCHEDULER.current.take();
}

pub fn current() -> Rc<Thread> {
    SCHEDULER
        .current
        .borrow()
        .clone()
        .expect("only a thread makes calls")
}

/// Returns to the scheduler, which runs this thread again once it is ready.
fn suspend(state: State) {
    // No count of the thread may stay on its own stack, which might never run again.
    let save: *mut usize = {
        let thread: Rc<Thread> = current();
        thread.state.set(state);
        thread.stack_pointer.as_ptr()
    };
    // SAFETY: `run` saved its stack pointer to switch here, and keeps the thread alive.
    unsafe { context::switch(save, SCHEDULER.stack_pointer.get()) };
}

pub fn yield_now() {
    suspend(State::Ready);
}

/// A call that may take long does this between its steps.
pub fn yield_if_interrupted() {
    if platform::has_interrupt() {
        yield_now();
    }
}

/// Waits for [`unpark`] or `deadline`. Returns false, at once, if that has already passed.
pub fn park(deadline: Option<Instant>) -> bool {
    let Some(deadline) = deadline else {
        suspend(State::Parked);
        return true;
    };
    if deadline <= time::now() {
        return false;
    }
    let thread: Rc<Thread> = current();
    let key: (Instant, usize) = (deadline, thread.id);
    SCHEDULER.sleeping.borrow_mut().insert(key, thread);
    suspend(State::Parked);
    SCHEDULER.sleeping.borrow_mut().remove(&key);
    true
}

pub fn unpark(thread: &Rc<Thread>) {
    if thread.state.get() == State::Parked {
        thread.state.set(State::Ready);
        SCHEDULER.ready.borrow_mut().push_back(thread.clone());
    }
}

pub fn has_ready() -> bool {
    !SCHEDULER.ready.borrow().is_empty()
}

pub fn sleep_until(deadline: Option<Instant>) {
    while park(deadline) {}
}

/// Ends the running thread.
pub fn end_thread() -> ! {
    suspend(State::Ended);
    unreachable!("a thread that has ended is never queued")
}

/// Lets no thread run again, once the running one has ended.
pub fn halt() {
    SCHEDULER.is_halted.set(true);
}

/// The time after `duration`, rounded up; `None` if that is too far away to come.
pub fn deadline_after(duration: Duration) -> Option<Instant> {
    let micros = u64::try_from(duration.as_nanos().div_ceil(1000)).ok()?;
    let deadline: u64 = time::now().as_micros().checked_add(micros)?;
    (deadline < 1 << 60).then_some(Instant::from_micros(deadline))
}
