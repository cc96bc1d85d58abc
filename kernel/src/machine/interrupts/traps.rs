//! The descriptor tables, the interrupt stubs, and the report of a CPU exception.
//!
//! The prebuilt `core` uses vector registers and the 128 bytes below the stack pointer. So the
//! stubs run on a stack of their own, and for an interrupt they run no Rust: they note the vector
//! and return with interrupts off.

#![allow(unsafe_code)]

use alloc::boxed::Box;
use core::arch::{asm, global_asm};
use core::cell::OnceCell;
use core::sync::atomic::{AtomicU8, AtomicUsize, Ordering::Relaxed};

use spin::Once;
use x86_64::VirtAddr;
use x86_64::instructions::segmentation::{CS, Segment};
use x86_64::instructions::tables::{lidt, load_tss};
use x86_64::registers::control::Cr2;
use x86_64::structures::DescriptorTablePointer;
use x86_64::structures::gdt::{Descriptor, GlobalDescriptorTable, SegmentSelector};
use x86_64::structures::idt::{Entry, HandlerFunc};
use x86_64::structures::tss::TaskStateSegment;

use crate::machine::local::local;
use crate::machine::memory::Image;
use crate::machine::power;

const STUB_SIZE: u64 = 16;
/// A bit for each exception that comes with an error code.
const HAS_ERROR_CODE: u32 = 0x6022_7D00;
const PAGE_FAULT: u8 = 14;

local! {
    static TSS: OnceCell<TaskStateSegment> = OnceCell::new();
    static GDT: OnceCell<GlobalDescriptorTable> = OnceCell::new();
}

/// Not per-CPU: it is written once, and every CPU can load the same gates.
static IDT: Once<[Entry<HandlerFunc>; 256]> = Once::new();
/// The vector of the interrupt just taken, or zero. It is per-CPU, but cannot be in `local!`: the
/// stubs have no free register, so they store to it by its symbol.
pub static TAKEN: AtomicU8 = AtomicU8::new(0);
/// Where the stubs jump instead of returning, or zero. They read it by its symbol too.
pub static PREEMPTION_HANDLER: AtomicUsize = AtomicUsize::new(0);

unsafe extern "C" {
    safe static eyot_stubs: u8;
}

global_asm!(
    r#"
    .pushsection .text.eyot_stubs, "ax"
    .balign {stub_size}
    .global eyot_stubs
eyot_stubs:
    .set .Lvector, 0
    .rept 256
    .balign {stub_size}
    .if .Lvector < 32
    .if ({has_error_code} >> .Lvector & 1) == 0
    push $0
    .endif
    mov $.Lvector, %edi
    jmp .Lexception
    .else
    movb $.Lvector, {taken}(%rip)
    jmp .Linterrupt
    .endif
    .set .Lvector, .Lvector + 1
    .endr

.Linterrupt:
    cmpq $0, {preemption_handler}(%rip)
    je 1f
    jmp *{preemption_handler}(%rip)
1:  andq $~0x200, 16(%rsp)              # The interrupt flag that IRETQ restores.
    iretq
.Lexception:
    pop %rsi
    pop %rdx
    and $~15, %rsp
    cld
    call {exception}
    .popsection
    "#,
    stub_size = const STUB_SIZE,
    has_error_code = const HAS_ERROR_CODE,
    taken = sym TAKEN,
    preemption_handler = sym PREEMPTION_HANDLER,
    exception = sym exception,
    options(att_syntax)
);

/// Loads the tables. From here on, an exception is reported rather than resetting the machine.
pub fn catch_exceptions() {
    let mut tss = TaskStateSegment::new();
    tss.interrupt_stack_table[0] = VirtAddr::new(Image::linked().interrupt_stack_top);
    let mut gdt = GlobalDescriptorTable::new();
    let code: SegmentSelector = gdt.append(Descriptor::kernel_code_segment());
    let tss: *const TaskStateSegment = TSS.with(|cell| &raw const *cell.get_or_init(|| tss));
    // SAFETY: a guest's `local!` values never move or drop, and these two are never written
    // again. The selectors name descriptors in the table just loaded.
    unsafe {
        let task: SegmentSelector = gdt.append(Descriptor::tss_segment_unchecked(tss));
        GDT.with(|cell| cell.get_or_init(|| gdt).load_unsafe());
        CS::set_reg(code);
        load_tss(task);
    }
    load(IDT.call_once(|| core::array::from_fn(gate)));
}

fn load(idt: &'static [Entry<HandlerFunc>; 256]) {
    let pointer = DescriptorTablePointer {
        limit: (size_of_val(idt) - 1) as u16,
        base: VirtAddr::from_ptr(idt),
    };
    // SAFETY: the table is static, and each gate leads to a handler for its vector.
    unsafe { lidt(&pointer) };
}

/// Sends page faults to `handler`, on the interrupt stack.
///
/// # Safety
///
/// The handler must keep every register and return by IRETQ, or never return.
pub unsafe fn set_page_fault_handler(handler: unsafe extern "C" fn()) {
    let idt: &mut [Entry<HandlerFunc>; 256] = Box::leak(Box::new(core::array::from_fn(gate)));
    let address = VirtAddr::new(handler as usize as u64);
    // SAFETY: the caller's promise. No interrupt comes while the handler has the stack.
    unsafe {
        idt[usize::from(PAGE_FAULT)]
            .set_handler_addr(address)
            .set_stack_index(0)
    };
    load(idt);
}

/// Ends the VM for a page fault that its handler cannot mend.
pub fn report_page_fault(error_code: u64, instruction: u64) -> ! {
    exception(PAGE_FAULT, error_code, instruction)
}

fn gate(vector: usize) -> Entry<HandlerFunc> {
    let stub = VirtAddr::from_ptr(&raw const eyot_stubs) + vector as u64 * STUB_SIZE;
    let mut entry: Entry<HandlerFunc> = Entry::missing();
    // SAFETY: the stub is this vector's. Sharing a stack is sound because interrupts never nest
    // and an exception never returns.
    unsafe { entry.set_handler_addr(stub).set_stack_index(0) };
    entry
}

/// Halts until there is an interrupt, and gives its vector. STI takes effect one instruction
/// late, so an interrupt that is already pending ends the halt rather than slipping in before it.
pub fn halt() -> Option<u8> {
    // SAFETY: a stub changes no register, and no memory but its own stack and `TAKEN`.
    unsafe { asm!("sti", "hlt", "cli", options(nostack)) };
    take_vector()
}

/// Takes one pending interrupt, if there is any, and gives its vector.
pub fn poll() -> Option<u8> {
    // SAFETY: as in `halt`.
    unsafe { asm!("sti", "nop", "cli", options(nostack)) };
    take_vector()
}

pub fn take_vector() -> Option<u8> {
    let vector: u8 = TAKEN.load(Relaxed);
    TAKEN.store(0, Relaxed);
    (vector != 0).then_some(vector)
}

extern "C" fn exception(vector: u8, error_code: u64, instruction: u64) -> ! {
    if vector == PAGE_FAULT {
        let address: u64 = Cr2::read_raw();
        let cause: &str = page_fault_cause(address, error_code);
        power::crash(format_args!(
            "page fault: {cause} at {address:#x}, by the instruction at {instruction:#x}"
        ));
    }
    let name: &str = match vector {
        0 => "division error",
        2 => "non-maskable interrupt",
        3 => "breakpoint",
        6 => "invalid instruction",
        8 => "double fault",
        13 => "general protection fault",
        18 => "machine check",
        _ => "CPU exception",
    };
    power::crash(format_args!(
        "{name} (vector {vector}, error code {error_code:#x}) at {instruction:#x}"
    ))
}

fn page_fault_cause(address: u64, error_code: u64) -> &'static str {
    const PRESENT: u64 = 1 << 0;
    const WRITE: u64 = 1 << 1;
    const FETCH: u64 = 1 << 4;
    if Image::linked()
        .guards
        .iter()
        .any(|guard| guard.contains(&address))
    {
        "stack overflow"
    } else if error_code & PRESENT == 0 {
        "use of unmapped memory"
    } else if error_code & FETCH != 0 {
        "execution of data"
    } else if error_code & WRITE != 0 {
        "write to read-only memory"
    } else {
        "malformed page table"
    }
}
