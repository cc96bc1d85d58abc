//! `malloc` and `mmap`.

use crate::abi::{Out, aliases, give};
use crate::errno::{Result, require, warn_once};
use crate::gate::{call, call_for_errno, call_for_pointer, enter};
use crate::heap::{self, ALIGNMENT, PAGE};
use crate::shared::Shared;
use crate::sorted::SortedMap;
use core::cell::RefCell;
use core::ffi::c_int;

/// The length of each mapping, by its address.
static MAPPINGS: Shared<RefCell<SortedMap<usize, usize>>> = Shared(RefCell::new(SortedMap::new()));

aliases! {
    mmap = mmap64;
    memalign = aligned_alloc;
}

#[unsafe(no_mangle)]
extern "C" fn malloc(size: usize) -> *mut u8 {
    call_for_pointer(|| heap::allocate(size, ALIGNMENT))
}

fn allocate_zeroed(size: usize, alignment: usize) -> Result<*mut u8> {
    let block: *mut u8 = heap::allocate(size, alignment)?;
    // SAFETY: the block is new, and this long.
    unsafe { block.write_bytes(0, size) };
    Ok(block)
}

#[unsafe(no_mangle)]
extern "C" fn calloc(count: usize, size: usize) -> *mut u8 {
    call_for_pointer(|| allocate_zeroed(count.saturating_mul(size), ALIGNMENT))
}

#[unsafe(no_mangle)]
extern "C" fn aligned_alloc(alignment: usize, size: usize) -> *mut u8 {
    call_for_pointer(|| heap::allocate(size, alignment.max(ALIGNMENT)))
}

#[unsafe(no_mangle)]
extern "C" fn posix_memalign(place: Out<'_, *mut u8>, alignment: usize, size: usize) -> c_int {
    call_for_errno(|| {
        require(alignment.is_power_of_two(), libc::EINVAL)?;
        heap::allocate(size, alignment.max(ALIGNMENT)).map(|block| give(place, block))
    })
}

/// A block from this family that has not been freed, or null. C's caller promises that.
#[repr(transparent)]
pub struct Block(*mut u8);

impl Block {
    fn size(&self) -> usize {
        if self.0.is_null() {
            return 0;
        }
        // SAFETY: the type's promise.
        unsafe { heap::size_of_block(self.0) }
    }

    #[inline]
    fn free(self) {
        if !self.0.is_null() {
            // SAFETY: the type's promise, and the caller has given the block up.
            unsafe { heap::free(self.0) };
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn free(block: Block) {
    enter(|| block.free());
}

#[unsafe(no_mangle)]
extern "C" fn malloc_usable_size(block: Block) -> usize {
    enter(|| block.size())
}

#[unsafe(no_mangle)]
extern "C" fn realloc(block: Block, size: usize) -> *mut u8 {
    call_for_pointer(|| {
        let held: usize = block.size();
        if held / 2 < size && size <= held {
            return Ok(block.0);
        }
        let moved: *mut u8 = heap::allocate(size, ALIGNMENT)?;
        if held > 0 {
            // SAFETY: the blocks are apart, and neither is shorter than this.
            unsafe { moved.copy_from_nonoverlapping(block.0, held.min(size)) };
        }
        block.free();
        Ok(moved)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn mmap64(_hint: usize, length: usize, protection: c_int, flags: c_int) -> isize {
    call(|| {
        if flags & (libc::MAP_ANONYMOUS | libc::MAP_FIXED) != libc::MAP_ANONYMOUS
            || protection & libc::PROT_EXEC != 0
        {
            warn_once!(
                "mmap gives only anonymous memory, which is not executable, at an address of its choice"
            );
            return Err(libc::ENODEV);
        }
        let length: usize = length
            .checked_next_multiple_of(PAGE)
            .filter(|length| *length > 0)
            .ok_or(libc::EINVAL)?;
        let address: usize = allocate_zeroed(length, PAGE)?.expose_provenance();
        MAPPINGS.borrow_mut().insert(address, length);
        Ok(address)
    })
}

/// Only a whole mapping goes back to the heap.
#[unsafe(no_mangle)]
pub extern "C" fn munmap(block: Block, length: usize) -> isize {
    call(|| {
        let mappings: &mut SortedMap<usize, usize> = &mut MAPPINGS.borrow_mut();
        if mappings
            .get(&block.0.addr())
            .is_some_and(|whole| whole.div_ceil(PAGE) <= length.div_ceil(PAGE))
        {
            mappings.remove(&block.0.addr());
            block.free();
        }
        Ok(())
    })
}

/// Mapped memory can always be read and written, so a guard page guards nothing.
#[unsafe(no_mangle)]
pub extern "C" fn mprotect(_address: usize, _length: usize, protection: c_int) -> isize {
    call(|| require(protection & libc::PROT_EXEC == 0, libc::EACCES))
}

/// Advice that would change the contents, such as `MADV_WIPEONFORK`, is refused.
#[unsafe(no_mangle)]
pub extern "C" fn madvise(_address: usize, _length: usize, advice: c_int) -> isize {
    use libc::{
        MADV_DONTDUMP, MADV_FREE, MADV_HUGEPAGE, MADV_NOHUGEPAGE, MADV_NORMAL, MADV_WILLNEED,
    };
    let is_hint = matches!(
        advice,
        MADV_NORMAL..=MADV_WILLNEED | MADV_FREE | MADV_HUGEPAGE | MADV_NOHUGEPAGE | MADV_DONTDUMP
    );
    call(|| require(is_hint, libc::EINVAL))
}
