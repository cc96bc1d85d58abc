//! Each of these must end the VM.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::arch::asm;
use core::fmt;
use core::hint::black_box;

const RETURN: u8 = 0xC3;
static CONSTANT: u8 = RETURN;

pub fn commit(fault: &str) -> ! {
    match fault {
        "panic" => panic!("on request"),
        "panic-twice" => panic!("{}", fmt::from_fn(|_| panic!("again"))),
        "exhaust" => drop(black_box(Vec::<u8>::with_capacity(1 << 40))),
        "overflow" => _ = recurse::<64>(),
        "overflow-by-a-leap" => _ = recurse::<100_000>(),
        "write-null" => write(core::ptr::null()),
        "write-code" => write(commit as *const u8),
        "write-constant" => write(&CONSTANT),
        "write-site" => write(eyot_kernel::site().as_ptr()),
        "write-nowhere" => write((1usize << 63) as *const u8),
        "run-constant" => run(&CONSTANT),
        "run-heap" => run(&*Box::new(RETURN)),
        "run-stack" => run(&black_box(RETURN)),
        // SAFETY: the instruction only raises an exception.
        "invalid" => unsafe { asm!("ud2") },
        _ => {}
    }
    panic!("survived {fault}")
}

fn recurse<const FRAME: usize>() -> u8 {
    let frame = [1u8; FRAME];
    if black_box(&frame)[0] == 1 {
        recurse::<FRAME>();
    }
    black_box(&frame)[1]
}

fn write(address: *const u8) {
    // SAFETY: the page tables forbid the write, so it never happens.
    unsafe { asm!("mov byte ptr [{}], 0", in(reg) address) };
}

fn run(address: *const u8) {
    // SAFETY: the byte there is a return instruction, should the page tables allow it.
    unsafe { asm!("call {}", in(reg) address) };
}
