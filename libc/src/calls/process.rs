//! The start and the end of the program.

use super::keys::{self, Destructor};
use crate::abi::{Strings, aliases};
use crate::gate::enter;
use crate::shared::Shared;
use crate::thread::scheduler;
use alloc::vec::Vec;
use core::cell::{Cell, RefCell};
use core::ffi::{c_int, c_void};
use core::slice;

type Constructor = extern "C" fn(c_int, Strings, Strings);

static STATUS: Shared<Cell<Option<u8>>> = Shared(Cell::new(None));
static AT_EXIT: Shared<RefCell<Vec<(Destructor, *mut c_void)>>> = Shared(RefCell::new(Vec::new()));

unsafe extern "C" {
    safe static eyot_constructors_start: [Constructor; 0];
    safe static eyot_constructors_end: [Constructor; 0];
    safe static eyot_destructors_start: [extern "C" fn(); 0];
    safe static eyot_destructors_end: [extern "C" fn(); 0];
}

aliases! {
    _Exit = _exit;
    atexit = __cxa_atexit;
}

fn between<T>(start: &'static [T; 0], end: &'static [T; 0]) -> &'static [T] {
    let (start, end): (usize, usize) = (start.as_ptr().expose_provenance(), end.as_ptr().addr());
    // SAFETY: the linker script puts an array of such values between each pair of symbols.
    unsafe {
        slice::from_raw_parts(
            core::ptr::with_exposed_provenance(start),
            (end - start) / size_of::<T>(),
        )
    }
}

pub fn run_constructors(count: c_int, arguments: Strings, environment: Strings) {
    for constructor in between(&eyot_constructors_start, &eyot_constructors_end) {
        constructor(count, arguments, environment);
    }
}

pub fn exit_status() -> Option<u8> {
    STATUS.get()
}

/// Lets no thread run again. It must be called inside the gate, or by the scheduler.
pub fn end(status: u8) {
    STATUS.set(Some(status));
    scheduler::halt();
}

#[unsafe(no_mangle)]
extern "C" fn __cxa_atexit(function: Destructor, argument: *mut c_void) -> c_int {
    enter(|| AT_EXIT.borrow_mut().push((function, argument)));
    0
}

#[unsafe(no_mangle)]
pub extern "C" fn exit(status: c_int) -> ! {
    keys::drop_thread_locals();
    while let Some((function, argument)) = enter(|| AT_EXIT.borrow_mut().pop()) {
        function(argument);
    }
    between(&eyot_destructors_start, &eyot_destructors_end)
        .iter()
        .rev()
        .for_each(|destructor| destructor());
    _exit(status)
}

#[unsafe(no_mangle)]
pub extern "C" fn _exit(status: c_int) -> ! {
    enter(|| {
        end(status as u8);
        scheduler::end_thread()
    })
}

/// The status is the one that a shell reports.
pub fn die_of(signal: c_int) -> ! {
    _exit(128 + signal)
}

#[unsafe(no_mangle)]
pub extern "C" fn abort() -> ! {
    die_of(libc::SIGABRT)
}

#[unsafe(no_mangle)]
extern "C" fn __stack_chk_fail() -> ! {
    enter(|| log::error!("C code has overwritten its stack"));
    abort()
}
