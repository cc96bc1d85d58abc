//! Thread-local storage, in variant II of the ELF ABI: the variables lie below the address in FS.

use crate::errno::{Errno, Result};
use crate::{heap, random};
use core::arch::asm;
use core::ffi::c_int;
use x86_64::VirtAddr;
use x86_64::registers::model_specific::FsBase;

/// The linker script writes this.
#[repr(C)]
struct Template {
    start: *const u8,
    initialized: usize,
    size: usize,
    alignment: usize,
}

unsafe extern "C" {
    safe static eyot_tls_template: Template;
}

/// What FS points to. The ABI fixes the places of `this` and `canary`.
#[repr(C)]
struct ControlBlock {
    this: *mut ControlBlock,
    id: usize,
    errno: c_int,
    reserved: [usize; 2],
    /// For C's stack protector.
    canary: usize,
}

/// One thread's variables.
pub struct Storage {
    block: *mut u8,
    control: *mut ControlBlock,
}

impl Storage {
    pub fn new(id: usize) -> Result<Self> {
        let template: &Template = &eyot_tls_template;
        let used: usize = template.size.next_multiple_of(template.alignment.max(1));
        let alignment: usize = template.alignment.max(heap::ALIGNMENT);
        let below: usize = used.next_multiple_of(alignment);
        let block: *mut u8 = heap::allocate(below + size_of::<ControlBlock>(), alignment)?;
        // SAFETY: the block is new and has room for both parts, and the template is in the image.
        let control: *mut ControlBlock = unsafe {
            let (this, variables): (*mut ControlBlock, *mut u8) =
                (block.add(below).cast(), block.add(below - used));
            variables.write_bytes(0, used);
            variables.copy_from_nonoverlapping(template.start, template.initialized);
            this.write(ControlBlock {
                this,
                id,
                errno: 0,
                reserved: [0; 2],
                canary: new_canary(),
            });
            this
        };
        Ok(Self { block, control })
    }

    /// Makes these the variables that the CPU sees.
    pub fn activate(&self) {
        FsBase::write(VirtAddr::from_ptr(self.control));
    }
}

/// Its first byte is zero, as in glibc, so that a string function can neither read nor forge it.
fn new_canary() -> usize {
    let mut bytes: [u8; 8] = [0; 8];
    random::fill(&mut bytes[1..]);
    usize::from_le_bytes(bytes)
}

impl Drop for Storage {
    fn drop(&mut self) {
        // SAFETY: `new` allocated it, and its thread has ended.
        unsafe { heap::free(self.block) };
    }
}

#[inline]
fn control() -> *mut ControlBlock {
    let this: *mut ControlBlock;
    // SAFETY: only threads come here, and FS names the running thread's block.
    unsafe { asm!("mov {}, fs:[0]", out(reg) this, options(nostack, readonly, preserves_flags)) };
    this
}

#[inline]
pub fn thread_id() -> usize {
    // SAFETY: the block lives as long as its thread.
    unsafe { (*control()).id }
}

#[inline]
pub fn errno_location() -> *mut c_int {
    // SAFETY: as in `thread_id`.
    unsafe { &raw mut (*control()).errno }
}

#[inline]
pub fn set_errno(errno: Errno) {
    // SAFETY: as in `thread_id`, and no other thread uses it.
    unsafe { errno_location().write(errno) };
}

pub fn errno() -> Errno {
    // SAFETY: as in `set_errno`.
    unsafe { errno_location().read() }
}
