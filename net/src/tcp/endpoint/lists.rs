//! Linked lists of small indices, with constant-time removal.

use alloc::vec::Vec;

const NONE: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Link {
    previous: u32,
    next: u32,
    list: u32,
}

const UNLINKED: Link = Link {
    previous: NONE,
    next: NONE,
    list: NONE,
};

/// A fixed number of lists. An index is in at most one of them.
pub(super) struct Lists {
    /// The first and last index of each list.
    ends: Vec<[u32; 2]>,
    links: Vec<Link>,
}

impl Lists {
    pub fn new(lists: usize, capacity: usize) -> Self {
        Self {
            ends: alloc::vec![[NONE; 2]; lists],
            links: Vec::with_capacity(capacity),
        }
    }

    pub fn first(&self, list: usize) -> Option<u32> {
        Some(self.ends[list][0]).filter(|&index| index != NONE)
    }

    pub fn iter(&self, list: usize) -> impl Iterator<Item = u32> {
        let next =
            |&index: &u32| Some(self.links[index as usize].next).filter(|&next| next != NONE);
        core::iter::successors(self.first(list), next)
    }

    pub fn list_of(&self, index: u32) -> Option<usize> {
        let list: u32 = self.links.get(index as usize)?.list;
        (list != NONE).then_some(list as usize)
    }

    /// Appends an index that is in no list.
    pub fn push(&mut self, list: usize, index: u32) {
        if self.links.len() <= index as usize {
            self.grow(index);
        }
        let previous: u32 = core::mem::replace(&mut self.ends[list][1], index);
        *self.next_of(list, previous) = index;
        self.links[index as usize] = Link {
            previous,
            next: NONE,
            list: list as u32,
        };
    }

    #[cold]
    fn grow(&mut self, index: u32) {
        self.links.resize(index as usize + 1, UNLINKED);
    }

    /// Moves an index, from any list or none, to the end of `list`.
    #[inline]
    pub fn move_to_back(&mut self, list: usize, index: u32) {
        if self.ends[list][1] != index {
            self.remove(index);
            self.push(list, index);
        }
    }

    /// Returns the list that the index was in.
    pub fn remove(&mut self, index: u32) -> Option<usize> {
        let list: usize = self.list_of(index)?;
        let Link { previous, next, .. } =
            core::mem::replace(&mut self.links[index as usize], UNLINKED);
        *self.next_of(list, previous) = next;
        match self.links.get_mut(next as usize) {
            Some(link) => link.previous = previous,
            None => self.ends[list][1] = previous,
        }
        Some(list)
    }

    /// The place that points to whatever follows `index`.
    fn next_of(&mut self, list: usize, index: u32) -> &mut u32 {
        match self.links.get_mut(index as usize) {
            Some(link) => &mut link.next,
            None => &mut self.ends[list][0],
        }
    }
}
