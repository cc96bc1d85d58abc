//! An array that grows and shrinks a page at a time.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::ops::{Index, IndexMut};

const PAGE: usize = 64;
/// The pages on a shelf. The list of shelves stays a small block up to 33 million entries.
const SHELF: usize = 256;
/// A table of no more pages than this is not worth trimming.
const KEPT_PAGES: usize = 4;

type Page<T> = Option<Box<[T; PAGE]>>;
type Shelf<T> = Box<[Page<T>; SHELF]>;

/// An array with an entry for each task or connection.
///
/// A `Vec` would double, which needs megabytes in one piece just when the heap is fullest. Nor
/// could it shrink while one late entry lives.
pub(crate) struct Table<T> {
    shelves: Vec<Shelf<T>>,
    present: usize,
    /// The most entries that were in use since the last trim.
    peak: usize,
}

impl<T: Default> Table<T> {
    pub const fn new() -> Self {
        Self {
            shelves: Vec::new(),
            present: 0,
            peak: 0,
        }
    }

    /// Every entry's index is below this.
    pub fn end(&self) -> usize {
        self.shelves.len() * SHELF * PAGE
    }

    /// The entry at `index`, if its page is there.
    #[inline]
    pub fn get(&self, index: usize) -> Option<&T> {
        let shelf: &Shelf<T> = self.shelves.get(index / PAGE / SHELF)?;
        Some(&shelf[index / PAGE % SHELF].as_ref()?[index % PAGE])
    }

    #[inline]
    pub fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        let shelf: &mut Shelf<T> = self.shelves.get_mut(index / PAGE / SHELF)?;
        Some(&mut shelf[index / PAGE % SHELF].as_mut()?[index % PAGE])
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
        while self.shelves.len() <= page / SHELF {
            self.shelves.push(Box::new([const { None }; SHELF]));
        }
        let entries: Box<[T; PAGE]> = Box::new(core::array::from_fn(|_| T::default()));
        self.shelves[page / SHELF][page % SHELF] = Some(entries);
        self.present += 1;
    }

    /// Takes note of how many entries are in use, and says whether it is time to trim. That is
    /// when half have gone, so that they have paid for the walk.
    #[inline]
    pub fn has_ebbed(&mut self, in_use: usize) -> bool {
        self.peak = self.peak.max(in_use);
        let has_ebbed = self.present > KEPT_PAGES && 2 * in_use <= self.peak;
        if has_ebbed {
            self.peak = in_use;
        }
        has_ebbed
    }

    /// Frees the pages whose entries are all vacant.
    #[cold]
    pub fn trim(&mut self, is_vacant: fn(&T) -> bool) {
        for page in self.shelves.iter_mut().flat_map(|shelf| shelf.iter_mut()) {
            let freed: bool = page
                .take_if(|entries| entries.iter().all(is_vacant))
                .is_some();
            self.present -= usize::from(freed);
        }
        let is_bare = |shelf: &mut Shelf<T>| -> bool { shelf.iter().all(Option::is_none) };
        while self.shelves.pop_if(is_bare).is_some() {}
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
