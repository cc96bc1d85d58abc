//! A file or a folder.

use crate::abi;
use crate::errno::{Result, require};
use crate::file::device::Device;
use crate::shared::Shared;
use crate::sorted::SortedMap;
use alloc::borrow::Cow;
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::cell::{Cell, RefCell};
use core::time::Duration;
use eyot_kernel::time;

/// `/tmp` may take one part in this many of the heap.
const TMP_SHARE: usize = 4;
/// What a node and its name count as, apart from its contents.
const NODE_COST: usize = 512;

static TMP_USED: Shared<Cell<usize>> = Shared(Cell::new(0));

pub type Children = SortedMap<Cow<'static, [u8]>, Rc<Node>>;

pub enum Contents {
    Folder(RefCell<Children>),
    File(RefCell<Cow<'static, [u8]>>),
    /// A file that is written anew each time that it is opened.
    Generated(fn() -> Vec<u8>),
    Device(Device),
}

pub struct Node {
    pub contents: Contents,
    pub permissions: Cell<libc::mode_t>,
    pub modified: Cell<Duration>,
    is_writable: bool,
    /// What it has added to `TMP_USED`.
    charge: Cell<usize>,
}

impl Contents {
    pub fn folder() -> Self {
        Self::Folder(RefCell::default())
    }

    pub fn file(bytes: impl Into<Cow<'static, [u8]>>) -> Self {
        Self::File(RefCell::new(bytes.into()))
    }
}

impl Node {
    pub fn read_only(
        contents: Contents,
        permissions: libc::mode_t,
        modified: Duration,
    ) -> Rc<Self> {
        Rc::new(Self::new(contents, permissions, modified, false))
    }

    pub fn writable(contents: Contents, permissions: libc::mode_t) -> Result<Rc<Self>> {
        let node = Self::new(contents, permissions, time::wall_clock(), true);
        node.set_charge(0).map(|()| Rc::new(node))
    }

    fn new(
        contents: Contents,
        permissions: libc::mode_t,
        modified: Duration,
        is_writable: bool,
    ) -> Self {
        Self {
            contents,
            permissions: Cell::new(permissions & !libc::S_IFMT),
            modified: Cell::new(modified),
            is_writable,
            charge: Cell::new(0),
        }
    }

    pub fn check_writable(&self) -> Result<()> {
        require(self.is_writable, libc::EROFS)
    }

    pub fn children(&self) -> Result<&RefCell<Children>> {
        match &self.contents {
            Contents::Folder(children) => Ok(children),
            _ => Err(libc::ENOTDIR),
        }
    }

    pub fn bytes(&self) -> Result<&RefCell<Cow<'static, [u8]>>> {
        match &self.contents {
            Contents::File(bytes) => Ok(bytes),
            _ => Err(libc::EISDIR),
        }
    }

    pub fn is_folder(&self) -> bool {
        self.children().is_ok()
    }

    pub fn length(&self) -> usize {
        self.bytes().map_or(0, |bytes| bytes.borrow().len())
    }

    pub fn file_type(&self) -> libc::mode_t {
        match self.contents {
            Contents::Folder(_) => libc::S_IFDIR,
            Contents::File(_) | Contents::Generated(_) => libc::S_IFREG,
            Contents::Device(_) => libc::S_IFCHR,
        }
    }

    pub fn status(&self) -> libc::stat64 {
        let mut status: libc::stat64 = abi::zeroed();
        let (seconds, nanos): (i64, i64) = (
            self.modified.get().as_secs() as i64,
            self.modified.get().subsec_nanos().into(),
        );
        status.st_dev = 1 + u64::from(self.is_writable);
        status.st_ino = core::ptr::from_ref(self).addr() as u64;
        status.st_nlink = 1;
        status.st_mode = self.file_type() | self.permissions.get();
        status.st_size = self.length() as i64;
        (status.st_blksize, status.st_blocks) = (4096, self.length().div_ceil(512) as i64);
        (status.st_atime, status.st_mtime, status.st_ctime) = (seconds, seconds, seconds);
        (
            status.st_atime_nsec,
            status.st_mtime_nsec,
            status.st_ctime_nsec,
        ) = (nanos, nanos, nanos);
        status
    }

    fn set_charge(&self, capacity: usize) -> Result<()> {
        let charge: usize = capacity.saturating_add(NODE_COST);
        let used: usize = (TMP_USED.get() - self.charge.get()).saturating_add(charge);
        require(used <= eyot_kernel::heap_size() / TMP_SHARE, libc::ENOSPC)?;
        TMP_USED.set(used);
        self.charge.set(charge);
        Ok(())
    }

    pub fn resize(&self, length: usize) -> Result<()> {
        self.check_writable()?;
        let mut contents = self.bytes()?.borrow_mut();
        let bytes: &mut Vec<u8> = contents.to_mut();
        if length > bytes.capacity() {
            // Growing by a share keeps a run of appends linear.
            let capacities: [usize; 2] = [length.saturating_add(bytes.len() / 2), length];
            let reserve = |capacity: &usize| {
                self.set_charge(*capacity).is_ok()
                    && bytes.try_reserve_exact(capacity - bytes.len()).is_ok()
            };
            let capacity: Option<usize> = capacities.into_iter().find(reserve);
            self.set_charge(bytes.capacity())?;
            capacity.ok_or(libc::ENOSPC)?;
        } else if length < bytes.len() {
            bytes.truncate(length);
            bytes.shrink_to_fit();
            self.set_charge(bytes.capacity())?;
        }
        bytes.resize(length, 0);
        self.modified.set(time::wall_clock());
        Ok(())
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        TMP_USED.set(TMP_USED.get() - self.charge.get());
    }
}
