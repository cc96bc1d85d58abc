//! An array that grows and shrinks a page at a time.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::ops::{Index, IndexMut};

const PAGE: usize = 64;
/// The list of directories stays a small block up to 33 million entries.
const PAGES_PER_DIRECTORY: usize = 256;
/// An array of no more pages than this is not worth trimming.
const KEPT_PAGES: usize = 4;

type Page<T> = Option<Box<[T; PAGE]>>;
type Directory<T> = Box<[Page<T>; PAGES_PER_DIRECTORY]>;

/// An array with an entry for each task or connection.
///
/// A `Vec` would double, which needs megabytes in one piece just when the heap is fullest. Nor
/// could it shrink while one late entry lives.
pub(crate) struct PagedArray<T> {
    directories: Vec<Directory<T>>,
    page_count: usize,
    /// The most entries that were in use since the last trim.
    peak: usize,
}

impl<T: Default> PagedArray<T> {
    pub const fn new() -> Self {
        Self {
            directories: Vec::new(),
            page_count: 0,
            peak: 0,
        }
    }

    /// Every entry's index is below this.
    pub fn end(&self) -> usize {
        self.directories.len() * PAGES_PER_DIRECTORY * PAGE
    }

    /// The entry at `index`, if its page is there.
    #[inline]
    pub fn get(&self, index: usize) -> Option<&T> {
        let directory: &Directory<T> = self.directories.get(index / PAGE / PAGES_PER_DIRECTORY)?;
        Some(&directory[index / PAGE % PAGES_PER_DIRECTORY].as_ref()?[index % PAGE])
    }

    #[inline]
    pub fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        let directory: &mut Directory<T> = self
            .directories
            .get_mut(index / PAGE / PAGES_PER_DIRECTORY)?;
        Some(&mut directory[index / PAGE % PAGES_PER_DIRECTORY].as_mut()?[index % PAGE])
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
        while self.directories.len() <= page / PAGES_PER_DIRECTORY {
            self.directories
                .push(Box::new([const { None }; PAGES_PER_DIRECTORY]));
        }
        let entries: Box<[T; PAGE]> = Box::new(core::array::from_fn(|_| T::default()));
        self.directories[page / PAGES_PER_DIRECTORY][page % PAGES_PER_DIRECTORY] = Some(entries);
        self.page_count += 1;
    }

    /// Records how many entries are in use, for [`should_trim`](Self::should_trim).
    #[inline]
    pub fn record_use(&mut self, in_use: usize) {
        self.peak = self.peak.max(in_use);
    }

    /// Whether use has fallen to half of its peak. That amortizes the cost of a trim's scan.
    #[inline]
    pub fn should_trim(&self, in_use: usize) -> bool {
        self.page_count > KEPT_PAGES && 2 * in_use <= self.peak
    }

    /// Frees the pages whose entries are all vacant, and forgets the peak.
    #[cold]
    pub fn trim(&mut self, is_vacant: fn(&T) -> bool) {
        self.peak = 0;
        for page in self
            .directories
            .iter_mut()
            .flat_map(|directory| directory.iter_mut())
        {
            let freed: bool = page
                .take_if(|entries| entries.iter().all(is_vacant))
                .is_some();
            self.page_count -= usize::from(freed);
        }
        let is_empty =
            |directory: &mut Directory<T>| -> bool { directory.iter().all(Option::is_none) };
        while self.directories.pop_if(is_empty).is_some() {}
    }
}

impl<T: Default> Index<usize> for PagedArray<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: usize) -> &T {
        self.get(index).expect("an entry in use has its page")
    }
}

impl<T: Default> IndexMut<usize> for PagedArray<T> {
    #[inline]
    fn index_mut(&mut self, index: usize) -> &mut T {
        self.get_mut(index).expect("an entry in use has its page")
    }
}
