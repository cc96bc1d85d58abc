//! Threads' stacks, which take a page of memory only when it is first touched.
//!
//! `std` asks for 2 MiB a thread and uses a few pages of it. Each stack has a slot of the address
//! space to itself, far above RAM, and the rest of the slot is its guard.

use crate::errno::{Result, require};
use crate::heap::PAGE;
use crate::shared::Shared;
use alloc::alloc::{Layout, alloc, dealloc};
use alloc::vec::Vec;
use core::arch::naked_asm;
use core::cell::{Cell, RefCell};
use core::ops::Range;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed, Ordering::SeqCst, compiler_fence};
use eyot_kernel::platform;
use x86_64::registers::control::{Cr2, Cr3};
use x86_64::structures::paging::{
    FrameAllocator, Mapper, OffsetPageTable, Page, PageTableFlags as Flags, PhysFrame, Size4KiB,
};
use x86_64::{PhysAddr, VirtAddr};

const SLOTS: Range<usize> = 0x6000_0000_0000..0x7000_0000_0000;
const SLOT_SIZE: usize = 1 << 32;
/// The library's own calls run on the thread's stack too.
const MIN_SIZE: usize = 128 << 10;
/// More than one call of the library can use, with the page tables for it.
const SPARE_PAGES: usize = 16;
const PAGE_LAYOUT: Layout = match Layout::from_size_align(PAGE, PAGE) {
    Ok(layout) => layout,
    Err(_) => panic!("a page's size is a power of two"),
};

/// A fault may interrupt the heap, so its pages come from here. The first `SPARE_COUNT` are valid.
static SPARES: [AtomicUsize; SPARE_PAGES] = [const { AtomicUsize::new(0) }; SPARE_PAGES];
static SPARE_COUNT: AtomicUsize = AtomicUsize::new(0);
/// The tops of the slots that have been used and are free.
static FREE_SLOTS: Shared<RefCell<Vec<usize>>> = Shared(RefCell::new(Vec::new()));
static LAST_TOP: Shared<Cell<usize>> = Shared(Cell::new(SLOTS.start));

/// What a fault needs to know. It lies at the top of the stack.
#[repr(C, align(16))]
struct Header {
    /// The stack may not grow below this.
    limit: usize,
    /// The lowest page that is mapped.
    lowest: AtomicUsize,
    name: Cell<[u8; 16]>,
}

pub struct Stack {
    top: usize,
}

pub fn init() {
    refill();
    // SAFETY: the handler keeps every register, and returns by IRETQ.
    unsafe { platform::set_page_fault_handler(on_page_fault) };
}

impl Stack {
    pub fn new(size: usize) -> Result<Self> {
        require(size <= SLOT_SIZE / 2, libc::EINVAL)?;
        refill();
        let has_slot = LAST_TOP.get() < SLOTS.end || !FREE_SLOTS.borrow().is_empty();
        require(has_slot && !platform::is_heap_low(), libc::EAGAIN)?;
        let top: usize = FREE_SLOTS.borrow_mut().pop().unwrap_or_else(|| {
            LAST_TOP.set(LAST_TOP.get() + SLOT_SIZE);
            LAST_TOP.get()
        });
        map(top - PAGE).ok_or(libc::EAGAIN)?;
        let fresh = Header {
            limit: top - size.max(MIN_SIZE).next_multiple_of(PAGE),
            lowest: AtomicUsize::new(top - PAGE),
            name: Cell::new([0; 16]),
        };
        // SAFETY: the page has just been mapped, and nothing else uses it.
        unsafe { header(top).write(fresh) };
        Ok(Self { top })
    }

    fn header(&self) -> &Header {
        // SAFETY: `new` wrote it, and it is mapped until the drop.
        unsafe { &*header(self.top) }
    }

    /// The addresses that a thread may use.
    pub fn range(&self) -> Range<usize> {
        self.header().limit..header(self.top).addr()
    }

    /// The thread's name, padded with zeros, for the report of an overflow.
    pub fn name(&self) -> &Cell<[u8; 16]> {
        &self.header().name
    }
}

impl Drop for Stack {
    fn drop(&mut self) {
        for address in (self.header().lowest.load(Relaxed)..self.top).step_by(PAGE) {
            if let Ok((frame, flush)) = tables().unmap(page(address)) {
                flush.flush();
                // SAFETY: `refill` took it with this layout, and nothing maps it here any more.
                unsafe { dealloc(frame.start_address().as_u64() as *mut u8, PAGE_LAYOUT) };
            }
        }
        FREE_SLOTS.borrow_mut().push(self.top);
    }
}

fn header(top: usize) -> *mut Header {
    (top - size_of::<Header>()) as *mut Header
}

/// Whether [`refill`] is due.
#[inline(always)]
pub fn needs_pages() -> bool {
    SPARE_COUNT.load(Relaxed) < SPARE_PAGES
}

/// Replaces the spare pages that faults have taken. The heap must not be in use.
pub fn refill() {
    while needs_pages() {
        // SAFETY: the layout's size is not zero.
        let spare: *mut u8 = unsafe { alloc(PAGE_LAYOUT) };
        if spare.is_null() {
            platform::fail("no memory is left for a thread's stack; give the VM more with -m");
        }
        // No call stands between these, so no fault can.
        let count: usize = SPARE_COUNT.load(Relaxed);
        SPARES[count].store(spare.addr(), Relaxed);
        SPARE_COUNT.store(count + 1, Relaxed);
    }
}

struct Spares;

// SAFETY: each page is from the heap, where addresses are physical, and is given out once.
unsafe impl FrameAllocator<Size4KiB> for Spares {
    fn allocate_frame(&mut self) -> Option<PhysFrame> {
        let count: usize = SPARE_COUNT.load(Relaxed).checked_sub(1)?;
        SPARE_COUNT.store(count, Relaxed);
        let address = PhysAddr::new(SPARES[count].load(Relaxed) as u64);
        Some(PhysFrame::containing_address(address))
    }
}

fn page(address: usize) -> Page {
    Page::containing_address(VirtAddr::new(address as u64))
}

fn tables() -> OffsetPageTable<'static> {
    let top: u64 = Cr3::read().0.start_address().as_u64();
    // SAFETY: the tables are mapped to themselves, and only this module changes the slots' entries.
    unsafe { OffsetPageTable::new(&mut *(top as *mut _), VirtAddr::zero()) }
}

/// Gives the page at `address` memory. `None` if there is no spare.
#[inline(never)]
fn map(address: usize) -> Option<()> {
    let frame: PhysFrame = Spares.allocate_frame()?;
    let flags = Flags::PRESENT | Flags::WRITABLE | Flags::NO_EXECUTE;
    // SAFETY: the frame is unused, and the page is in a slot and was not mapped.
    let flush = unsafe { tables().map_to(page(address), frame, flags, &mut Spares) }.ok()?;
    flush.ignore();
    compiler_fence(SeqCst);
    Some(())
}

/// The library uses no AVX, so FXSAVE covers the registers that it may change.
#[unsafe(naked)]
unsafe extern "C" fn on_page_fault() {
    naked_asm!(
        ".irp register, rax, rcx, rdx, rsi, rdi, r8, r9, r10, r11, rbp",
        "push \\register",
        ".endr",
        "cld",
        "mov rdi, [rsp + 80]",
        "mov rsi, [rsp + 88]",
        "mov rbp, rsp",
        "sub rsp, 512",
        "and rsp, -16",
        "fxsave64 [rsp]",
        "call {grow}",
        "fxrstor64 [rsp]",
        "mov rsp, rbp",
        ".irp register, rbp, r11, r10, r9, r8, rdi, rsi, rdx, rcx, rax",
        "pop \\register",
        ".endr",
        "add rsp, 8",
        "iretq",
        grow = sym grow,
    )
}

extern "C" fn grow(error_code: u64, instruction: u64) {
    let address: usize = Cr2::read_raw() as usize;
    let top: usize = (address | (SLOT_SIZE - 1)).wrapping_add(1);
    let is_mapped = |address: usize| tables().translate_page(page(address)).is_ok();
    if !SLOTS.contains(&address) || !is_mapped(top - PAGE) || is_mapped(address) {
        platform::report_page_fault(error_code, instruction);
    }
    // SAFETY: the slot's top page is mapped, so it has a header.
    let header: &Header = unsafe { &*header(top) };
    if address < header.limit {
        report_overflow(header, top);
    }
    if map(address).is_none() {
        platform::crash(format_args!("a call of the C library used too much stack"));
    }
    header.lowest.fetch_min(address / PAGE * PAGE, Relaxed);
    // The program can be preempted only while the heap is not in use.
    if platform::has_preemption_handler() {
        refill();
    }
}

fn report_overflow(header: &Header, top: usize) -> ! {
    let name: [u8; 16] = header.name.get();
    let name: &[u8] = name.split(|&byte| byte == 0).next().unwrap_or_default();
    platform::crash(format_args!(
        "stack overflow: thread '{}' has used all of its {} KiB",
        if name.is_empty() { b"<unnamed>" } else { name }.escape_ascii(),
        (top - header.limit) >> 10,
    ))
}
