//! The memory budget, and the blocks that are drawn from it.

use crate::memory::MemoryUse;
use crate::time::{Instant, Span};
use alloc::rc::{Rc, Weak};
use alloc::vec::Vec;
use core::cell::{Cell, RefCell};

/// One size holds a frame's worth of data; the other keeps the chunk lists of bulk transfers short.
const BLOCK_SIZES: [usize; 2] = [2048, 16384];
/// What a block costs beyond its bytes: its header, and a place in some queue.
const BLOCK_OVERHEAD: usize = 128;
/// Spares beyond this many bytes of each size are freed after `TRIM_AFTER`.
const KEPT_SPARE_BYTES: usize = 16 << 10;
const TRIM_AFTER: Span = Span::seconds(1);

/// A handle to the stack's one budget.
#[derive(Clone)]
pub(crate) struct Pool(Rc<PoolState>);

struct PoolState {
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
    pool: Weak<PoolState>,
}

impl Pool {
    pub fn new(limit: usize) -> Self {
        Self(Rc::new(PoolState {
            limit,
            ceiling: MemoryUse { used: 0, limit }.overdraft_ceiling(),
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
        self.usage().available()
    }

    /// Takes `bytes` from the budget if it has them.
    fn reserve(&self, bytes: usize) -> bool {
        let granted = bytes <= self.available();
        match granted {
            true => self.charge(bytes),
            false => self.note_shortage(),
        }
        granted
    }

    /// Records that memory was wanted and not there, so that the next poll sheds load.
    pub fn note_shortage(&self) {
        self.0.shortage.set(true);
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
            self.note_shortage();
            return None;
        }
        let pool: Weak<PoolState> = Rc::downgrade(&self.0);
        Some(Rc::new(Block { bytes, class, pool }))
    }
}

impl Block {
    /// A block that belongs to no budget.
    pub fn unpooled(bytes: Vec<u8>) -> Self {
        let pool: Weak<PoolState> = Weak::new();
        Self {
            bytes,
            class: 0,
            pool,
        }
    }

    pub fn room(&self) -> usize {
        BLOCK_SIZES[self.class].saturating_sub(self.bytes.len())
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
        let max_bytes: usize = pool.usage().max_spare_bytes();
        let mut spare = pool.0.spare[class].borrow_mut();
        let bytes: usize = spare.len() * BLOCK_SIZES[class];
        if bytes >= KEPT_SPARE_BYTES {
            pool.0.has_surplus.set(true);
        }
        if bytes < max_bytes && spare.try_reserve(1).is_ok() {
            spare.push(Rc::clone(this));
        }
    }
}

fn cost(class: usize) -> usize {
    BLOCK_SIZES[class] + BLOCK_OVERHEAD
}
