//! The Eyot unikernel as a library.

#![no_std]
#![deny(unsafe_code)]

extern crate alloc;
// Outside an image, `std` supplies the allocator and the panic handler, so that the kernel and
// its apps build, test and lint like any other crate.
#[cfg(not(eyot_guest))]
extern crate std;

mod machine;
mod pci;
mod virtio;
