//! Saving and restoring registers: for a switch that a thread asks for, and for one that it does not.

use core::arch::naked_asm;
use core::arch::x86_64::{__cpuid, __cpuid_count};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use x86_64::registers::control::{Cr4, Cr4Flags};
use x86_64::registers::xcontrol::{XCr0, XCr0Flags};

/// The registers that [`switch`] pushes.
const SAVED_REGISTERS: usize = 6;

/// The bytes that XSAVE writes, or zero if the CPU has only FXSAVE.
pub static XSAVE_SIZE: AtomicUsize = AtomicUsize::new(0);
/// RIP, CS, RFLAGS, RSP and SS, on their way from the interrupt stack to the thread's. A page
/// fault on that way would overwrite the interrupt stack.
pub static FRAME: [AtomicUsize; 5] = [const { AtomicUsize::new(0) }; 5];

/// Turns on AVX and AVX-512 where the CPU has them.
pub fn enable_vector_registers() {
    const HAS_XSAVE: u32 = 1 << 26;
    const X87_TO_AVX512: u64 = 0b1110_0111;
    if __cpuid(1).ecx & HAS_XSAVE == 0 {
        return;
    }
    let offered = u64::from(__cpuid_count(0xD, 0).eax);
    // SAFETY: the CPU offers these states, and a preempted thread's are all saved.
    unsafe {
        Cr4::update(|flags| flags.insert(Cr4Flags::OSXSAVE));
        XCr0::write_raw(offered & X87_TO_AVX512 | XCr0Flags::X87.bits());
    }
    XSAVE_SIZE.store(__cpuid_count(0xD, 0).ebx as usize, Relaxed);
}

/// Prepares the stack below `top` so that a switch to the result calls `start`.
///
/// # Safety
///
/// `top` must be the 16-aligned end of an unused stack.
pub unsafe fn prepare(top: *mut usize, start: extern "C" fn() -> !) -> usize {
    // SAFETY: the caller's promise. A return address of zero ends a backtrace.
    unsafe {
        let saved: *mut usize = top.sub(SAVED_REGISTERS + 2);
        saved.write_bytes(0, SAVED_REGISTERS + 2);
        saved.add(SAVED_REGISTERS).write(start as usize);
        saved.addr()
    }
}

/// Stores the stack pointer in `save`, and goes on from `resume`.
///
/// # Safety
///
/// `resume` must have come from [`prepare`] or through `save`, and not have been used since.
#[unsafe(naked)]
pub unsafe extern "C" fn switch(save: *mut usize, resume: usize) {
    naked_asm!(
        ".irp register, rbx, rbp, r12, r13, r14, r15",
        "push \\register",
        ".endr",
        "mov [rdi], rsp",
        "mov rsp, rsi",
        ".irp register, r15, r14, r13, r12, rbp, rbx",
        "pop \\register",
        ".endr",
        "ret",
    )
}

/// Defines the interrupt handler `$name`. It moves to the interrupted stack, below the red zone,
/// and there calls `$action` with every register saved.
macro_rules! preemption_handler {
    ($name:ident, $action:path) => {
        #[unsafe(naked)]
        unsafe extern "C" fn $name() {
            core::arch::naked_asm!(
                ".irp offset, 0, 8, 16, 24, 32",
                "pop qword ptr [rip + {frame} + \\offset]",
                ".endr",
                "mov rsp, [rip + {frame} + 24]",
                "sub rsp, 128",
                ".irp offset, 32, 24, 16, 8, 0",
                "push qword ptr [rip + {frame} + \\offset]",
                ".endr",
                ".irp register, rax, rcx, rdx, rsi, rdi, r8, r9, r10, r11, rbx, rbp",
                "push \\register",
                ".endr",
                "cld",
                "mov rbp, rsp",
                "mov rbx, [rip + {xsave_size}]",
                "lea rax, [rbx + 576]",
                "sub rsp, rax",
                "and rsp, -64",
                "test rbx, rbx",
                "jz 2f",
                // XRSTOR refuses a header with stray bits, and XSAVE writes only part of it.
                ".irp offset, 512, 520, 528, 536, 544, 552, 560, 568",
                "mov qword ptr [rsp + \\offset], 0",
                ".endr",
                "mov eax, -1",
                "mov edx, eax",
                "xsave64 [rsp]",
                "fninit",
                "call {action}",
                "mov eax, -1",
                "mov edx, eax",
                "xrstor64 [rsp]",
                "jmp 3f",
                "2: fxsave64 [rsp]",
                "fninit",
                "call {action}",
                "fxrstor64 [rsp]",
                "3: mov rsp, rbp",
                ".irp register, rbp, rbx, r11, r10, r9, r8, rdi, rsi, rdx, rcx, rax",
                "pop \\register",
                ".endr",
                "iretq",
                frame = sym $crate::cpu::context::FRAME,
                xsave_size = sym $crate::cpu::context::XSAVE_SIZE,
                action = sym $action,
            )
        }
    };
}

pub(crate) use preemption_handler;
