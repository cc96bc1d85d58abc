//! Queues of connections that have work waiting. A connection is in each once at most.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

pub(super) struct WorkQueue {
    order: VecDeque<u32>,
    /// A bit for each index, set while it is in `order`.
    members: Vec<u64>,
}

impl WorkQueue {
    /// There is room for every connection from the start, as a full heap could not give more.
    pub fn new(capacity: usize) -> Self {
        Self {
            order: VecDeque::with_capacity(capacity),
            members: alloc::vec![0; capacity.div_ceil(64)],
        }
    }

    pub fn is_empty(&self) -> bool {
        self.order.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = u32> {
        self.order.iter().copied()
    }

    #[inline]
    pub fn push(&mut self, index: u32) {
        let (word, bit): (&mut u64, u64) = self.membership(index);
        if *word & bit == 0 {
            *word |= bit;
            self.order.push_back(index);
        }
    }

    #[inline]
    pub fn pop(&mut self) -> Option<u32> {
        let Some(index) = self.order.pop_front() else {
            // Starting over keeps the large ring within a few cache lines.
            self.order.clear();
            return None;
        };
        let (word, bit): (&mut u64, u64) = self.membership(index);
        *word &= !bit;
        Some(index)
    }

    #[inline]
    fn membership(&mut self, index: u32) -> (&mut u64, u64) {
        (&mut self.members[index as usize / 64], 1 << (index % 64))
    }
}
