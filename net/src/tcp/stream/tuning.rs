//! How much a connection may buffer: enough for its path, within the memory budget.

use crate::buffer::Pool;
use crate::tcp::position::Position;
use crate::time::{Instant, Span};

const INITIAL_BUFFER: u64 = 64 << 10;
/// What a connection may hold however short memory is, so that it can make progress.
pub(in crate::tcp) const SMALLEST_BUFFER: u64 = 4 << 10;
const LARGEST_BUFFER: u64 = 256 << 20;
/// On a very short path, scheduling delays matter more than the round trip.
const SHORTEST_PERIOD: Span = Span::millis(2);

/// No connection gets more than a quarter of the budget.
pub(in crate::tcp) fn largest_buffer(pool: &Pool) -> u64 {
    (pool.usage().limit as u64 / 4).clamp(SMALLEST_BUFFER, LARGEST_BUFFER)
}

/// Buffers shrink as the budget runs out, long before anything must be dropped.
fn affordable(pool: &Pool) -> u64 {
    (pool.available() as u64 / 2).max(SMALLEST_BUFFER)
}

/// How much more the user may queue: enough to have a window's worth ready to go.
#[inline]
pub(in crate::tcp) fn send_room(queued: u64, unsent: u64, cwnd: u64, pool: &Pool) -> u64 {
    let ready: u64 = cwnd.max(INITIAL_BUFFER).min(affordable(pool));
    ready
        .saturating_sub(unsent)
        .min(largest_buffer(pool).saturating_sub(queued))
}

/// A receive buffer that follows the rate at which the user reads.
pub(in crate::tcp) struct ReceiveBuffer {
    size: u64,
    /// How far the user had read when the current period began.
    mark: Position,
    marked_at: Instant,
}

impl ReceiveBuffer {
    pub fn new(pool: &Pool, now: Instant) -> Self {
        Self {
            size: INITIAL_BUFFER.min(largest_buffer(pool)),
            mark: Position::FIRST,
            marked_at: now,
        }
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    /// The part of a buffer of `size` that may be offered to the peer at present.
    pub fn offer(size: u64, pool: &Pool) -> u64 {
        size.min(affordable(pool))
    }

    /// Grows to four times what was read in a round trip: the measurement is a round trip old,
    /// and a sender in slow start doubles its rate in that one and again in the next.
    pub fn tune(&mut self, read: Position, rtt: Span, pool: &Pool, now: Instant) {
        let period: Span = rtt.max(SHORTEST_PERIOD);
        let elapsed: Span = now.since(self.marked_at);
        if elapsed < period {
            return;
        }
        let periods: u64 = elapsed.as_micros() / period.as_micros();
        let wanted: u64 = 4 * (read - self.mark) / periods;
        self.size = self.size.max(wanted.min(largest_buffer(pool)));
        (self.mark, self.marked_at) = (read, now);
    }
}
