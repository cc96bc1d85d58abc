//! The page tables. Every mapping in the lower half is of an address to itself.

#![allow(unsafe_code)]

use alloc::boxed::Box;
use core::cell::Cell;
use core::ops::Range;

use x86_64::PhysAddr;
use x86_64::instructions::tlb;
use x86_64::registers::control::Cr3;
use x86_64::structures::paging::page_table::PageTableEntry;
use x86_64::structures::paging::{PageTable, PageTableFlags as Flags};

use super::address::{PAGE, physical_address};
use crate::machine::local::local;

const ENTRIES: u64 = 512;
const LARGE_PAGE: u64 = PAGE * ENTRIES;
const TOP_LEVEL_SPAN: u64 = LARGE_PAGE * ENTRIES * ENTRIES;

/// Only addresses below this are canonical as they are, and so can be mapped to themselves.
pub const UPPER_HALF: u64 = 1 << 47;

local! {
    /// Where the next alias starts, without its sign extension.
    static NEXT_ALIAS: Cell<u64> = Cell::new(UPPER_HALF);
}

/// What a page may be used for. None is both writable and executable.
#[derive(Clone, Copy)]
pub enum Access {
    None,
    Code,
    Constants,
    Data,
    Device,
}

impl Access {
    fn flags(self) -> Flags {
        let read = Flags::PRESENT | Flags::NO_EXECUTE;
        match self {
            Self::None => Flags::empty(),
            Self::Code => Flags::PRESENT,
            Self::Constants => read,
            Self::Data => read | Flags::WRITABLE,
            Self::Device => read | Flags::WRITABLE | Flags::NO_CACHE | Flags::WRITE_THROUGH,
        }
    }
}

/// Maps every page that `range` touches, in large pages where they fit.
///
/// # Safety
///
/// Nothing may go on using those pages in a way that `access` forbids.
pub unsafe fn map(range: Range<u64>, access: Access) {
    if !range.is_empty() {
        let pages: Range<u64> = range.start / PAGE * PAGE..range.end.next_multiple_of(PAGE);
        // SAFETY: the caller's promise.
        unsafe { map_with_offset(pages, 0, access) };
    }
}

/// Maps whole pages of a device at an unused address in the upper half, and returns that address.
pub fn alias(pages: Range<u64>) -> Option<u64> {
    let start: u64 = NEXT_ALIAS.get() + pages.start % LARGE_PAGE;
    let end: u64 = Some(start + (pages.end - pages.start)).filter(|&end| end < 2 * UPPER_HALF)?;
    NEXT_ALIAS.set(end.next_multiple_of(LARGE_PAGE));
    // SAFETY: nothing has used these addresses.
    unsafe { map_with_offset(start..end, pages.start.wrapping_sub(start), Access::Device) };
    Some(start | UPPER_HALF.wrapping_neg())
}

/// Maps `pages` to the physical ones that lie `offset` bytes on, a multiple of a large page.
///
/// # Safety
///
/// As for [`map`].
unsafe fn map_with_offset(pages: Range<u64>, offset: u64, access: Access) {
    let top: *mut PageTable = Cr3::read().0.start_address().as_u64() as *mut PageTable;
    // SAFETY: the tables are mapped to themselves, and only this function refers to them.
    let top: &mut PageTable = unsafe { &mut *top };
    fill(top, TOP_LEVEL_SPAN, pages, offset, access.flags());
    tlb::flush_all();
}

/// Sets the entries for `pages` in a table whose entries each cover `span` bytes.
fn fill(table: &mut PageTable, span: u64, pages: Range<u64>, offset: u64, flags: Flags) {
    let mut start: u64 = pages.start;
    while start < pages.end {
        let base: u64 = start & !(span - 1);
        let end: u64 = pages.end.min(base + span);
        let entry: &mut PageTableEntry = &mut table[(start / span % ENTRIES) as usize];
        let target = PhysAddr::new_truncate(start.wrapping_add(offset));
        if span == PAGE {
            entry.set_addr(target, flags);
        } else if span == LARGE_PAGE && end - start == span && !is_table(entry) {
            entry.set_addr(target, flags | Flags::HUGE_PAGE);
        } else {
            fill(
                table_below(entry, base),
                span / ENTRIES,
                start..end,
                offset,
                flags,
            );
        }
        start = end;
    }
}

fn is_table(entry: &PageTableEntry) -> bool {
    entry.flags() & (Flags::PRESENT | Flags::HUGE_PAGE) == Flags::PRESENT
}

/// The table that `entry` names. A new one maps what the entry did: a large page, or nothing.
fn table_below(entry: &mut PageTableEntry, base: u64) -> &mut PageTable {
    if !is_table(entry) {
        let table: &mut PageTable = Box::leak(Box::default());
        if entry.flags().contains(Flags::PRESENT) {
            fill(
                table,
                PAGE,
                base..base + LARGE_PAGE,
                0,
                entry.flags() - Flags::HUGE_PAGE,
            );
        }
        // The CPU may walk the table as soon as the entry names it.
        core::sync::atomic::compiler_fence(core::sync::atomic::Ordering::SeqCst);
        let address = PhysAddr::new(physical_address(table));
        entry.set_addr(address, Flags::PRESENT | Flags::WRITABLE);
    }
    // SAFETY: the entry names a table that is never freed, and no other entry names it.
    unsafe { &mut *(entry.addr().as_u64() as *mut PageTable) }
}
