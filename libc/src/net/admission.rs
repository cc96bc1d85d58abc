//! Whether the program is given another connection.
//!
//! A program allocates for each connection, and aborts if that fails. So there is a limit, which
//! follows from the heap. At the limit the connection that has been idle longest is reset for the
//! new one, as the stack does for itself. If none is idle, the new one waits in the backlog.

use super::connection::Connection;
use super::remote::{self, Remote};
use crate::errno::warn_once;
use crate::file::{IN, Waiters};
use crate::shared::Shared;
use alloc::rc::{Rc, Weak};
use alloc::vec::Vec;
use core::cell::{Cell, RefCell};
use core::cmp::Reverse;
use eyot_kernel::platform;
use eyot_kernel::time::{self, Duration, Instant};

/// About twice what hyper and Tokio take for a connection.
const HEAP_PER_CONNECTION: usize = 48 << 10;
/// A connection that has moved data within this time is not reset for another.
const MIN_IDLE: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_millis(50);
/// One part in this many of the heap is kept from the stack's buffers, for the program.
const RESERVE_SHARE: usize = 8;

struct Admission {
    limit: Cell<usize>,
    /// The listeners that hold a connection back.
    paused: RefCell<Vec<Rc<Waiters>>>,
    /// Until then, `candidates` is not made again.
    retry_at: Cell<Instant>,
    /// Connections that were idle, the longest last.
    candidates: RefCell<Vec<Weak<Remote>>>,
}

static ADMISSION: Shared<Admission> = Shared(Admission {
    limit: Cell::new(0),
    paused: RefCell::new(Vec::new()),
    retry_at: Cell::new(Instant::ZERO),
    candidates: RefCell::new(Vec::new()),
});

pub fn init() {
    let heap: usize = eyot_kernel::heap_size();
    ADMISSION
        .limit
        .set((heap - heap / RESERVE_SHARE) / HEAP_PER_CONNECTION);
    platform::widen_reserve(heap / RESERVE_SHARE);
}

fn has_room() -> bool {
    remote::count() < ADMISSION.limit.get() && !platform::is_heap_low()
}

/// Whether a waiting connection may be accepted now. If not, `listener` is notified later.
pub(super) fn admit(listener: &Rc<Waiters>) -> bool {
    if has_room() {
        return true;
    }
    let paused: &mut Vec<Rc<Waiters>> = &mut ADMISSION.paused.borrow_mut();
    if !paused.iter().any(|other| Rc::ptr_eq(other, listener)) {
        paused.push(listener.clone());
    }
    false
}

/// Makes room for paused listeners, and wakes them. Returns when to do so again.
pub fn resume_listeners() -> Option<Instant> {
    if ADMISSION.paused.borrow().is_empty() {
        return None;
    }
    let now: Instant = time::now();
    if has_room() {
        ADMISSION
            .paused
            .take()
            .iter()
            .for_each(|listener| listener.notify(IN));
        return None;
    }
    warn_once!(
        "memory is short with {} connections, so idle ones make way for new ones; -m gives more",
        remote::count()
    );
    if let Some(idle) = longest_idle(now) {
        idle.abort();
    }
    Some(now + RETRY_INTERVAL)
}

fn longest_idle(now: Instant) -> Option<Rc<Remote>> {
    let is_idle = |remote: &Rc<Remote>| {
        remote.was_accepted && remote.last_used.get() + MIN_IDLE <= now && remote.error().is_none()
    };
    let candidates: &mut Vec<Weak<Remote>> = &mut ADMISSION.candidates.borrow_mut();
    if candidates.is_empty() && ADMISSION.retry_at.get() <= now {
        ADMISSION.retry_at.set(now + RETRY_INTERVAL);
        let mut idle: Vec<Rc<Remote>> = remote::all();
        idle.retain(is_idle);
        idle.sort_unstable_by_key(|remote| Reverse(remote.last_used.get()));
        candidates.extend(idle.iter().map(Rc::downgrade));
    }
    core::iter::from_fn(|| candidates.pop())
        .filter_map(|remote| remote.upgrade())
        .find(is_idle)
}
