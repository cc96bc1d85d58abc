//! A queue that takes one word until it is used, as an idle connection has three empty ones.

use super::fallible::{TryGrow, try_box};
use alloc::boxed::Box;
use alloc::collections::VecDeque;
use core::ops::Deref;

pub(crate) struct LazyDeque<T>(Option<Box<[VecDeque<T>; 1]>>);

impl<T: 'static> LazyDeque<T> {
    const EMPTY: &'static VecDeque<T> = &VecDeque::new();

    #[inline]
    fn entries(&mut self) -> Option<&mut VecDeque<T>> {
        self.0.as_deref_mut().map(|[entries]| entries)
    }

    #[inline]
    pub fn front_mut(&mut self) -> Option<&mut T> {
        self.entries()?.front_mut()
    }

    #[inline]
    pub fn back_mut(&mut self) -> Option<&mut T> {
        self.entries()?.back_mut()
    }

    /// This allocation cannot be refused, so call [`TryGrow::reserve_one`] first.
    #[inline]
    pub fn push_back(&mut self, entry: T) {
        self.0.get_or_insert_default()[0].push_back(entry);
    }

    #[inline]
    pub fn pop_front(&mut self) -> Option<T> {
        self.entries()?.pop_front()
    }

    pub fn pop_back(&mut self) -> Option<T> {
        self.entries()?.pop_back()
    }

    /// Drops entries from the front for as long as they are `done`.
    #[inline]
    pub fn drop_while(&mut self, done: impl Fn(&T) -> bool) {
        if let Some(entries) = self.entries() {
            while entries.pop_front_if(|first| done(first)).is_some() {}
        }
    }

    /// The memory that it takes on the heap.
    #[inline]
    pub fn footprint(&self) -> usize {
        (self.0.as_deref()).map_or(0, |[entries]| {
            size_of::<VecDeque<T>>() + entries.capacity() * size_of::<T>()
        })
    }

    #[inline(never)]
    fn allocate(&mut self) -> bool {
        let mut entries: VecDeque<T> = VecDeque::new();
        if entries.try_reserve(1).is_ok() {
            self.0 = try_box(entries);
        }
        self.0.is_some()
    }
}

impl<T> Default for LazyDeque<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T: 'static> Deref for LazyDeque<T> {
    type Target = VecDeque<T>;

    #[inline]
    fn deref(&self) -> &VecDeque<T> {
        self.0.as_deref().map_or(Self::EMPTY, |[entries]| entries)
    }
}

impl<T: 'static> TryGrow for LazyDeque<T> {
    #[inline]
    fn reserve_one(&mut self) -> bool {
        match self.entries() {
            Some(entries) => entries.reserve_one(),
            None => self.allocate(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_adding_an_entry_allocates() {
        let mut queue = LazyDeque::<u64>::default();
        queue.drop_while(|_| true);
        assert_eq!((queue.pop_front(), queue.pop_back()), (None, None));
        assert!(queue.is_empty() && queue.back_mut().is_none());
        assert_eq!(queue.footprint(), 0);

        assert!(queue.reserve_one());
        assert!(queue.footprint() > size_of::<VecDeque<u64>>());
        (1..=9).for_each(|entry| queue.push_back(entry));
        queue.drop_while(|&entry| entry < 8);
        assert_eq!(*queue, [8, 9]);
    }
}
