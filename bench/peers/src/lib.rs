//! What the benchmark's programs share: the files served, and a canned-reply server on smoltcp.

#![no_std]

extern crate alloc;

pub mod canned;
pub mod server;

/// The processor's time-stamp counter, which runs at the same rate in a guest as on its host.
pub fn ticks() -> u64 {
    // SAFETY: Every x86-64 processor has the instruction.
    unsafe { core::arch::x86_64::_rdtsc() }
}
