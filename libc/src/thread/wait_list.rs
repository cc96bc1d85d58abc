//! The threads that wait for one thing.

use super::scheduler::{self, Thread};
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::cell::RefCell;
use eyot_kernel::time::Instant;

#[derive(Default)]
pub struct WaitList(RefCell<Vec<Rc<Thread>>>);

impl WaitList {
    pub const fn new() -> Self {
        Self(RefCell::new(Vec::new()))
    }

    /// Tries `attempt` now and after each wake-up, until it succeeds or `deadline` passes.
    #[inline]
    pub fn wait_for<T>(
        &self,
        deadline: Option<Instant>,
        mut attempt: impl FnMut() -> Option<T>,
    ) -> Option<T> {
        loop {
            if let Some(result) = attempt() {
                return Some(result);
            }
            if !self.wait(deadline) {
                return None;
            }
        }
    }

    fn wait(&self, deadline: Option<Instant>) -> bool {
        self.join();
        let is_in_time: bool = scheduler::park(deadline);
        self.leave();
        is_in_time
    }

    /// Adds the running thread.
    pub fn join(&self) {
        self.0.borrow_mut().push(scheduler::current());
    }

    pub fn leave(&self) {
        let id: usize = crate::cpu::tls::thread_id();
        self.0.borrow_mut().retain(|thread| thread.id != id);
    }

    #[inline]
    pub fn wake_all(&self) {
        self.0.borrow().iter().for_each(scheduler::unpark);
    }
}
