//! When memory runs out, the connection that has been stalled the longest makes way.
//!
//! Buffers can be refused, but the record of a loss cannot, so it is charged after it is made.
//! That may overdraw the budget a little. Beyond that, the connection that grew has to go.

use super::Tcp;
use super::lists::Lists;
use super::table::Slot;
use crate::Error;
use crate::tcp::connection::Connection;
use crate::tcp::counters::Counter;
use crate::time::{Instant, Span};
use alloc::vec::Vec;

/// A connection that has moved data within this time is not shed for another.
const STALL: Span = Span::seconds(1);
/// Progress is noted to within 2^this microseconds, so that most segments reorder nothing.
const PRECISION_BITS: u32 = 16;
/// The most connections shed for one shortage.
const MAX_AT_ONCE: usize = 16;
/// Shedding stops once this share of the budget is free.
const RELIEF_SHARE: usize = 16;
/// Data that the budget has admitted brings lists of up to this size with it.
const FIRST_LISTS: usize = 512;

const EMPTY: usize = 0;
const HOLDING: usize = 1;

/// Established connections by their last progress, oldest first: those with data, and those without.
pub(super) struct Seniority {
    lists: Lists,
    filed_at: Vec<u16>,
}

impl Seniority {
    pub fn new(capacity: usize) -> Self {
        Self {
            lists: Lists::new(2, capacity),
            filed_at: Vec::with_capacity(capacity),
        }
    }

    #[inline]
    pub fn update(&mut self, index: u32, holds_data: bool, progress_at: Instant) {
        let list: usize = if holds_data { HOLDING } else { EMPTY };
        let stamp: u16 = (progress_at.as_micros() >> PRECISION_BITS) as u16;
        if self.lists.list_of(index) == Some(list) && self.filed_at[index as usize] == stamp {
            return;
        }
        if self.filed_at.len() <= index as usize {
            self.filed_at.resize(index as usize + 1, 0);
        }
        self.filed_at[index as usize] = stamp;
        self.lists.remove(index);
        self.lists.push(list, index);
    }

    pub fn remove(&mut self, index: u32) {
        self.lists.remove(index);
    }
}

impl Tcp {
    /// Whether one more connection may open: in free room, or in the stead of one that is shed.
    pub(super) fn make_room(&mut self) -> bool {
        match self.table.has_place() {
            true => self.table.has_room() || self.shed_for_memory(),
            false => self.shed_from(&[HOLDING, EMPTY]),
        }
    }

    /// Connections with data free the most, so they go first.
    fn shed_for_memory(&mut self) -> bool {
        self.shed_from(&[HOLDING]) || self.shed_from(&[EMPTY])
    }

    /// Charges the budget for what a connection's lists take now.
    #[inline(never)]
    pub(super) fn account(&mut self, index: u32) {
        let slot: &mut Slot = self.table.slot(index);
        let connection: Option<&Connection> = slot.connection.as_deref();
        let after: usize = connection.map_or(0, Connection::footprint);
        let is_spared = slot.counted_as.is_none()
            || (after <= FIRST_LISTS && connection.is_some_and(Connection::holds_data));
        let before: usize = core::mem::replace(&mut slot.footprint, after as u32) as usize;
        self.host.pool.charge(after);
        self.host.pool.release(before);
        // Asking notes the shortage, so that stalled connections go before it comes to this.
        let is_short = after > before && !self.host.pool.has_spare(1);
        if is_short && self.host.pool.is_overdrawn() && !is_spared {
            self.shed(index);
        }
    }

    /// Answers a refused request for memory.
    pub(super) fn relieve_shortage(&mut self) {
        let wanted: usize = self.host.pool.usage().limit / RELIEF_SHARE;
        for _ in 0..MAX_AT_ONCE {
            if self.host.pool.available() >= wanted || !self.shed_for_memory() {
                break;
            }
        }
    }

    /// Aborts the longest-stalled connection in these lists. Returns whether there was one.
    fn shed_from(&mut self, lists: &[usize]) -> bool {
        let firsts = lists
            .iter()
            .filter_map(|&list| self.seniority.lists.first(list));
        let oldest: Option<(Instant, u32)> = firsts
            .filter_map(|index| Some((self.table.get(index)?.progress_at(), index)))
            .min();
        let Some((_, index)) =
            oldest.filter(|&(progress_at, _)| self.host.now.since(progress_at) >= STALL)
        else {
            return false;
        };
        self.shed(index);
        true
    }

    fn shed(&mut self, index: u32) {
        self.host.counters.count(Counter::Shed);
        self.seniority.remove(index);
        self.with_connection(index, |connection: &mut Connection, host| {
            connection.abort(Error::ConnectionAborted, host)
        });
    }
}
