//! eventfd: a counter that can be waited for.

use super::open::File;
use super::waiters::{Events, IN, OUT, Waiters, when};
use crate::errno::{Result, require};
use core::cell::Cell;

const MAX_COUNT: u64 = u64::MAX - 1;

pub struct EventFd {
    count: Cell<u64>,
    is_semaphore: bool,
    waiters: Waiters,
}

impl EventFd {
    pub fn new(count: u64, is_semaphore: bool) -> Self {
        Self {
            count: Cell::new(count),
            is_semaphore,
            waiters: Waiters::default(),
        }
    }
}

impl File for EventFd {
    fn waiters(&self) -> &Waiters {
        &self.waiters
    }

    fn readiness(&self) -> Events {
        when(self.count.get() > 0, IN) | when(self.count.get() < MAX_COUNT, OUT)
    }

    fn read(&self, buffer: &mut [u8]) -> Result<usize> {
        let place: &mut [u8; 8] = buffer.first_chunk_mut().ok_or(libc::EINVAL)?;
        require(self.count.get() > 0, libc::EAGAIN)?;
        let taken: u64 = if self.is_semaphore {
            1
        } else {
            self.count.get()
        };
        self.count.set(self.count.get() - taken);
        *place = taken.to_ne_bytes();
        self.waiters.notify(OUT);
        Ok(place.len())
    }

    fn write(&self, bytes: &[u8]) -> Result<usize> {
        let added = u64::from_ne_bytes(*bytes.first_chunk().ok_or(libc::EINVAL)?);
        require(added <= MAX_COUNT, libc::EINVAL)?;
        require(added <= MAX_COUNT - self.count.get(), libc::EAGAIN)?;
        self.count.set(self.count.get() + added);
        self.waiters.notify(IN);
        Ok(size_of::<u64>())
    }
}
