//! How much the user may queue: enough for the path, within the memory budget.

use crate::MemoryUse;

const MIN_UNSENT: u64 = 64 << 10;

/// How much more the user may queue, to have a window's worth ready to go.
#[inline]
pub(super) fn send_room(queued: u64, unsent: u64, cwnd: u64, memory: MemoryUse) -> u64 {
    let ready: u64 = cwnd.max(MIN_UNSENT).min(memory.affordable_buffer());
    ready
        .saturating_sub(unsent)
        .min(memory.max_buffer().saturating_sub(queued))
}
