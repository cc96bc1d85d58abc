//! Shares of the memory budget, so that a flood of one kind cannot take the room of another.

use crate::buffer::Pool;
use alloc::rc::Rc;
use core::cell::Cell;

/// What a queued packet costs beyond its bytes.
pub(crate) const RECORD_OVERHEAD: usize = 128;

/// A fraction of the budget, with a floor and a ceiling.
#[derive(Clone, Copy)]
pub(crate) struct Share {
    divisor: usize,
    least: usize,
    most: usize,
}

impl Share {
    /// Entries in each queue of the neighbour cache.
    pub const NEIGHBOURS: Self = Self::new(16 << 10, 64, 2048);
    /// Bytes of frames that wait for a neighbour's address.
    pub const UNRESOLVED: Self = Self::new(64, 96 << 10, 1 << 20);
    /// Bytes of our own ARP, neighbour discovery, MLD and DHCP messages, and again of our answers.
    pub const CONTROL: Self = Self::new(128, 32 << 10, 256 << 10);
    /// Bytes of echo replies and ICMP errors.
    pub const ICMP: Self = Self::new(64, 96 << 10, 1 << 20);
    /// Bytes of UDP datagrams to send, and again of those that each socket has received.
    pub const UDP: Self = Self::new(32, 96 << 10, 4 << 20);
    /// Bytes of fragments.
    pub const FRAGMENTS: Self = Self::new(32, 128 << 10, 4 << 20);
    /// Datagrams under reassembly.
    pub const REASSEMBLIES: Self = Self::new(128 << 10, 16, 512);

    const fn new(divisor: usize, least: usize, most: usize) -> Self {
        Self {
            divisor,
            least,
            most,
        }
    }

    pub fn of(self, pool: &Pool) -> usize {
        (pool.usage().limit / self.divisor).clamp(self.least, self.most)
    }
}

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
            limit: share.of(pool),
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
