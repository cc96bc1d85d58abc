//! epoll. A change only queues an interest: its file is asked for its state when the queue is read.

use super::open::{File, OpenFile};
use super::waiters::{ERR, Events, HUP, IN, Waiters, Watcher, when};
use crate::errno::{Result, require};
use alloc::collections::VecDeque;
use alloc::rc::{Rc, Weak};
use alloc::vec::Vec;
use core::cell::{Cell, RefCell};
use core::ffi::c_int;
use libc::epoll_event;

const EDGE: Events = libc::EPOLLET as Events;
const ONE_SHOT: Events = libc::EPOLLONESHOT as Events;

#[derive(Default)]
pub struct Epoll {
    /// By descriptor. One whose file has been closed stays until that number is added again.
    interests: RefCell<Vec<Option<Rc<Interest>>>>,
    queue: Rc<Queue>,
}

#[derive(Default)]
struct Queue {
    interests: RefCell<VecDeque<Weak<Interest>>>,
    waiters: Waiters,
}

struct Interest {
    file: Weak<OpenFile>,
    queue: Rc<Queue>,
    /// Empty once a one-shot interest has been reported.
    events: Cell<Events>,
    data: Cell<u64>,
    is_queued: Cell<bool>,
}

impl Watcher for Interest {
    fn notify(self: Rc<Self>, events: Events) {
        if events & self.events.get() != 0 && !self.is_queued.replace(true) {
            self.queue
                .interests
                .borrow_mut()
                .push_back(Rc::downgrade(&self));
            self.queue.waiters.notify(IN);
        }
    }
}

impl Interest {
    fn pending(&self) -> Events {
        self.file
            .upgrade()
            .map_or(0, |open| open.file.readiness() & self.events.get())
    }

    fn set(self: Rc<Self>, event: epoll_event) {
        self.events.set(event.events | ERR | HUP);
        self.data.set(event.u64);
        let pending: Events = self.pending();
        self.notify(pending);
    }
}

impl Epoll {
    fn find(&self, descriptor: c_int, file: &Rc<OpenFile>) -> Result<Rc<Interest>> {
        let found: Option<Rc<Interest>> = self
            .interests
            .borrow()
            .get(descriptor as usize)
            .cloned()
            .flatten();
        found
            .filter(|interest| interest.file.as_ptr() == Rc::as_ptr(file))
            .ok_or(libc::ENOENT)
    }

    pub fn add(&self, descriptor: c_int, open: &Rc<OpenFile>, event: epoll_event) -> Result<()> {
        require(self.find(descriptor, open).is_err(), libc::EEXIST)?;
        let interest = Rc::new(Interest {
            file: Rc::downgrade(open),
            queue: self.queue.clone(),
            events: Cell::new(0),
            data: Cell::new(0),
            is_queued: Cell::new(false),
        });
        open.file
            .waiters()
            .add(Rc::<Interest>::downgrade(&interest));
        interest.clone().set(event);
        let interests: &mut Vec<Option<Rc<Interest>>> = &mut self.interests.borrow_mut();
        interests.resize(interests.len().max(descriptor as usize + 1), None);
        interests[descriptor as usize] = Some(interest);
        Ok(())
    }

    pub fn modify(&self, descriptor: c_int, open: &Rc<OpenFile>, event: epoll_event) -> Result<()> {
        self.find(descriptor, open)
            .map(|interest| interest.set(event))
    }

    pub fn remove(&self, descriptor: c_int, open: &Rc<OpenFile>) -> Result<()> {
        self.find(descriptor, open)?;
        self.interests.borrow_mut()[descriptor as usize] = None;
        Ok(())
    }

    /// Fills the start of `reports`, and returns how many there are.
    pub fn collect(&self, reports: &mut [epoll_event]) -> usize {
        let queued: usize = self.queue.interests.borrow().len();
        let next = |_| self.queue.interests.borrow_mut().pop_front()?.upgrade();
        let found = (0..queued).filter_map(next).filter_map(report);
        reports
            .iter_mut()
            .zip(found)
            .map(|(place, event)| *place = event)
            .count()
    }
}

/// Reports an interest that has left the queue. A level-triggered one joins it again.
fn report(interest: Rc<Interest>) -> Option<epoll_event> {
    let events: Events = interest.pending();
    interest.is_queued.set(false);
    if events == 0 {
        return None;
    }
    let event = epoll_event {
        events,
        u64: interest.data.get(),
    };
    if interest.events.get() & ONE_SHOT != 0 {
        interest.events.set(0);
    } else if interest.events.get() & EDGE == 0 {
        interest.notify(events);
    }
    Some(event)
}

impl File for Epoll {
    fn waiters(&self) -> &Waiters {
        &self.queue.waiters
    }

    /// Interests with nothing to report leave the queue, so that their next change is an edge.
    fn readiness(&self) -> Events {
        let mut queued: VecDeque<Weak<Interest>> = self.queue.interests.take();
        queued.retain(|interest| {
            interest.upgrade().is_some_and(|interest| {
                interest.is_queued.set(interest.pending() != 0);
                interest.is_queued.get()
            })
        });
        let interests: &mut VecDeque<Weak<Interest>> = &mut self.queue.interests.borrow_mut();
        interests.append(&mut queued);
        when(!interests.is_empty(), IN)
    }
}
