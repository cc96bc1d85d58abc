//! Memory that a device reads or writes.
#![allow(unsafe_code)]

use super::error::Error;
use crate::machine::physical_address;
use alloc::alloc::{Layout, alloc, dealloc};
use core::ptr::NonNull;

pub const PAGE_SIZE: usize = 4096;

/// A page-aligned block, reached only through raw pointers since the device shares it.
///
/// Its owner must keep it until the device has been reset.
pub struct Dma {
    start: NonNull<u8>,
    layout: Layout,
}

impl Dma {
    /// A block that is not cleared: touching every page of the buffers would slow the boot.
    pub fn new(size: usize) -> Result<Self, Error> {
        let layout =
            Layout::from_size_align(size.max(1), PAGE_SIZE).map_err(|_| Error::NoMemory)?;
        // SAFETY: The layout's size is not zero.
        let start: NonNull<u8> = NonNull::new(unsafe { alloc(layout) }).ok_or(Error::NoMemory)?;
        #[cfg(test)]
        super::model::share(physical_address(start.as_ptr()), size);
        Ok(Self { start, layout })
    }

    pub fn zeroed(size: usize) -> Result<Self, Error> {
        let mut block = Self::new(size)?;
        block.clear();
        Ok(block)
    }

    /// Fills the block with zeros, while no device is using it.
    pub fn clear(&mut self) {
        // SAFETY: The block has that many bytes, and `&mut self` shows that none is borrowed.
        unsafe { self.start.write_bytes(0, self.layout.size()) };
    }

    pub fn address(&self, offset: usize) -> u64 {
        physical_address(self.start.as_ptr()) + offset as u64
    }

    /// A pointer to `length` bytes at `offset`. Panics unless they lie within the block.
    #[inline]
    pub fn pointer(&self, offset: usize, length: usize) -> *mut u8 {
        let size: usize = self.layout.size();
        assert!(offset <= size && length <= size - offset);
        self.start.as_ptr().wrapping_add(offset)
    }

    /// Bytes that the device has written and handed back.
    #[inline]
    pub fn bytes(&self, offset: usize, length: usize) -> &[u8] {
        // SAFETY: `pointer` checks the range. The device writes to it again only once it is
        // offered again, and whatever it leaves there is a valid `[u8]`.
        unsafe { core::slice::from_raw_parts(self.pointer(offset, length), length) }
    }

    #[inline]
    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        let target: *mut u8 = self.pointer(offset, bytes.len());
        // SAFETY: `pointer` checks the range, and `&mut self` shows that `bytes` lies elsewhere.
        unsafe { target.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
    }
}

impl Drop for Dma {
    fn drop(&mut self) {
        #[cfg(test)]
        super::model::unshare(self.address(0));
        // SAFETY: The block was allocated with this layout.
        unsafe { dealloc(self.start.as_ptr(), self.layout) };
    }
}
