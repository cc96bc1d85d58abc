//! The memory policy: what is admitted, and which connection is shed, at each level of use.
//!
//! Every rule is a pure function of [`MemoryUse`]. `buffer::Pool` keeps the count, and each layer
//! asks here before it grows. docs/limits.md lists the same rules for operators.

use crate::time::{Instant, Span};

/// What a connection may buffer in each direction however short memory is, so that it can go on.
pub(crate) const MIN_BUFFER: u64 = 4 << 10;
const MAX_BUFFER: u64 = 256 << 20;
const MAX_CONNECTIONS: usize = 1 << 20;
/// The share of the budget that connections must leave for their data.
const DATA_SHARE: usize = 16;
/// Bookkeeping allowed with each admitted buffer, in bytes.
const BOOKKEEPING_PER_BUFFER: usize = 512;
/// The SACK ranges that a sender keeps however short memory is.
const MIN_SACK_RANGES: usize = 4;
/// A connection that has moved data within this time is not shed for another.
const MIN_IDLE_TO_SHED: Span = Span::seconds(1);
/// The most connections shed for one shortage.
pub(crate) const MAX_SHED_AT_ONCE: usize = 16;

/// How much of the memory budget is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MemoryUse {
    /// Bytes held by connections, their buffers and other records.
    pub used: usize,
    /// The budget in bytes.
    pub limit: usize,
}

/// Fixed bounds, which follow from the size of the budget.
impl MemoryUse {
    /// The slots of the connection table, if each connection costs `cost` bytes.
    pub(crate) fn max_connections(self, cost: usize) -> usize {
        ((self.limit - self.limit / DATA_SHARE) / cost).min(MAX_CONNECTIONS)
    }

    /// A power of two, as the queue grows by doubling. Beyond it the oldest record is evicted.
    pub(crate) fn max_time_wait_records(self, cost: usize) -> usize {
        1 << (self.limit / 32 / cost).clamp(4, 1 << 17).ilog2()
    }

    pub(crate) fn max_cached_peers(self) -> usize {
        (self.limit / (64 << 10)).clamp(64, 1024)
    }

    /// No connection buffers more than a quarter of the budget.
    pub(crate) fn max_buffer(self) -> u64 {
        (self.limit as u64 / 4).clamp(MIN_BUFFER, MAX_BUFFER)
    }

    /// The free blocks of each size that are kept for reuse, in bytes.
    pub(crate) fn max_spare_bytes(self) -> usize {
        (self.limit / 32).min(4 << 20)
    }

    /// The record of a loss cannot be refused, so use may exceed the limit, up to this.
    pub(crate) fn overdraft_ceiling(self) -> usize {
        self.limit.saturating_add(self.limit / 64 + (32 << 10))
    }
}

/// Admission, which tightens as the budget runs out.
impl MemoryUse {
    pub(crate) fn available(self) -> usize {
        self.limit.saturating_sub(self.used)
    }

    /// Buffers shrink as the budget runs out, long before anything must be dropped.
    pub(crate) fn affordable_buffer(self) -> u64 {
        (self.available() as u64 / 2).max(MIN_BUFFER)
    }

    /// A SYN's source may be forged, so its data is kept only while memory is plentiful.
    pub(crate) fn admits_syn_data(self) -> bool {
        self.available() > self.limit / 2
    }

    /// The last twentieth is kept for data in order, without which nothing would drain. That is
    /// more than a new connection needs to find free.
    pub(crate) fn admits_out_of_order_data(self) -> bool {
        self.available() >= self.limit / 20
    }

    /// Whether one more connection of `cost` bytes leaves the others room for their data.
    pub(crate) fn admits_connection(self, cost: usize) -> bool {
        self.available() >= cost + self.limit / DATA_SHARE / 2
    }

    /// A peer may cut the scoreboard into about as many ranges as we sent `segments`.
    pub(crate) fn max_sack_ranges(self, segments: usize) -> usize {
        MIN_SACK_RANGES + if self.available() > 0 { segments } else { 0 }
    }

    /// Shedding stops once a sixteenth of the budget is free.
    pub(crate) fn needs_shedding(self) -> bool {
        self.available() < self.limit / 16
    }
}

/// The connections that may be open in a table of `slots`. One that is shed keeps its slot until
/// its user releases it, so its successor needs a spare.
pub(crate) fn max_open_connections(slots: usize) -> usize {
    slots - (slots / 16).min(256)
}

/// A listener's backlog is at most an eighth of the table.
pub(crate) fn max_backlog(slots: usize) -> usize {
    (slots / 8).max(1)
}

/// Fast Open connections whose handshake has not ended. Each may hold a request and a reply.
pub(crate) fn max_fast_open_pending(slots: usize) -> usize {
    (slots / 32).clamp(1, 256)
}

/// The remote addresses that are told apart. A limit for each needs them all; shedding needs only
/// enough to single out a heavy one.
pub(crate) fn max_addresses(slots: usize, has_limit: bool) -> usize {
    if has_limit {
        slots
    } else {
        (slots / 16).max(64)
    }
}

/// Out-of-order pieces are limited by the window, however small the peer makes them.
pub(crate) fn max_out_of_order_pieces(window: u64) -> u64 {
    9 + window / 1024
}

/// Whether a connection that has moved no data since `idle_since` may be shed for another.
pub(crate) fn may_shed(idle_since: Instant, now: Instant) -> bool {
    now.since(idle_since) >= MIN_IDLE_TO_SHED
}

/// Whether a connection is shed because its own bookkeeping grew beyond the overdraft.
pub(crate) fn must_shed_for_overdraft(bookkeeping: usize, holds_data: bool) -> bool {
    bookkeeping > BOOKKEEPING_PER_BUFFER || !holds_data
}

/// What has run out.
#[derive(Clone, Copy)]
pub(crate) enum Shortage {
    Bytes,
    Slots,
}

impl Shortage {
    /// An address's connections are shed in rising order of this: the longest idle first.
    /// When bytes are short, those that hold data come before the rest, as they free the most.
    pub fn rank(self, holds_data: bool, idle_since: Instant) -> (bool, Instant) {
        (matches!(self, Self::Bytes) && !holds_data, idle_since)
    }
}

/// A fraction of the budget, with a floor and a ceiling. Each purpose below TCP has one, so that a
/// flood of one kind cannot take the room of another.
#[derive(Clone, Copy)]
pub(crate) struct Share {
    divisor: usize,
    min: usize,
    max: usize,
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

    const fn new(divisor: usize, min: usize, max: usize) -> Self {
        Self { divisor, min, max }
    }

    pub fn of(self, memory: MemoryUse) -> usize {
        (memory.limit / self.divisor).clamp(self.min, self.max)
    }
}
