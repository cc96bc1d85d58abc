//! A heap that is too fragmented for large blocks, as a guest's may be after an overload.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

/// The kernel's slab: the largest block that any free memory can serve.
const MAX_BLOCK: usize = 16 << 10;

thread_local! {
    static FRAGMENTED: Cell<bool> = const { Cell::new(false) };
    static HELD: Cell<isize> = const { Cell::new(0) };
}

/// A global allocator for tests. It is the system's, except within [`while_fragmented`].
pub struct Heap;

// SAFETY: every block comes from the system's allocator and goes back to it, and null is a refusal.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if layout.size() > MAX_BLOCK && FRAGMENTED.get() && !std::thread::panicking() {
            return std::ptr::null_mut();
        }
        HELD.set(HELD.get() + layout.size().cast_signed());
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        HELD.set(HELD.get() - layout.size().cast_signed());
        // SAFETY: `alloc` took it from there with this layout.
        unsafe { System.dealloc(block, layout) }
    }
}

/// The bytes that `action` gives back to the heap, less those that it takes.
pub fn freed_by(action: impl FnOnce()) -> isize {
    let before: isize = HELD.get();
    action();
    before - HELD.get()
}

/// Refuses this thread large blocks during `action`. Code that cannot take a no aborts the test.
pub fn while_fragmented<T>(action: impl FnOnce() -> T) -> T {
    FRAGMENTED.set(true);
    let mut large: Vec<u8> = Vec::new();
    let is_refused: bool = large.try_reserve(MAX_BLOCK + 1).is_err();
    std::hint::black_box(large);
    assert!(is_refused, "`Heap` is not the global allocator");
    let result: T = action();
    FRAGMENTED.set(false);
    result
}
