//! An array that grows a page at a time.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::ops::{Index, IndexMut};

const PAGE: usize = 64;

/// An array with an entry for each task or connection.
///
/// A `Vec` would double, which needs megabytes in one piece just when the heap is fullest.
pub(crate) struct Table<T>(Vec<Box<[T; PAGE]>>);

impl<T: Default> Table<T> {
    pub const fn new() -> Self {
        Self(Vec::new())
    }

    /// The entry at `index`, if the table has grown that far.
    pub fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        Some(&mut self.0.get_mut(index / PAGE)?[index % PAGE])
    }

    /// The entry at `index`, growing the table with default entries as needed.
    #[inline]
    pub fn entry(&mut self, index: usize) -> &mut T {
        while self.0.len() <= index / PAGE {
            self.grow();
        }
        &mut self[index]
    }

    #[cold]
    fn grow(&mut self) {
        self.0
            .push(Box::new(core::array::from_fn(|_| T::default())));
    }
}

impl<T> Index<usize> for Table<T> {
    type Output = T;

    fn index(&self, index: usize) -> &T {
        &self.0[index / PAGE][index % PAGE]
    }
}

impl<T> IndexMut<usize> for Table<T> {
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.0[index / PAGE][index % PAGE]
    }
}
