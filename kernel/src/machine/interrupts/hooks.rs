//! Lets threads be built on the kernel: they run with interrupts on, and their stacks grow.
//!
//! The kernel itself still runs only with interrupts off, or with no preemption handler set.

#![allow(unsafe_code)]

use core::sync::atomic::{Ordering, compiler_fence};

use eyot_net::Instant;

pub use super::traps::{report_page_fault, set_page_fault_handler};
use super::{WOKEN, handle, timer, traps};

/// Makes each interrupt jump to `handler` once its vector is noted. With `None`, the interrupted
/// code goes on with interrupts off.
///
/// # Safety
///
/// The handler starts on the interrupt stack, at the CPU's frame, and must keep every register.
/// No code of the kernel may run while one is set.
#[inline(always)]
pub unsafe fn set_preemption_handler(handler: Option<unsafe extern "C" fn()>) {
    let address: usize = handler.map_or(0, |handler| handler as usize);
    compiler_fence(Ordering::SeqCst);
    traps::PREEMPTION_HANDLER.store(address, Ordering::Relaxed);
    compiler_fence(Ordering::SeqCst);
}

/// Whether an interrupt has been noted, and waits for [`finish_interrupt`].
#[inline(always)]
pub fn has_interrupt() -> bool {
    traps::TAKEN.load(Ordering::Relaxed) != 0
}

/// Handles the interrupt that was noted, and returns whether there was one.
pub fn finish_interrupt() -> bool {
    let Some(vector) = traps::take_vector() else {
        return false;
    };
    handle(vector);
    WOKEN.set(true);
    true
}

/// Makes sure of an interrupt by `deadline`.
pub fn arm_timer(deadline: Instant, now: Instant) {
    timer::arm(deadline, now);
}

/// Whether the running code can be preempted, and so is not the kernel's.
pub fn has_preemption_handler() -> bool {
    traps::PREEMPTION_HANDLER.load(Ordering::Relaxed) != 0
}
