//! Slabs: 16 KiB pieces of the heap, each cut into blocks of one size.

#![allow(unsafe_code)]

use core::alloc::Layout;
use core::cell::Cell;
use core::ptr::NonNull;

/// The stack's larger buffers fill a slab exactly, and its smaller ones an eighth.
pub const SLAB: usize = 16 << 10;
/// Every block's size and address are multiples of this.
const STEP: usize = 16;
const NO_BLOCK: u16 = u16::MAX;

/// The largest size of which a slab holds as many as it does of `size`. Rounding up to it is free.
const fn widened(size: usize) -> usize {
    SLAB / (SLAB / size) / STEP * STEP
}

pub const CLASS_COUNT: usize = class_indexes()[SLAB / STEP] as usize + 1;

// Constant tables, which are the same for every CPU.
static INDEX_BY_STEPS: [u8; SLAB / STEP + 1] = class_indexes();
static SIZE_BY_INDEX: [u16; CLASS_COUNT] = class_sizes();

/// The class of each size, by its number of steps.
const fn class_indexes() -> [u8; SLAB / STEP + 1] {
    let mut indexes: [u8; SLAB / STEP + 1] = [0; _];
    let mut steps: usize = 2;
    while steps < indexes.len() {
        let starts_class = steps * STEP > widened((steps - 1) * STEP);
        indexes[steps] = indexes[steps - 1] + starts_class as u8;
        steps += 1;
    }
    indexes
}

const fn class_sizes() -> [u16; CLASS_COUNT] {
    let mut sizes: [u16; CLASS_COUNT] = [STEP as u16; _];
    let mut index: usize = 1;
    while index < CLASS_COUNT {
        sizes[index] = widened(sizes[index - 1] as usize + STEP) as u16;
        index += 1;
    }
    sizes
}

/// A size of block.
#[derive(Clone, Copy)]
pub struct Class {
    index: u8,
    size: u16,
}

impl Class {
    /// None if `layout` does not fit in a slab.
    #[inline(always)]
    pub fn of(layout: Layout) -> Option<Self> {
        // Each power of two is a class, whose blocks are aligned to their size.
        let size: usize = match layout.align() {
            ..=STEP => layout.size(),
            align => layout.size().max(align).next_power_of_two(),
        };
        let index: u8 = *INDEX_BY_STEPS.get(size.div_ceil(STEP))?;
        let size: u16 = SIZE_BY_INDEX[usize::from(index)];
        Some(Self { index, size })
    }

    pub fn index(self) -> usize {
        self.index.into()
    }

    pub fn size(self) -> usize {
        self.size.into()
    }
}

/// The record of a slab. It is kept elsewhere, so that all of the slab is blocks.
pub struct Slab {
    pub start: NonNull<u8>,
    next: Cell<Option<&'static Slab>>,
    previous: Cell<Option<&'static Slab>>,
    /// The offset of the last block given back, which holds the offset of the one before.
    returned: Cell<u16>,
    /// The offset from which no block has been given out, so that a new slab needs no setting up.
    untouched: Cell<u16>,
    /// Bytes in live blocks.
    used: Cell<u16>,
}

impl Slab {
    pub fn new(start: NonNull<u8>) -> Self {
        Self {
            start,
            next: Cell::new(None),
            previous: Cell::new(None),
            returned: Cell::new(NO_BLOCK),
            untouched: Cell::new(0),
            used: Cell::new(0),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.used.get() == 0
    }

    pub fn is_full(&self, class: Class) -> bool {
        usize::from(self.used.get()) + class.size() > SLAB
    }

    /// # Safety
    ///
    /// The slab must not be full, and its live blocks must be of `class`.
    pub unsafe fn take(&self, class: Class) -> NonNull<u8> {
        self.used.set(self.used.get() + class.size);
        // SAFETY: a slab that is not full has a returned block, or room for an untouched one.
        unsafe {
            if self.returned.get() == NO_BLOCK {
                let offset: u16 = self.untouched.replace(self.untouched.get() + class.size);
                return self.start.add(offset.into());
            }
            let block: NonNull<u8> = self.start.add(self.returned.get().into());
            self.returned.set(block.cast().read());
            block
        }
    }

    /// Takes a block back. Once empty, the slab can serve any class.
    ///
    /// # Safety
    ///
    /// `block` must have come from `take` on this slab with `class`, and be no longer in use.
    pub unsafe fn give_back(&self, block: NonNull<u8>, class: Class) {
        self.used.set(self.used.get() - class.size);
        if self.is_empty() {
            self.returned.set(NO_BLOCK);
            self.untouched.set(0);
        } else {
            let offset: u16 = (block.addr().get() % SLAB) as u16;
            // SAFETY: the block is ours again, and is large and aligned enough for an offset.
            unsafe { block.cast().write(self.returned.replace(offset)) };
        }
    }
}

/// A doubly linked list. A slab is on one list at most.
#[derive(Clone, Copy)]
pub struct List(Option<&'static Slab>);

impl List {
    pub const EMPTY: Self = Self(None);

    pub fn first(&self) -> Option<&'static Slab> {
        self.0
    }

    pub fn push(&mut self, slab: &'static Slab) {
        slab.previous.set(None);
        slab.next.set(self.0);
        if let Some(second) = self.0.replace(slab) {
            second.previous.set(Some(slab));
        }
    }

    pub fn pop(&mut self) -> Option<&'static Slab> {
        self.0.inspect(|first| self.remove(first))
    }

    pub fn remove(&mut self, slab: &Slab) {
        match slab.previous.get() {
            Some(previous) => previous.next.set(slab.next.get()),
            None => self.0 = slab.next.get(),
        }
        if let Some(next) = slab.next.get() {
            next.previous.set(slab.previous.get());
        }
    }

    /// Puts the highest address first: a radix sort on the bits in which addresses differ.
    pub fn sort_descending(&mut self) {
        let address = |slab: &Slab| -> usize { slab.start.addr().get() };
        let Some(first) = self.0 else { return };
        let differing: usize = core::iter::successors(self.0, |slab| slab.next.get())
            .fold(0, |bits, slab| bits | address(slab) ^ address(first));
        for bit in (0..usize::BITS).filter(|bit| differing >> bit & 1 != 0) {
            // Each slab moves twice, so the order within a half is kept.
            let mut halves: [Self; 2] = [Self::EMPTY; 2];
            while let Some(slab) = self.pop() {
                halves[address(slab) >> bit & 1].push(slab);
            }
            for half in &mut halves {
                while let Some(slab) = half.pop() {
                    self.push(slab);
                }
            }
        }
    }
}
