//! Counts the bytes that one purpose holds, against its share of the memory budget.

use crate::buffer::Pool;
use crate::memory::Share;
use alloc::rc::Rc;
use core::cell::Cell;

/// What a queued packet costs beyond its bytes.
pub(crate) const RECORD_OVERHEAD: usize = 128;

/// A limit on the bytes held for one purpose. They count against the budget too.
pub(crate) struct Quota(Rc<Account>);

struct Account {
    pool: Pool,
    limit: usize,
    used: Cell<usize>,
}

/// Bytes taken from a quota, which go back when this is dropped.
pub(crate) struct Charge {
    account: Rc<Account>,
    bytes: usize,
}

impl Quota {
    pub fn new(share: Share, pool: &Pool) -> Self {
        Self(Rc::new(Account {
            pool: pool.clone(),
            limit: share.of(pool.usage()),
            used: Cell::new(0),
        }))
    }

    /// Whether `bytes` fit, however full the budget: connections need ARP in order to drain.
    ///
    /// An unused quota takes one datagram of any size.
    pub fn has_room(&self, bytes: usize) -> bool {
        let used: usize = self.0.used.get();
        used == 0 || used + bytes <= self.0.limit
    }

    /// Whether `bytes` fit both this quota and the budget, and the heap can spare them.
    pub fn has_spare_room(&self, bytes: usize) -> bool {
        self.has_room(bytes) && bytes <= self.0.pool.available() && !self.heap_is_low()
    }

    pub fn heap_is_low(&self) -> bool {
        self.0.pool.heap_is_low()
    }

    pub fn charge(&self, bytes: usize) -> Charge {
        self.0.used.set(self.0.used.get() + bytes);
        self.0.pool.charge(bytes);
        Charge {
            account: Rc::clone(&self.0),
            bytes,
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.account.used.set(self.account.used.get() - self.bytes);
        self.account.pool.release(self.bytes);
    }
}
