//! How much the user may queue, and when a writer that was refused is woken.

use crate::tcp::Options;
use crate::{Error, MemoryUse};

const MIN_UNSENT: u64 = 64 << 10;

/// The state of the send buffer, in bytes.
#[derive(Clone, Copy)]
pub(super) struct Room {
    free: u64,
    held: u64,
}

impl Room {
    /// A buffer that is not fixed keeps a window's worth ready to go, within the memory budget.
    #[inline]
    pub fn new(options: &Options, queued: u64, unsent: u64, cwnd: u64, memory: MemoryUse) -> Self {
        if let Some(size) = options.send_buffer {
            return Self {
                free: (size as u64).saturating_sub(queued),
                held: queued,
            };
        }
        let wanted: u64 =
            (options.unsent_limit).map_or(cwnd.max(MIN_UNSENT), |limit| limit.get().into());
        let ready: u64 = wanted.min(memory.affordable_buffer());
        Self {
            free: (ready.saturating_sub(unsent)).min(memory.max_buffer().saturating_sub(queued)),
            held: unsent,
        }
    }
}

#[derive(Default)]
pub(super) struct Writer {
    is_blocked: bool,
}

impl Writer {
    pub fn is_blocked(&self) -> bool {
        self.is_blocked
    }

    /// Returns how much of `offered` may be queued.
    #[inline]
    pub fn admit(&mut self, offered: usize, room: Room) -> Result<usize, Error> {
        let length: usize = offered.min(room.free as usize);
        self.is_blocked |= length < offered;
        (length > 0 || offered == 0)
            .then_some(length)
            .ok_or(Error::WouldBlock)
    }

    /// Returns whether it did. That waits until half the buffer is free, so that writes are large.
    pub fn unblock(&mut self, room: Room) -> bool {
        self.is_blocked = room.free < room.held.max(1);
        !self.is_blocked
    }
}
