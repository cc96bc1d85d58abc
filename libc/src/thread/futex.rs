//! Waiting on an address, from which every lock is built.

use super::scheduler::{self, Thread};
use crate::errno::{Result, require};
use crate::shared::Shared;
use crate::sorted::SortedMap;
use alloc::rc::Rc;
use core::cell::{Cell, RefCell};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use eyot_kernel::time::Instant;

/// An address, and a ticket that keeps its waiters in the order of their coming.
type Key = (usize, u64);

static WAITING: Shared<RefCell<SortedMap<Key, Rc<Thread>>>> =
    Shared(RefCell::new(SortedMap::new()));
static NEXT_TICKET: Shared<Cell<u64>> = Shared(Cell::new(1));

/// Waits for [`wake`], if `word` still holds `expected`.
pub fn wait(word: &AtomicU32, expected: u32, deadline: Option<Instant>) -> Result<()> {
    require(word.load(Relaxed) == expected, libc::EAGAIN)?;
    let key: Key = (
        word.as_ptr().addr(),
        NEXT_TICKET.replace(NEXT_TICKET.get() + 1),
    );
    WAITING.borrow_mut().insert(key, scheduler::current());
    while scheduler::park(deadline) {
        if WAITING.borrow().get(&key).is_none() {
            return Ok(());
        }
    }
    WAITING.borrow_mut().remove(&key);
    Err(libc::ETIMEDOUT)
}

/// Wakes up to `limit` threads, and returns how many. The word may have been freed.
pub fn wake(word: *const AtomicU32, limit: usize) -> usize {
    let waiting: &mut SortedMap<Key, Rc<Thread>> = &mut WAITING.borrow_mut();
    let wake_next = |_| {
        let (key, _) = waiting
            .after(&(word.addr(), 0))
            .filter(|(key, _)| key.0 == word.addr())?;
        waiting.remove(&{ *key }).inspect(scheduler::unpark)
    };
    (0..limit).map_while(wake_next).count()
}
