//! Queues of connections that have work waiting. A connection is in each once at most.

use alloc::vec::Vec;

const NOT_QUEUED: u32 = u32::MAX;
const END: u32 = u32::MAX - 1;

/// A singly linked list of indices.
pub(super) struct WorkQueue {
    first: u32,
    last: u32,
    /// What follows each index.
    next: Vec<u32>,
}

impl WorkQueue {
    /// There is room for every connection from the start, as a full heap could not give more.
    pub fn new(capacity: usize) -> Self {
        Self {
            first: END,
            last: END,
            next: Vec::with_capacity(capacity),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.first == END
    }

    pub fn iter(&self) -> impl Iterator<Item = u32> {
        let next = |&index: &u32| self.next.get(index as usize).copied();
        core::iter::successors(Some(self.first), next).take_while(|&index| index != END)
    }

    #[inline]
    pub fn push(&mut self, index: u32) {
        match self.next.get_mut(index as usize) {
            Some(next @ &mut NOT_QUEUED) => *next = END,
            Some(_) => return,
            None => self.grow(index),
        }
        let previous: u32 = core::mem::replace(&mut self.last, index);
        *(self.next.get_mut(previous as usize)).unwrap_or(&mut self.first) = index;
    }

    #[cold]
    fn grow(&mut self, index: u32) {
        self.next.resize(index as usize, NOT_QUEUED);
        self.next.push(END);
    }

    #[inline]
    pub fn pop(&mut self) -> Option<u32> {
        let index: u32 = self.first;
        self.first = core::mem::replace(self.next.get_mut(index as usize)?, NOT_QUEUED);
        if self.first == END {
            self.last = END;
        }
        Some(index)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::secret::Random;
    use alloc::collections::VecDeque;

    #[test]
    fn agrees_with_a_plain_queue() {
        let mut random = Random::new([3; 32]);
        let (mut queue, mut model) = (WorkQueue::new(0), VecDeque::new());
        for _ in 0..5000 {
            let index = random.next() as u32 % 12;
            if random.next().is_multiple_of(2) {
                assert_eq!(queue.pop(), model.pop_front());
            } else {
                queue.push(index);
                if !model.contains(&index) {
                    model.push_back(index);
                }
            }
            assert!(queue.iter().eq(model.iter().copied()));
            assert_eq!(queue.is_empty(), model.is_empty());
        }
    }
}
