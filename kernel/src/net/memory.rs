//! The stack's share of the heap.
//!
//! The stack sheds load when its budget is spent, but cannot see what tasks and the app allocate.
//! So whenever the heap has less to give than the budget has left, the difference is charged to
//! the budget. The stack then runs out first, and an allocation that cannot fail finds room.
//! That is done once a turn. In between, the stack asks before each new buffer.

use crate::machine;
use core::sync::atomic::{AtomicUsize, Ordering};
use eyot_net::{MemoryUse, Stack};

/// What a connection costs outside the stack: its task, a small future, a waker and an alarm.
pub(super) const CONNECTION_OVERHEAD: usize = 280;

/// The part of the heap that is kept free, for what one turn of the loop may allocate.
const RESERVE_SHARE: usize = 32;
const MIN_RESERVE: usize = 384 << 10;
const MIN_BUDGET: usize = 256 << 10;

static RESERVE: AtomicUsize = AtomicUsize::new(0);

pub(super) struct Budget {
    limit: usize,
    /// What is charged to the stack's budget on top of its own use.
    withheld: usize,
}

impl Budget {
    /// Divides up what is free now.
    pub fn new() -> Self {
        let free: usize = free_heap();
        let reserve: usize = (free / RESERVE_SHARE).max(MIN_RESERVE);
        if free < reserve + MIN_BUDGET {
            machine::fail("too little memory is left for the network; give the VM more with -m");
        }
        // The gap keeps small allocations from changing what is withheld in every turn.
        let limit: usize = (free - reserve) / 32 * 31;
        RESERVE.store(reserve, Ordering::Relaxed);
        Self { limit, withheld: 0 }
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    /// What the stack itself has taken.
    pub fn used(&self, stack: &Stack) -> usize {
        let MemoryUse { used, .. } = stack.memory();
        used - self.withheld
    }

    /// Whether the heap can take another task.
    pub fn has_room(&self) -> bool {
        free_heap() >= reserve() / 2
    }

    pub fn balance(&mut self, stack: &mut Stack) {
        let promised: usize = self.limit.saturating_sub(self.used(stack)) + reserve();
        let missing: usize = promised.saturating_sub(free_heap());
        if missing > 0 || self.withheld > 0 {
            stack.refund(self.withheld);
            stack.charge(missing);
            self.withheld = missing;
        }
    }
}

/// Whether only the reserve is left.
pub(super) fn heap_is_low() -> bool {
    free_heap() < reserve()
}

fn reserve() -> usize {
    RESERVE.load(Ordering::Relaxed)
}

fn free_heap() -> usize {
    machine::memory().available
}
