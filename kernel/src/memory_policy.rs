//! How the heap is divided, and what is refused when it runs low.
//!
//! The NIC's receive buffers are taken first. A *reserve* of what is left stays free, for
//! allocations that cannot fail, and the rest is the stack's budget. Then, as the free heap falls:
//!
//! 1. Below the reserve plus the unused budget, [`HeapBudget::balance`] charges the difference to
//!    the stack, which sheds load as if it had used that memory itself.
//! 2. Below the reserve, [`is_heap_low`]: the stack takes no new buffer, and drops what needed one.
//! 3. Below half the reserve, [`can_admit_task`] is false, and `accept` waits.

use crate::machine::{self, local::local};
use core::cell::Cell;
use core::time::Duration;
use eyot_net::Stack;

/// What a connection costs outside the stack: its task, a small future, a waker and an alarm.
pub const CONNECTION_OVERHEAD: usize = 200;
/// While `accept` waits for memory, the stack is polled this often. It sheds only connections
/// that have made no progress for some time, so a later poll may free what this one could not.
pub const ADMISSION_RETRY: Duration = Duration::from_millis(100);

/// The NIC's receive buffers get one part in this many of the heap.
const RECEIVE_SHARE: usize = 32;
const MIN_RECEIVE_BYTES: usize = 256 << 10;
pub const MAX_RECEIVE_BYTES: usize = 2 << 20;

/// The reserve is one part in this many of the free heap: enough for one turn of the loop.
const RESERVE_SHARE: usize = 32;
const MIN_RESERVE: usize = 384 << 10;
const MIN_BUDGET: usize = 256 << 10;

local! {
    static RESERVE: Cell<usize> = Cell::new(0);
}

/// The stack's share of the heap.
///
/// The stack sheds load when its budget is spent, but cannot see what tasks and the app allocate.
/// Charging those to its budget makes the stack run out before the heap does.
pub struct HeapBudget {
    limit: usize,
    /// What is charged to the stack's budget on top of its own use.
    extra_charge: usize,
}

impl HeapBudget {
    /// Divides what is free now into the reserve and the budget.
    pub fn new() -> Self {
        let free: usize = free_heap();
        let reserve: usize = (free / RESERVE_SHARE).max(MIN_RESERVE);
        if free < reserve + MIN_BUDGET {
            machine::fail("too little memory is left for the network; give the VM more with -m");
        }
        RESERVE.set(reserve);
        Self {
            // The slack keeps small allocations from changing the extra charge in every turn.
            limit: (free - reserve) / 32 * 31,
            extra_charge: 0,
        }
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    /// What the stack itself has taken.
    #[inline]
    pub fn used(&self, stack: &Stack) -> usize {
        stack.memory().used - self.extra_charge
    }

    /// Charges the stack for the part of its budget that the heap no longer has. Runs once a turn.
    #[inline]
    pub fn balance(&mut self, stack: &mut Stack) {
        let needed: usize = self.limit.saturating_sub(self.used(stack)) + RESERVE.get();
        let missing: usize = needed.saturating_sub(free_heap());
        if missing > 0 || self.extra_charge > 0 {
            stack.refund(self.extra_charge);
            stack.charge(missing);
            self.extra_charge = missing;
        }
    }
}

/// How much of a heap of `heap` bytes a NIC may use for receive buffers.
pub fn receive_buffer_bytes(heap: usize) -> usize {
    (heap / RECEIVE_SHARE).clamp(MIN_RECEIVE_BYTES, MAX_RECEIVE_BYTES)
}

/// Keeps `bytes` more of the heap from the stack, for an app that allocates much and cannot fail.
pub fn widen_reserve(bytes: usize) {
    RESERVE.set(RESERVE.get() + bytes);
}

/// Whether only the reserve is left. The stack asks before it takes each new buffer.
pub fn is_heap_low() -> bool {
    free_heap() < RESERVE.get()
}

/// Whether the heap can take the task of another connection.
#[inline]
pub fn can_admit_task() -> bool {
    free_heap() >= RESERVE.get() / 2
}

#[inline]
fn free_heap() -> usize {
    machine::available_heap()
}
