//! Requests to callgrind. Without it they do nothing.
#![allow(unsafe_code)]

const START_INSTRUMENTING: u64 = u32::from_be_bytes(*b"CT\0\x04") as u64;

/// Until this call the program runs many times faster, and nothing is counted.
pub fn start() {
    request(START_INSTRUMENTING);
}

fn request(code: u64) {
    let arguments: [u64; 6] = [code, 0, 0, 0, 0, 0];
    // SAFETY: The rotations add up to two whole turns, so on a processor the sequence changes only
    // the flags. Valgrind recognises it, reads the arguments, and answers in RDX.
    unsafe {
        std::arch::asm!(
            "rol rdi, 3", "rol rdi, 13", "rol rdi, 61", "rol rdi, 51", "xchg rbx, rbx",
            in("rax") arguments.as_ptr(),
            inout("rdx") 0_u64 => _,
        );
    }
}
