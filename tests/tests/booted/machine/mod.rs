//! The kernel's hardware layer, on each kind of machine that QEMU can be.

pub mod builds;
mod faults;
mod memory;
mod power;
mod probe;
pub mod time;
