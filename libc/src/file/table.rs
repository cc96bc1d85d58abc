//! The table of descriptors.

use super::open::{File, OpenFile};
use crate::errno::{Result, require};
use crate::shared::Shared;
use crate::sorted::SortedMap;
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::cell::RefCell;
use core::cmp::Reverse;
use core::ffi::c_int;

pub const MAX_DESCRIPTORS: usize = 1 << 20;

struct Table {
    files: Vec<Option<Rc<OpenFile>>>,
    /// The empty places in `files`, the lowest last.
    free: SortedMap<Reverse<usize>, ()>,
}

static TABLE: Shared<RefCell<Table>> = Shared(RefCell::new(Table {
    files: Vec::new(),
    free: SortedMap::new(),
}));

#[inline]
pub fn get(descriptor: c_int) -> Result<Rc<OpenFile>> {
    TABLE
        .borrow()
        .files
        .get(descriptor as usize)
        .cloned()
        .flatten()
        .ok_or(libc::EBADF)
}

/// Gives `file` the lowest free descriptor. `O_NONBLOCK` is the one of `flags` that matters.
pub fn open(file: Rc<dyn File>, flags: c_int) -> Result<usize> {
    insert(OpenFile::new(file, flags & libc::O_NONBLOCK != 0), 0)
}

/// Gives `file` the lowest free descriptor from `lowest` up.
pub fn insert(file: Rc<OpenFile>, lowest: usize) -> Result<usize> {
    let descriptor: usize = {
        let table: &Table = &TABLE.borrow();
        let free = table.free.entries().iter().map(|(place, ())| place.0);
        free.rev()
            .find(|place| *place >= lowest)
            .unwrap_or(table.files.len().max(lowest))
    };
    replace(descriptor, file).map(|()| descriptor)
}

/// Makes `descriptor` name `file`, and closes what it named.
pub fn replace(descriptor: usize, file: Rc<OpenFile>) -> Result<()> {
    require(descriptor < MAX_DESCRIPTORS, libc::EMFILE)?;
    let Table { files, free } = &mut *TABLE.borrow_mut();
    if descriptor >= files.len() {
        files
            .try_reserve(descriptor + 1 - files.len())
            .or(Err(libc::EMFILE))?;
        (files.len()..descriptor)
            .rev()
            .for_each(|gap| free.insert(Reverse(gap), ()));
        files.resize(descriptor + 1, None);
    }
    free.remove(&Reverse(descriptor));
    files[descriptor] = Some(file);
    Ok(())
}

pub fn close(descriptor: c_int) -> Result<()> {
    let Table { files, free } = &mut *TABLE.borrow_mut();
    files
        .get_mut(descriptor as usize)
        .and_then(Option::take)
        .ok_or(libc::EBADF)?;
    free.insert(Reverse(descriptor as usize), ());
    Ok(())
}

pub fn close_all() {
    TABLE.borrow_mut().files.clear();
}
