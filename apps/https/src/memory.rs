//! Keeps rustls and `h2`, whose allocations cannot fail, from exhausting the heap.
//!
//! 1. The kernel charges what they hold to the network's budget, so the stack sheds for it.
//! 2. A connection gets new TLS or HTTP/2 state only once there is room: [`wait_for_room`].
//! 3. If the heap runs out even so, or has no block long enough, a connection's poll is served
//!    from an emergency arena. A connection that keeps any of that is shed: [`guard`].

#![allow(unsafe_code)]

use eyot_kernel::time::{Duration, sleep};
use eyot_kernel::{heap_size, platform};
use eyot_net::MemoryUse;
use linked_list_allocator::Heap;
use std::alloc::{GlobalAlloc, Layout};
use std::cell::{Cell, RefCell};
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};

/// More than one step of a connection can allocate, given the limits on its input.
const ARENA_BYTES: usize = 1536 << 10;
/// Allocations outside a connection's poll may have this much of it.
const UNGUARDED_BYTES: usize = ARENA_BYTES / 8;
/// New state waits until one part in this many of the budget is free. The stack sheds for twice that.
const ROOM_SHARE: usize = 32;
const RETRY_INTERVAL: Duration = Duration::from_millis(20);

struct Emergency {
    arena: RefCell<Heap>,
    /// The arena's addresses.
    range: Cell<(usize, usize)>,
    is_guarded: Cell<bool>,
}

// SAFETY: there is one CPU, and nothing that allocates is preempted.
unsafe impl Sync for Emergency {}

/// Not a thread-local, as the kernel allocates before there are any.
static EMERGENCY: Emergency = Emergency {
    arena: RefCell::new(Heap::empty()),
    range: Cell::new((0, 0)),
    is_guarded: Cell::new(false),
};

pub fn init() -> Result<(), &'static str> {
    let mut bytes: Vec<MaybeUninit<u8>> = Vec::new();
    if heap_size() < 4 * ARENA_BYTES || bytes.try_reserve_exact(ARENA_BYTES).is_err() {
        return Err("too little memory for TLS; give the VM 16 MiB more than the size of its site");
    }
    // SAFETY: there is room for so many, and they need no value.
    unsafe { bytes.set_len(ARENA_BYTES) };
    let arena = Heap::from_slice(bytes.leak());
    EMERGENCY
        .range
        .set((arena.bottom().addr(), arena.top().addr()));
    EMERGENCY.arena.replace(arena);
    Ok(())
}

/// Has the stack shed idle connections until there is room for another's state.
pub async fn wait_for_room() {
    while !has_room() {
        platform::with_stack(|stack| {
            // An overdraft, however brief, is what makes the stack shed.
            let more: usize = stack.memory().limit + 1;
            stack.charge(more);
            stack.refund(more);
        });
        sleep(RETRY_INTERVAL).await;
    }
}

fn has_room() -> bool {
    let MemoryUse { used, limit, .. } = platform::with_stack(|stack| stack.memory());
    used + limit / ROOM_SHARE <= limit && !platform::is_heap_low()
}

/// Runs one poll of a connection. `None` if it has kept memory that the heap could not give, and
/// so must be dropped at once.
pub fn guard<T>(poll: impl FnOnce() -> T) -> Option<T> {
    let before: usize = EMERGENCY.arena.borrow().used();
    EMERGENCY.is_guarded.set(true);
    let outcome: T = poll();
    EMERGENCY.is_guarded.set(false);
    (EMERGENCY.arena.borrow().used() <= before).then_some(outcome)
}

/// Makes room for `more` bytes. The heap spends a slab on each size of block, so capacities are
/// powers of two.
pub fn reserve(bytes: &mut Vec<u8>, more: usize) {
    bytes.reserve_exact((bytes.len() + more).next_power_of_two() - bytes.len());
}

/// The kernel's heap, and then the arena.
pub struct Allocator;

// SAFETY: both heaps give out blocks that fit their layouts, and each takes back only its own.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // The last of the heap is for the kernel, which cannot fail either.
        let is_allowed = !EMERGENCY.is_guarded.get() || platform::can_admit_task();
        let block: Option<NonNull<u8>> = is_allowed.then(|| platform::allocate(layout)).flatten();
        block.map_or_else(|| allocate_in_arena(layout), NonNull::as_ptr)
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let (start, end): (usize, usize) = EMERGENCY.range.get();
        // SAFETY: the caller had the block from `alloc`, with this layout, and its address tells
        // which heap gave it.
        unsafe {
            match (start..end).contains(&block.addr()) {
                true => {
                    (EMERGENCY.arena.borrow_mut()).deallocate(NonNull::new_unchecked(block), layout)
                }
                false => platform::free(NonNull::new_unchecked(block), layout),
            }
        }
    }
}

#[cold]
fn allocate_in_arena(layout: Layout) -> *mut u8 {
    let arena: &mut Heap = &mut EMERGENCY.arena.borrow_mut();
    if !EMERGENCY.is_guarded.get() && arena.used() + layout.size() > UNGUARDED_BYTES {
        return ptr::null_mut();
    }
    (arena.allocate_first_fit(layout)).map_or(ptr::null_mut(), NonNull::as_ptr)
}
