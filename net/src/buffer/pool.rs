//! The memory budget, and the blocks that are drawn from it.

use crate::time::{Instant, Span};
use alloc::rc::{Rc, Weak};
use alloc::vec::Vec;
use core::cell::{Cell, RefCell};

/// One size holds a frame's worth of data; the other keeps the chunk lists of bulk transfers short.
const BLOCK_SIZES: [usize; 2] = [2048, 16384];
/// What a block costs beyond its bytes: its header, and a place in some queue.
const BLOCK_OVERHEAD: usize = 128;
/// Free blocks of each size are kept for reuse up to this share of the budget.
const SPARE_SHARE: usize = 32;
const MAX_SPARE_BYTES: usize = 4 << 20;
/// Spares beyond this many bytes of each size are freed after `TRIM_AFTER`.
const KEPT_SPARE_BYTES: usize = 16 << 10;
const TRIM_AFTER: Span = Span::seconds(1);
/// Records that cannot be refused may go beyond the budget by this share of it and these bytes.
const OVERDRAFT_SHARE: usize = 64;
const MIN_OVERDRAFT: usize = 32 << 10;

/// How much of the memory budget is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MemoryUse {
    /// Bytes held by connections, their buffers and other records.
    pub used: usize,
    /// The budget in bytes.
    pub limit: usize,
}

/// A handle to the stack's one budget.
#[derive(Clone)]
pub(crate) struct Pool(Rc<Shared>);

struct Shared {
    limit: usize,
    /// The limit with its overdraft.
    ceiling: usize,
    used: Cell<usize>,
    /// A request was refused since the last call of `take_shortage`.
    shortage: Cell<bool>,
    heap_is_low: Cell<fn() -> bool>,
    spare: [RefCell<Vec<Rc<Block>>>; 2],
    /// There have been more spares than are kept for good.
    has_surplus: Cell<bool>,
    trim_at: Cell<Instant>,
}

/// Bytes that only ever grow at the end, so that a chunk's view of them never changes.
pub(super) struct Block {
    pub bytes: Vec<u8>,
    class: usize,
    pool: Weak<Shared>,
}

impl Pool {
    pub fn new(limit: usize) -> Self {
        Self(Rc::new(Shared {
            limit,
            ceiling: limit.saturating_add(limit / OVERDRAFT_SHARE + MIN_OVERDRAFT),
            used: Cell::new(0),
            shortage: Cell::new(false),
            heap_is_low: Cell::new(|| false),
            spare: Default::default(),
            has_surplus: Cell::new(false),
            trim_at: Cell::new(Instant::NEVER),
        }))
    }

    pub fn watch_heap(&self, is_low: fn() -> bool) {
        self.0.heap_is_low.set(is_low);
    }

    /// Whether what is left of the heap must be kept for allocations that cannot be refused.
    pub fn heap_is_low(&self) -> bool {
        self.0.heap_is_low.get()()
    }

    pub fn usage(&self) -> MemoryUse {
        MemoryUse {
            used: self.0.used.get(),
            limit: self.0.limit,
        }
    }

    pub fn available(&self) -> usize {
        self.0.limit.saturating_sub(self.0.used.get())
    }

    /// Whether the budget has `bytes` left. A no counts as a refused request.
    pub fn has_spare(&self, bytes: usize) -> bool {
        let has_spare = bytes <= self.available();
        if !has_spare {
            self.0.shortage.set(true);
        }
        has_spare
    }

    /// Takes `bytes` from the budget if it has them.
    pub fn reserve(&self, bytes: usize) -> bool {
        let granted: bool = self.has_spare(bytes);
        if granted {
            self.charge(bytes);
        }
        granted
    }

    /// Records `bytes` that are already in use, even beyond the limit.
    pub fn charge(&self, bytes: usize) {
        self.0.used.set(self.0.used.get() + bytes);
    }

    /// Whether such charges have gone as far beyond the limit as they may.
    #[inline]
    pub fn is_overdrawn(&self) -> bool {
        self.0.used.get() > self.0.ceiling
    }

    pub fn release(&self, bytes: usize) {
        self.0.used.set(self.0.used.get() - bytes);
    }

    /// Whether a request was refused since the last call.
    pub fn take_shortage(&self) -> bool {
        self.0.shortage.take()
    }

    /// When the spares are to be freed. Blocks come back between polls too, so a surplus may be
    /// newer than the last one, at `now`.
    #[inline]
    pub fn trim_at(&self, now: Instant) -> Instant {
        match self.0.has_surplus.get() {
            true => self.0.trim_at.get().min(now.after(TRIM_AFTER)),
            false => Instant::NEVER,
        }
    }

    /// Frees the spare blocks that a burst has left behind.
    #[inline]
    pub fn trim_when_due(&self, now: Instant) {
        self.0.trim_at.set(self.trim_at(now));
        if self.0.trim_at.get() <= now {
            self.trim();
        }
    }

    #[cold]
    fn trim(&self) {
        for (spare, size) in self.0.spare.iter().zip(BLOCK_SIZES) {
            let mut spare = spare.borrow_mut();
            spare.truncate(KEPT_SPARE_BYTES / size);
            spare.shrink_to_fit();
        }
        self.0.has_surplus.set(false);
        self.0.trim_at.set(Instant::NEVER);
    }

    /// An empty block that nothing else refers to, of a size that suits `wanted` bytes.
    #[inline]
    pub(super) fn take(&self, wanted: usize) -> Option<Rc<Block>> {
        let class = usize::from(wanted > BLOCK_SIZES[0]);
        if !self.reserve(cost(class)) {
            return None;
        }
        let spare: Option<Rc<Block>> = self.0.spare[class].borrow_mut().pop();
        spare.or_else(|| self.allocate(class))
    }

    #[cold]
    fn allocate(&self, class: usize) -> Option<Rc<Block>> {
        let mut bytes: Vec<u8> = Vec::new();
        if self.heap_is_low() || bytes.try_reserve_exact(BLOCK_SIZES[class]).is_err() {
            self.release(cost(class));
            self.0.shortage.set(true);
            return None;
        }
        let pool: Weak<Shared> = Rc::downgrade(&self.0);
        Some(Rc::new(Block { bytes, class, pool }))
    }
}

impl Block {
    pub fn room(&self) -> usize {
        BLOCK_SIZES[self.class] - self.bytes.len()
    }

    /// Gives the block back if `this` is the last reference to it, and is about to be dropped.
    #[inline(never)]
    pub fn recycle(this: &mut Rc<Self>) {
        let Some(block) = Rc::get_mut(this) else {
            return;
        };
        let Some(pool) = block.pool.upgrade().map(Pool) else {
            return;
        };
        let class: usize = block.class;
        block.bytes.clear();
        pool.release(cost(class));
        let most_bytes: usize = (pool.0.limit / SPARE_SHARE).min(MAX_SPARE_BYTES);
        let mut spare = pool.0.spare[class].borrow_mut();
        let bytes: usize = spare.len() * BLOCK_SIZES[class];
        if bytes >= KEPT_SPARE_BYTES {
            pool.0.has_surplus.set(true);
        }
        if bytes < most_bytes && spare.try_reserve(1).is_ok() {
            spare.push(Rc::clone(this));
        }
    }
}

fn cost(class: usize) -> usize {
    BLOCK_SIZES[class] + BLOCK_OVERHEAD
}
