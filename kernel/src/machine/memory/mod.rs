//! Physical memory: what goes to the heap, and how each page may be used.

#![allow(unsafe_code)]

mod address;
mod copy;
mod heap;
mod image;
mod paging;
mod regions;
mod slab;

use core::alloc::{GlobalAlloc, Layout};
use core::cell::RefCell;
use core::ops::Range;
use core::ptr::{self, NonNull};

use spin::Once;

use super::bytes::Physical;
use super::local::local;
use super::{cpu, fail};
use address::PAGE;
pub use address::physical_address;
use heap::Heap;
pub use image::Image;
use paging::{Access, UPPER_HALF};
pub use regions::Regions;

const MIB: u64 = 1 << 20;
/// The entry code maps this much.
const LOW_END: u64 = 1 << 32;
/// Enough for the NIC's rings and a few dozen connections.
const MIN_HEAP: u64 = 3 * MIB;

local! {
    static HEAP: RefCell<Heap> = RefCell::new(Heap::new());
}

/// Not per-CPU: it is set once at boot, and only read afterwards.
static RAM: Once<Regions> = Once::new();

/// Amounts of memory, in bytes.
#[derive(Clone, Copy, Debug)]
pub struct Memory {
    /// All that the loader reported.
    pub ram: usize,
    /// The part that went to the heap.
    pub heap: usize,
    /// Held by live allocations, each rounded up to its size class.
    pub used: usize,
}

pub fn memory() -> Memory {
    HEAP.with_borrow(|heap| Memory {
        ram: RAM.get().map_or(0, Regions::size) as usize,
        heap: heap.size(),
        used: heap.used(),
    })
}

/// The bytes that are neither in a large allocation nor in a slab that has a live one.
#[inline]
pub fn available_heap() -> usize {
    HEAP.with_borrow(Heap::available)
}

/// The address above all RAM.
pub fn ram_end() -> u64 {
    let ranges = RAM.get().into_iter().flat_map(Regions::iter);
    ranges.map(|range| range.end).max().unwrap_or(0)
}

/// The size of the block that the heap gives for `layout`. A layout of that size frees it too.
#[inline]
pub fn block_size(layout: Layout) -> usize {
    let in_pages = || {
        layout
            .size()
            .max(layout.align())
            .next_multiple_of(PAGE as usize)
    };
    slab::Class::of(layout).map_or_else(in_pages, slab::Class::size)
}

/// What the global allocator does, but compiled with its caller, and so for speed.
#[inline]
pub fn allocate(layout: Layout) -> Option<NonNull<u8>> {
    HEAP.with_borrow_mut(|heap| heap.allocate(layout))
}

/// # Safety
///
/// `block` must have come from [`allocate`] with a layout of this [`block_size`], and be unused.
#[inline]
pub unsafe fn free(block: NonNull<u8>, layout: Layout) {
    // SAFETY: the caller's promise.
    HEAP.with_borrow_mut(|heap| unsafe { heap.free(block, layout) });
}

/// Protects the image and the payload, and makes a heap of the other RAM, apart from `kept`.
/// Nothing is cleared, so the time taken hardly depends on the amount.
///
/// # Safety
///
/// Call it once. `ram` must be RAM, of which nothing is in use but what the other arguments name.
pub unsafe fn init(ram: &Regions, image: &Image, payload: &Range<u64>, kept: &[Range<u64>]) {
    copy::init();
    let mut free: Regions = RAM.call_once(|| ram.clone()).clone();
    let loaded: [Range<u64>; 2] = [image.constants.start..image.end, payload.clone()];
    for range in loaded.iter().chain(kept) {
        free.remove(range.clone());
    }
    free.remove(0..PAGE);
    free.remove(address_limit()..u64::MAX);
    require_room(ram, &free, &loaded);

    for range in free.iter() {
        // SAFETY: the range is unused RAM, and the entry code mapped it.
        HEAP.with_borrow_mut(|heap| unsafe { heap.add(range.start..range.end.min(LOW_END)) });
    }
    // SAFETY: code stays executable, and only what is never written becomes read-only.
    unsafe {
        paging::map(0..image.code.start, Access::Data);
        paging::map(image.code.clone(), Access::Code);
        paging::map(image.code.end..LOW_END, Access::Data);
        paging::map(image.constants.clone(), Access::Constants);
        paging::map(payload.clone(), Access::Constants);
    }
    // A loader may leave the command line in the first page.
    let null: Option<Range<u64>> = Some(0..PAGE).filter(|_| {
        kept.iter()
            .all(|range| range.start == 0 || range.start >= PAGE)
    });
    for page in image.guards.iter().cloned().chain(null) {
        // SAFETY: nothing lives in these pages.
        unsafe { paging::map(page, Access::None) };
    }
    for high in free.iter().map(|range| range.start.max(LOW_END)..range.end) {
        // SAFETY: the range is unused RAM, and it is mapped before the heap has it.
        unsafe {
            paging::map(high.clone(), Access::Data);
            HEAP.with_borrow_mut(|heap| heap.add(high));
        }
    }
}

/// Fails unless all that was `loaded` lies in RAM and leaves enough for a heap.
fn require_room(ram: &Regions, free: &Regions, loaded: &[Range<u64>; 2]) {
    let fits = |range: &Range<u64>| -> bool { range.is_empty() || ram.contains(range) };
    if loaded.iter().all(fits) && free.size() >= MIN_HEAP {
        return;
    }
    let size: u64 = loaded
        .iter()
        .map(|range| (range.end - range.start) / MIB)
        .sum();
    let (present, advised): (u64, u64) = (ram.size().div_ceil(MIB), size + 8);
    if present < advised {
        fail(format_args!(
            "too little memory: the VM has {present} MiB; give it {advised} MiB (-m {advised}M)"
        ));
    }
    fail("the image overlaps memory that the firmware reserves; boot it from a disk image");
}

/// The end of what can be mapped to itself.
fn address_limit() -> u64 {
    UPPER_HALF.min(1 << cpu::physical_address_bits())
}

/// Maps a device's registers, uncached. None if they lie in RAM or out of the CPU's reach.
pub fn map_mmio(address: u64, size: usize) -> Option<NonNull<u8>> {
    let range: Range<u64> = reachable(address, size, 1 << cpu::physical_address_bits())?;
    let pages: Range<u64> = address / PAGE * PAGE..range.end.next_multiple_of(PAGE);
    if RAM.get()?.overlaps(&pages) {
        return None;
    }
    if pages.end > UPPER_HALF {
        return NonNull::new((paging::alias(pages)? + address % PAGE) as *mut u8);
    }
    // SAFETY: no Rust value lives outside RAM.
    unsafe { paging::map(pages, Access::Device) };
    NonNull::new(address as *mut u8)
}

/// Makes memory that the VMM writes readable. Below 4 GiB it already is.
pub fn map_shared(address: u64, size: usize) -> Option<NonNull<u8>> {
    let range: Range<u64> = reachable(address, size, address_limit())?;
    // SAFETY: whatever else is mapped above 4 GiB is readable and writable already.
    unsafe { paging::map(range.start.max(LOW_END)..range.end, Access::Data) };
    NonNull::new(address as *mut u8)
}

fn reachable(address: u64, size: usize, limit: u64) -> Option<Range<u64>> {
    let end: u64 = address.checked_add(size as u64)?;
    (size != 0 && address >= PAGE && end <= limit).then_some(address..end)
}

/// The first 4 GiB, where loaders and firmware leave their tables.
pub struct LowMemory(());

impl LowMemory {
    /// # Safety
    ///
    /// What is read must not change while it is borrowed, so it must be kept from the heap.
    pub unsafe fn new() -> &'static Self {
        &Self(())
    }

    /// The bytes in `range`; none if it is out of reach.
    pub fn range(&self, range: &Range<u64>) -> &[u8] {
        let length: usize = range.end.saturating_sub(range.start) as usize;
        self.bytes(range.start, length).unwrap_or_default()
    }
}

impl Physical for LowMemory {
    fn bytes(&self, address: u64, length: usize) -> Option<&[u8]> {
        if address == 0 || address.checked_add(length as u64)? > LOW_END {
            return None;
        }
        // SAFETY: the entry code mapped the range, and `new`'s caller keeps it unchanged.
        Some(unsafe { core::slice::from_raw_parts(address as *const u8, length) })
    }
}

/// Has no state: it passes each call to this CPU's heap.
#[cfg_attr(all(eyot_guest, not(eyot_std)), global_allocator)]
#[cfg_attr(
    any(not(eyot_guest), eyot_std),
    expect(dead_code, reason = "`std` or the app has its own")
)]
static ALLOCATOR: Allocator = Allocator;

struct Allocator;

// SAFETY: `Heap` gives out blocks that fit their layouts and never overlap.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HEAP.with_borrow_mut(|heap| heap.allocate(layout))
            .map_or(ptr::null_mut(), NonNull::as_ptr)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller had the block from `alloc`, with this layout.
        HEAP.with_borrow_mut(|heap| unsafe { heap.free(NonNull::new_unchecked(block), layout) });
    }
}
