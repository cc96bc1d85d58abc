//! Blocks that are freed without their size, from the kernel's heap.
//!
//! A header would push each 8 KiB buffer into the heap's next size class, which is twice as large.
//! All blocks that start in one page have the same size, so a table by page holds it instead.

use crate::errno::Result;
use crate::shared::Shared;
use alloc::alloc::Layout;
use core::cell::Cell;
use core::ptr::{self, NonNull};
use eyot_kernel::platform;

pub const PAGE: usize = 4096;
/// Every block's size and address are multiples of this.
pub const ALIGNMENT: usize = 16;

/// For each page of RAM, the size of its blocks in units of `ALIGNMENT`. An entry is written when
/// a block is given out, so the table is never cleared.
static SIZES: Shared<Cell<*mut u32>> = Shared(Cell::new(ptr::null_mut()));

pub fn init() {
    let pages: usize = (platform::ram_end() as usize).div_ceil(PAGE);
    SIZES.set(
        alloc::vec::Vec::<u32>::with_capacity(pages)
            .leak()
            .as_mut_ptr(),
    );
}

fn entry(block: *mut u8) -> *mut u32 {
    SIZES.get().wrapping_add(block.addr() / PAGE)
}

#[inline]
pub fn allocate(size: usize, alignment: usize) -> Result<*mut u8> {
    let wanted = Layout::from_size_align(size.max(alignment), alignment).or(Err(libc::ENOMEM))?;
    let units = u32::try_from(platform::block_size(wanted) / ALIGNMENT).or(Err(libc::ENOMEM))?;
    let block: *mut u8 = platform::allocate(wanted).ok_or(libc::ENOMEM)?.as_ptr();
    // SAFETY: the block is in RAM, and the table covers all of that.
    unsafe { entry(block).write(units) };
    Ok(block)
}

/// A block that holds `bytes` and a zero, for the program to free.
pub fn allocate_text(bytes: &[u8]) -> Result<*mut u8> {
    let block: *mut u8 = allocate(bytes.len() + 1, ALIGNMENT)?;
    // SAFETY: the block is new, and one byte longer than `bytes`.
    unsafe {
        block.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        block.add(bytes.len()).write(0);
    }
    Ok(block)
}

/// # Safety
///
/// `block` must have come from [`allocate`], and not have been freed.
#[inline]
pub unsafe fn size_of_block(block: *mut u8) -> usize {
    // SAFETY: `allocate` wrote the entry, and any later block in the page has the same size.
    unsafe { entry(block).read() as usize * ALIGNMENT }
}

/// # Safety
///
/// As for [`size_of_block`], and nothing may use the block afterwards.
#[inline]
pub unsafe fn free(block: *mut u8) {
    // SAFETY: the kernel's heap takes a block back by the size that `block_size` named.
    unsafe {
        platform::free(
            NonNull::new_unchecked(block),
            Layout::from_size_align_unchecked(size_of_block(block), ALIGNMENT),
        )
    };
}
