//! Who is told when a file's readiness changes.

use crate::errno::Result;
use crate::thread::WaitList;
use alloc::rc::{Rc, Weak};
use alloc::vec::Vec;
use core::cell::RefCell;
use eyot_kernel::time::Instant;

/// A set of `EPOLL` flags. Those of `poll` have the same values.
pub type Events = u32;

pub const IN: Events = libc::EPOLLIN as Events;
pub const OUT: Events = libc::EPOLLOUT as Events;
pub const ERR: Events = libc::EPOLLERR as Events;
pub const HUP: Events = libc::EPOLLHUP as Events;
pub const RDHUP: Events = libc::EPOLLRDHUP as Events;

pub const fn when(condition: bool, events: Events) -> Events {
    if condition { events } else { 0 }
}

pub trait Watcher {
    /// It must not call the stack, which may be lent at the time.
    fn notify(self: Rc<Self>, events: Events);
}

#[derive(Default)]
pub struct Waiters {
    pub threads: WaitList,
    watchers: RefCell<Vec<Weak<dyn Watcher>>>,
}

impl Waiters {
    /// Tells `watcher` of every change for as long as it lives.
    pub fn add(&self, watcher: Weak<dyn Watcher>) {
        let watchers: &mut Vec<Weak<dyn Watcher>> = &mut self.watchers.borrow_mut();
        watchers.retain(|other| other.strong_count() > 0);
        watchers.push(watcher);
    }

    /// Repeats `attempt` after each change for as long as it gives `EAGAIN`, or until `deadline`.
    #[inline]
    pub fn retry_until<T>(
        &self,
        deadline: Option<Instant>,
        mut attempt: impl FnMut() -> Result<T>,
    ) -> Result<T> {
        let finished = || Some(attempt()).filter(|result| !matches!(result, Err(libc::EAGAIN)));
        self.threads
            .wait_for(deadline, finished)
            .unwrap_or(Err(libc::EAGAIN))
    }

    /// Says that `events` may have become true.
    pub fn notify(&self, events: Events) {
        self.threads.wake_all();
        for watcher in self.watchers.borrow().iter().filter_map(Weak::upgrade) {
            watcher.notify(events);
        }
    }
}
