//! RCV.BUFF: fixed by the user, or else tuned to the rate at which the user reads.

use crate::MemoryUse;
use crate::tcp::position::Position;
use crate::time::{Instant, Span};
use core::num::NonZeroUsize;

const INITIAL_BUFFER: u64 = 64 << 10;
/// On a very short path, scheduling delays matter more than the round trip.
const MIN_PERIOD: Span = Span::millis(2);

pub(super) struct ReceiveBuffer {
    fixed: Option<NonZeroUsize>,
    tuned: u64,
    /// How far the user had read when the current period began.
    mark: Position,
    marked_at: Instant,
}

impl ReceiveBuffer {
    pub fn new(fixed: Option<usize>, memory: MemoryUse, now: Instant) -> Self {
        Self {
            fixed: fixed.and_then(NonZeroUsize::new),
            tuned: INITIAL_BUFFER.min(memory.max_buffer()),
            mark: Position::FIRST,
            marked_at: now,
        }
    }

    pub fn set_fixed(&mut self, size: Option<usize>) {
        self.fixed = size.and_then(NonZeroUsize::new);
    }

    pub fn size(&self) -> u64 {
        self.fixed_or(self.tuned)
    }

    /// The part that memory allows us to promise at present.
    #[inline]
    pub fn affordable_size(&self, memory: MemoryUse) -> u64 {
        self.fixed_or(self.tuned.min(memory.affordable_buffer()))
    }

    /// The smallest shift that lets the window cover the largest buffer (RFC 7323 §2.3).
    pub fn window_shift(&self, memory: MemoryUse) -> u8 {
        let bits: u32 = u64::BITS - self.fixed_or(memory.max_buffer()).leading_zeros();
        bits.saturating_sub(u16::BITS) as u8
    }

    fn fixed_or(&self, size: u64) -> u64 {
        self.fixed.map_or(size, |fixed| fixed.get() as u64)
    }

    /// Grows to four times what was read in a round trip: the measurement is a round trip old,
    /// and a sender in slow start doubles its rate in that one and again in the next.
    pub fn tune(&mut self, read: Position, rtt: Span, memory: MemoryUse, now: Instant) {
        let period: Span = rtt.max(MIN_PERIOD);
        let elapsed: Span = now.since(self.marked_at);
        if elapsed < period {
            return;
        }
        let periods: u64 = elapsed.as_micros() / period.as_micros();
        let wanted: u64 = 4 * (read - self.mark) / periods;
        self.tuned = self.tuned.max(wanted.min(memory.max_buffer()));
        (self.mark, self.marked_at) = (read, now);
    }
}
