//! Established connections by when they last moved data, least recently used (LRU) first.

use super::lists::Lists;
use crate::time::Instant;
use alloc::vec::Vec;

/// Progress is noted to within 2^this microseconds, so that most segments reorder nothing.
const PRECISION_BITS: u32 = 16;

/// Two lists: the connections without data, and those that hold some.
pub(super) struct IdleLru {
    lists: Lists,
    filed_at: Vec<u16>,
}

impl IdleLru {
    pub fn new(capacity: usize) -> Self {
        Self {
            lists: Lists::new(2, capacity),
            filed_at: Vec::with_capacity(capacity),
        }
    }

    #[inline]
    pub fn update(&mut self, index: u32, holds_data: bool, idle_since: Instant) {
        let list = usize::from(holds_data);
        let stamp: u16 = (idle_since.as_micros() >> PRECISION_BITS) as u16;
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

    /// The longest idle of the connections that hold data, or of those that do not.
    pub fn oldest(&self, holds_data: bool) -> Option<u32> {
        self.lists.first(holds_data.into())
    }
}
