//! An open file or folder of the file system.

use super::node::Node;
use crate::abi::copy_truncated;
use crate::errno::{Result, require};
use crate::file::{Events, File, IN, OUT, Waiters};
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::cell::Cell;
use core::ffi::c_int;

pub struct Handle {
    pub node: Rc<Node>,
    /// The absolute path that it was opened by.
    pub path: Vec<u8>,
    /// The access mode and `O_APPEND`.
    pub flags: c_int,
    position: Cell<usize>,
    waiters: Waiters,
}

impl Handle {
    pub fn new(node: Rc<Node>, path: Vec<u8>, flags: c_int) -> Self {
        let flags: c_int = flags & (libc::O_ACCMODE | libc::O_APPEND);
        Self {
            node,
            path,
            flags,
            position: Cell::new(0),
            waiters: Waiters::default(),
        }
    }

    pub fn may_write(&self) -> bool {
        self.flags & libc::O_ACCMODE != libc::O_RDONLY
    }

    pub fn read_at(&self, buffer: &mut [u8], offset: usize) -> Result<usize> {
        require(self.flags & libc::O_ACCMODE != libc::O_WRONLY, libc::EBADF)?;
        Ok(copy_truncated(
            buffer,
            self.node
                .bytes()?
                .borrow()
                .get(offset..)
                .unwrap_or_default(),
        ))
    }

    pub fn write_at(&self, bytes: &[u8], offset: usize) -> Result<usize> {
        require(self.may_write(), libc::EBADF)?;
        let end: usize = offset.checked_add(bytes.len()).ok_or(libc::EFBIG)?;
        self.node.resize(end.max(self.node.length()))?;
        Ok(copy_truncated(
            &mut self.node.bytes()?.borrow_mut().to_mut()[offset..],
            bytes,
        ))
    }

    pub fn seek(&self, offset: isize, whence: c_int) -> Result<usize> {
        let base: usize = match whence {
            libc::SEEK_SET => 0,
            libc::SEEK_CUR => self.position.get(),
            libc::SEEK_END => self.node.length(),
            _ => return Err(libc::EINVAL),
        };
        let position: Option<isize> = (base as isize)
            .checked_add(offset)
            .filter(|position| *position >= 0);
        self.position.set(position.ok_or(libc::EINVAL)? as usize);
        Ok(self.position.get())
    }

    fn advance(&self, length: &usize) {
        self.position.set(self.position.get() + length);
    }
}

impl File for Handle {
    fn waiters(&self) -> &Waiters {
        &self.waiters
    }

    fn readiness(&self) -> Events {
        IN | OUT
    }

    fn read(&self, buffer: &mut [u8]) -> Result<usize> {
        self.read_at(buffer, self.position.get())
            .inspect(|length| self.advance(length))
    }

    fn write(&self, bytes: &[u8]) -> Result<usize> {
        if self.flags & libc::O_APPEND != 0 {
            self.position.set(self.node.length());
        }
        self.write_at(bytes, self.position.get())
            .inspect(|length| self.advance(length))
    }
}
