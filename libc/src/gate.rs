//! The border between the program, which may be preempted, and the library, which may not.
//!
//! Interrupts stay on inside the library, as turning them off and on costs more than `malloc`
//! does. One that comes meanwhile is only noted, and the thread gives way when it leaves.

use crate::cpu::{self, stack, tls};
use crate::errno::Result;
use crate::thread::scheduler;
use eyot_kernel::platform;

/// Runs `action` without preemption. It may wait, but must call no code of the program.
#[inline(always)]
pub fn enter<R>(action: impl FnOnce() -> R) -> R {
    forbid_preemption();
    let result: R = action();
    leave();
    result
}

/// Runs a call that gives its result, or else -1 and sets `errno`. C reads an `int` from the low
/// half of the same register.
#[inline(always)]
pub fn call<T: Returned>(action: impl FnOnce() -> Result<T>) -> isize {
    enter(action).map_or_else(
        |errno| {
            tls::set_errno(errno);
            -1
        },
        T::value,
    )
}

/// Runs a call that gives a pointer, or else null and sets `errno`.
#[inline(always)]
pub fn call_for_pointer<T>(action: impl FnOnce() -> Result<*mut T>) -> *mut T {
    enter(action).unwrap_or_else(|errno| {
        tls::set_errno(errno);
        core::ptr::null_mut()
    })
}

/// Runs a call that gives zero or an error number, as the `pthread` family does.
#[inline(always)]
pub fn call_for_errno(action: impl FnOnce() -> Result<()>) -> core::ffi::c_int {
    enter(action).err().unwrap_or(0)
}

/// The result of a call that succeeded.
pub trait Returned {
    fn value(self) -> isize;
}

impl Returned for () {
    fn value(self) -> isize {
        0
    }
}

impl Returned for usize {
    fn value(self) -> isize {
        self as isize
    }
}

#[inline(always)]
fn forbid_preemption() {
    // SAFETY: having no handler is always sound.
    unsafe { platform::set_preemption_handler(None) };
}

/// Returns to the program. A new thread starts with this too.
#[inline(always)]
pub fn leave() {
    // A native app's code runs in the kernel's tasks, which are never preempted.
    if cfg!(eyot_std) {
        return;
    }
    loop {
        // SAFETY: the handler keeps every register, and the kernel runs only inside `enter`.
        unsafe { platform::set_preemption_handler(Some(on_interrupt)) };
        if !(platform::has_interrupt() | stack::needs_pages()) {
            return;
        }
        catch_up();
    }
}

#[cold]
fn catch_up() {
    forbid_preemption();
    stack::refill();
    scheduler::yield_if_interrupted();
}

cpu::preemption_handler!(on_interrupt, preempted);

/// Runs on the interrupted thread's stack, with its registers saved.
extern "C" fn preempted() {
    enter(scheduler::yield_if_interrupted);
}
