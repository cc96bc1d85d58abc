//! Just enough of a machine: long mode, 4 GiB mapped one to one, SSE, a heap and a way to stop.

// Eyot's own `memcpy` and its kin, so that they favour neither guest.
#[rustfmt::skip]
#[path = "../../../../../kernel/src/machine/memory/copy.rs"]
mod copy;

use core::arch::{asm, global_asm};
use core::ffi::c_char;
use core::fmt::{self, Write};
use linked_list_allocator::LockedHeap;

const HEAP_START: usize = 16 << 20;
const HEAP_BYTES: usize = 96 << 20;
/// Where PVH's start information points to the command line.
const COMMAND_LINE: usize = 24;

#[global_allocator]
static HEAP: LockedHeap = LockedHeap::empty();

global_asm!(
    r#"
    .pushsection .note.pvh, "a", @note
    .balign 4
    .long 4, 8, 18
    .asciz "Xen"
    .quad pvh_entry
    .popsection

    .pushsection .data.boot, "aw"
    .balign 4096
.Ltop_table:
    .quad .Lgigabytes + 3
    .balign 4096
.Lgigabytes:
    .irp gigabyte, 0, 1, 2, 3
    .quad .Lpages + 4096 * \gigabyte + 3
    .endr
    .balign 4096
.Lpages:
    .set page, 0
    .rept 2048
    .quad page << 21 | 0x83
    .set page, page + 1
    .endr
.Lsegments:
    .quad 0, 0x00AF9B000000FFFF
.Lsegments_pointer:
    .word 15
    .long .Lsegments
    .popsection

    .pushsection .text.boot, "ax"
    .code32
    .global pvh_entry
pvh_entry:
    movl $0x620, %eax           # PAE and SSE
    movl %eax, %cr4
    movl $.Ltop_table, %eax
    movl %eax, %cr3
    movl $0xC0000080, %ecx      # long mode
    rdmsr
    orl $0x100, %eax
    wrmsr
    movl $0x80000023, %eax      # paging
    movl %eax, %cr0
    lgdt .Lsegments_pointer
    ljmp $8, $.Llong_mode
    .code64
.Llong_mode:
    movl ${stack}, %esp
    movl %ebx, %ebx
    movq {command_line}(%rbx), %rdi
    call {start}
    .popsection
    "#,
    stack = const HEAP_START,
    command_line = const COMMAND_LINE,
    start = sym start,
    options(att_syntax),
);

extern "C" fn start(line: *const c_char) -> ! {
    copy::init();
    // SAFETY: The benchmark's VMs have RAM there, and the image and its stack lie below it.
    unsafe { HEAP.lock().init(HEAP_START as *mut u8, HEAP_BYTES) };
    // SAFETY: PVH's command line is a C string.
    unsafe { crate::serve::serve(line) }
}

pub mod cpu {
    use core::arch::x86_64::{__cpuid, __cpuid_count};

    pub fn has_fast_strings() -> bool {
        let emulated = __cpuid(0x4000_0000).ebx.to_le_bytes() == *b"TCGT";
        !emulated && __cpuid_count(7, 0).ebx & 1 << 9 != 0
    }
}

fn output(port: u16, byte: u8) {
    // SAFETY: Only the serial port and QEMU's exit port are written.
    unsafe { asm!("out dx, al", in("dx") port, in("al") byte) };
}

struct Serial;

impl Write for Serial {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.bytes().for_each(|byte| output(0x3F8, byte));
        Ok(())
    }
}

#[panic_handler]
fn panic(cause: &core::panic::PanicInfo<'_>) -> ! {
    let _ = writeln!(Serial, "{cause}");
    loop {
        output(0xF4, 1);
    }
}
