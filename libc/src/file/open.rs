//! An open file, and the calls on it that may wait.

use super::waiters::{Events, Waiters};
use crate::errno::Result;
use crate::thread::scheduler;
use alloc::rc::Rc;
use core::any::Any;
use core::cell::Cell;
use core::time::Duration;

/// Anything that a descriptor can name. No method waits: one that would have to gives `EAGAIN`.
pub trait File: Any {
    fn waiters(&self) -> &Waiters;

    /// The level-triggered state.
    fn readiness(&self) -> Events;

    /// The `S_IF` constant for `fstat`.
    fn file_type(&self) -> libc::mode_t {
        0
    }

    fn read(&self, _buffer: &mut [u8]) -> Result<usize> {
        Err(libc::EINVAL)
    }

    fn write(&self, _bytes: &[u8]) -> Result<usize> {
        Err(libc::EINVAL)
    }

    /// The bytes that a read would give now.
    fn available(&self) -> Result<usize> {
        Err(libc::ENOTTY)
    }

    /// Whether each write is one message, which must not be split.
    fn keeps_boundaries(&self) -> bool {
        false
    }
}

/// POSIX's open file description, which duplicates of a descriptor share.
pub struct OpenFile {
    pub file: Rc<dyn File>,
    pub is_nonblocking: Cell<bool>,
    pub read_timeout: Cell<Option<Duration>>,
    pub write_timeout: Cell<Option<Duration>>,
}

impl OpenFile {
    pub fn new(file: Rc<dyn File>, is_nonblocking: bool) -> Rc<Self> {
        Rc::new(Self {
            file,
            is_nonblocking: Cell::new(is_nonblocking),
            read_timeout: Cell::new(None),
            write_timeout: Cell::new(None),
        })
    }

    /// The file, if it is a `T`.
    pub fn downcast<T: File>(&self) -> Option<&T> {
        (&*self.file as &dyn Any).downcast_ref()
    }

    /// Repeats `attempt` for as long as it gives `EAGAIN`, if this file and the call may wait.
    #[inline]
    pub fn retry<T>(
        &self,
        may_wait: bool,
        timeout: Option<Duration>,
        mut attempt: impl FnMut() -> Result<T>,
    ) -> Result<T> {
        if !may_wait || self.is_nonblocking.get() {
            return attempt();
        }
        self.file
            .waiters()
            .retry_until(timeout.and_then(scheduler::deadline_after), attempt)
    }

    pub fn read(&self, buffer: &mut [u8]) -> Result<usize> {
        self.retry(true, self.read_timeout.get(), || self.file.read(buffer))
    }

    /// Writes `parts` in order. The count is short only if the file is full and the call may not
    /// wait, or after an error.
    pub fn write<'a>(
        &self,
        parts: impl IntoIterator<Item = &'a [u8]>,
        may_wait: bool,
    ) -> Result<usize> {
        let write = |bytes: &[u8]| {
            self.retry(may_wait, self.write_timeout.get(), || {
                self.file.write(bytes)
            })
        };
        if self.file.keeps_boundaries() {
            return write(&alloc::vec::Vec::from_iter(parts).concat());
        }
        let mut total: usize = 0;
        for mut part in parts {
            while !part.is_empty() {
                match write(part) {
                    Ok(length) => (total, part) = (total + length, &part[length..]),
                    Err(_) if total > 0 => return Ok(total),
                    Err(errno) => return Err(errno),
                }
                scheduler::yield_if_interrupted();
            }
        }
        Ok(total)
    }
}
