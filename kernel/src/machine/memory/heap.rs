//! The heap: pools of slabs for blocks up to 16 KiB, in front of `linked_list_allocator`.
//!
//! That allocator's cost grows with its number of holes, so pooled blocks never reach it. A slab
//! that empties becomes a spare for any class, and spares go back only when a large block does
//! not fit. Taking or freeing a pooled block therefore costs the same however many there are.

#![allow(unsafe_code)]

#[cfg(test)]
mod tests;

use core::alloc::Layout;
use core::cmp::Reverse;
use core::ops::Range;
use core::ptr::NonNull;

use arrayvec::ArrayVec;
use linked_list_allocator::Heap as Holes;

use super::address::PAGE;
use super::slab::{CLASS_COUNT, Class, List, SLAB, Slab};

const SLAB_LAYOUT: Layout = match Layout::from_size_align(SLAB, SLAB) {
    Ok(layout) => layout,
    Err(_) => panic!("a slab's size is a power of two"),
};

/// One stretch of RAM.
struct Arena {
    holes: Holes,
    /// Room for a record for each place that a slab could have, written only when one does.
    records: *mut Slab,
}

impl Arena {
    /// How far into the arena `block` is, if it is in it.
    fn offset(&self, block: NonNull<u8>) -> Option<usize> {
        let offset: usize = block.addr().get().wrapping_sub(self.holes.bottom().addr());
        (offset < self.holes.size()).then_some(offset)
    }
}

pub struct Heap {
    /// The largest first.
    arenas: ArrayVec<Arena, 16>,
    /// For each class, the slabs that are neither full nor empty.
    partial: [List; CLASS_COUNT],
    spare: List,
    spare_count: usize,
    /// A large block that did not fit. Until memory comes back, it is no use searching for another.
    refused: Option<Layout>,
    used: usize,
    /// The free bytes of all arenas. The memory policy asks for these in every turn.
    in_holes: usize,
}

impl Heap {
    pub const fn new() -> Self {
        Self {
            arenas: ArrayVec::new_const(),
            partial: [List::EMPTY; CLASS_COUNT],
            spare: List::EMPTY,
            spare_count: 0,
            refused: None,
            used: 0,
            in_holes: 0,
        }
    }

    /// Gives the heap more memory. A range too small for a few slabs is passed over.
    ///
    /// # Safety
    ///
    /// The range must be writable memory that nothing else uses for as long as the heap lives.
    pub unsafe fn add(&mut self, range: Range<u64>) {
        let first: usize = range.start.next_multiple_of(PAGE) as usize;
        let end: usize = range.end as usize / SLAB * SLAB;
        let slabs: usize = end.saturating_sub(first) / SLAB;
        if slabs < 4 || self.arenas.is_full() {
            return;
        }
        self.refused = None;
        let start: usize = (first + slabs * size_of::<Slab>()).next_multiple_of(SLAB);
        self.in_holes += end - start;
        self.arenas.push(Arena {
            // SAFETY: the caller gave up the range, and the records end before `start`.
            holes: unsafe { Holes::new(start as *mut u8, end - start) },
            records: first as *mut Slab,
        });
        for index in (1..self.arenas.len()).rev() {
            let size =
                |index: usize| -> Reverse<usize> { Reverse(self.arenas[index].holes.size()) };
            if size(index) < size(index - 1) {
                self.arenas.swap(index, index - 1);
            }
        }
    }

    pub fn size(&self) -> usize {
        self.arenas.iter().map(|arena| arena.holes.size()).sum()
    }

    /// Bytes in live blocks.
    pub fn used(&self) -> usize {
        self.used
    }

    /// Bytes that blocks of any class could have.
    #[inline]
    pub fn available(&self) -> usize {
        self.in_holes + self.spare_count * SLAB
    }

    #[inline]
    pub fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let Some(class) = Class::of(layout) else {
            return self.allocate_large(in_pages(layout));
        };
        let slab: &Slab = match self.partial[class.index()].first() {
            Some(slab) => slab,
            None => self.open_slab(class)?,
        };
        // SAFETY: a slab on a class's list serves that class and is not full.
        let block: NonNull<u8> = unsafe { slab.take(class) };
        if slab.is_full(class) {
            self.partial[class.index()].remove(slab);
        }
        self.used += class.size();
        Some(block)
    }

    /// # Safety
    ///
    /// `block` must have come from `allocate` with this layout, and be no longer in use.
    #[inline]
    pub unsafe fn free(&mut self, block: NonNull<u8>, layout: Layout) {
        let Some(class) = Class::of(layout) else {
            self.used -= in_pages(layout).size();
            // SAFETY: `allocate` took it from the holes with the same layout.
            return unsafe { self.give_to_holes(block, in_pages(layout)) };
        };
        // SAFETY: the block is in a slab, whose record `new_slab` wrote.
        let slab: &'static Slab = unsafe { &*self.record(block) };
        let list: &mut List = &mut self.partial[class.index()];
        if slab.is_full(class) {
            list.push(slab);
        }
        // SAFETY: the same layout gives the same class.
        unsafe { slab.give_back(block, class) };
        if slab.is_empty() {
            list.remove(slab);
            self.spare.push(slab);
            self.spare_count += 1;
        }
        self.used -= class.size();
    }

    fn take_spare(&mut self) -> Option<&'static Slab> {
        self.spare.pop().inspect(|_| self.spare_count -= 1)
    }

    fn open_slab(&mut self, class: Class) -> Option<&'static Slab> {
        let slab: &'static Slab = self.take_spare().or_else(|| self.new_slab())?;
        self.partial[class.index()].push(slab);
        Some(slab)
    }

    #[cold]
    fn new_slab(&mut self) -> Option<&'static Slab> {
        let start: NonNull<u8> = self.take_from_holes(SLAB_LAYOUT)?;
        let record: *mut Slab = self.record(start);
        // SAFETY: the place was free, so no list refers to its record.
        unsafe {
            record.write(Slab::new(start));
            Some(&*record)
        }
    }

    /// The arena that holds `block`, and how far into it the block is.
    fn locate(&mut self, block: NonNull<u8>) -> (&mut Arena, usize) {
        self.arenas
            .iter_mut()
            .find_map(|arena| arena.offset(block).map(|offset| (arena, offset)))
            .expect("a freed block is in the heap")
    }

    fn record(&mut self, block: NonNull<u8>) -> *mut Slab {
        let (arena, offset): (&mut Arena, usize) = self.locate(block);
        arena.records.wrapping_add(offset / SLAB)
    }

    #[cold]
    fn allocate_large(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let is_harder = |refused: Layout| -> bool {
            layout.size() >= refused.size() && layout.align() >= refused.align()
        };
        if self.spare_count == 0 && self.refused.is_some_and(is_harder) {
            return None;
        }
        let block: Option<NonNull<u8>> = self.take_from_holes(layout).or_else(|| {
            self.release_spares();
            self.take_from_holes(layout)
        });
        match block {
            Some(_) => self.used += layout.size(),
            None => self.refused = Some(layout),
        }
        block
    }

    /// Holes are searched from the lowest, so going downwards keeps each search short.
    fn release_spares(&mut self) {
        self.spare.sort_descending();
        while let Some(slab) = self.take_spare() {
            // SAFETY: `new_slab` took it with this layout, and it has no live block.
            unsafe { self.give_to_holes(slab.start, SLAB_LAYOUT) };
        }
    }

    fn take_from_holes(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let take = |arena: &mut Arena| arena.holes.allocate_first_fit(layout).ok();
        let block: NonNull<u8> = self.arenas.iter_mut().find_map(take)?;
        self.in_holes -= layout.size();
        Some(block)
    }

    /// # Safety
    ///
    /// `block` must have come from `take_from_holes` with this layout, and be no longer in use.
    #[cold]
    unsafe fn give_to_holes(&mut self, block: NonNull<u8>, layout: Layout) {
        self.refused = None;
        self.in_holes += layout.size();
        // SAFETY: the caller's promise, and this is the arena that it came from.
        unsafe { self.locate(block).0.holes.deallocate(block, layout) }
    }
}

/// Large blocks are whole pages, so that they leave no small gaps between them.
fn in_pages(layout: Layout) -> Layout {
    let size: usize = layout.size().next_multiple_of(PAGE as usize);
    Layout::from_size_align(size, layout.align().max(PAGE as usize)).unwrap_or(layout)
}
