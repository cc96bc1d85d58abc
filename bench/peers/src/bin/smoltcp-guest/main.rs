//! A minimal guest for QEMU's microvm that busy-polls smoltcp, with no interrupts or offloads.
//!
//! Its command line gives `sockets=COUNT` and `tsc_early_khz=RATE`.

#![no_std]
#![no_main]

extern crate alloc;
// This lets the guest be checked and linted like any host program.
#[cfg(not(bare))]
extern crate std;

mod card;
#[cfg(bare)]
mod machine;
mod serve;

#[cfg(not(bare))]
#[unsafe(no_mangle)]
extern "C" fn main() -> i32 {
    core::hint::black_box(serve::serve as unsafe extern "C" fn(_) -> _);
    std::eprintln!("this guest runs only in a VM; use ./run.sh bench");
    1
}
