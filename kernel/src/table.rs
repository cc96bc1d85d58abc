//! An array that grows and shrinks a page at a time.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::ops::{Index, IndexMut};

const PAGE: usize = 64;
/// A table of no more pages than this is not worth trimming.
const KEPT_PAGES: usize = 4;

/// An array with an entry for each task or connection.
///
/// A `Vec` would double, which needs megabytes in one piece just when the heap is fullest. Nor
/// could it shrink while one late entry lives.
pub(crate) struct Table<T> {
    pages: Vec<Option<Box<[T; PAGE]>>>,
    present: usize,
    /// The most entries that were in use since the last trim.
    peak: usize,
}

impl<T: Default> Table<T> {
    pub const fn new() -> Self {
        Self {
            pages: Vec::new(),
            present: 0,
            peak: 0,
        }
    }

    /// Every entry's index is below this.
    pub fn end(&self) -> usize {
        self.pages.len() * PAGE
    }

    /// The entry at `index`, if its page is there.
    #[inline]
    pub fn get(&self, index: usize) -> Option<&T> {
        Some(&self.pages.get(index / PAGE)?.as_ref()?[index % PAGE])
    }

    #[inline]
    pub fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        Some(&mut self.pages.get_mut(index / PAGE)?.as_mut()?[index % PAGE])
    }

    /// The entry at `index`, adding a page of default entries if need be.
    #[inline]
    pub fn entry(&mut self, index: usize) -> &mut T {
        if self.get(index).is_none() {
            self.add_page(index / PAGE);
        }
        &mut self[index]
    }

    #[cold]
    fn add_page(&mut self, page: usize) {
        if self.pages.len() <= page {
            // Powers of two put off the first large block for as long as can be.
            self.pages
                .reserve_exact((page + 1).next_power_of_two() - self.pages.len());
            self.pages.resize_with(page + 1, || None);
        }
        self.pages[page] = Some(Box::new(core::array::from_fn(|_| T::default())));
        self.present += 1;
    }

    /// Takes note of how many entries are in use, and says whether it is time to trim. That is
    /// when half have gone, so that they have paid for the walk.
    #[inline]
    pub fn has_ebbed(&mut self, in_use: usize) -> bool {
        self.peak = self.peak.max(in_use);
        let has_ebbed: bool = self.present > KEPT_PAGES && 2 * in_use <= self.peak;
        if has_ebbed {
            self.peak = in_use;
        }
        has_ebbed
    }

    /// Frees the pages whose entries are all vacant.
    #[cold]
    pub fn trim(&mut self, is_vacant: fn(&T) -> bool) {
        for page in &mut self.pages {
            let freed: bool = page
                .take_if(|entries| entries.iter().all(is_vacant))
                .is_some();
            self.present -= usize::from(freed);
        }
        while self.pages.pop_if(|page| page.is_none()).is_some() {}
    }
}

impl<T: Default> Index<usize> for Table<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: usize) -> &T {
        self.get(index).expect("an entry in use has its page")
    }
}

impl<T: Default> IndexMut<usize> for Table<T> {
    #[inline]
    fn index_mut(&mut self, index: usize) -> &mut T {
        self.get_mut(index).expect("an entry in use has its page")
    }
}
