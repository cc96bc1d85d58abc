//! Bytes on their way from one file to another: a pipe, or one direction of a local connection.

use super::waiters::{ERR, HUP, IN, OUT, RDHUP, Waiters};
use crate::abi::copy_truncated;
use crate::errno::{Result, require};
use alloc::collections::VecDeque;
use alloc::rc::Rc;
use core::cell::{Cell, RefCell};

const CAPACITY: usize = 64 << 10;

pub struct Channel {
    bytes: RefCell<VecDeque<u8>>,
    has_writer: Cell<bool>,
    has_reader: Cell<bool>,
    reader: Rc<Waiters>,
    writer: Rc<Waiters>,
}

impl Channel {
    pub fn new(writer: &Rc<Waiters>, reader: &Rc<Waiters>) -> Rc<Self> {
        Rc::new(Self {
            bytes: RefCell::default(),
            has_writer: Cell::new(true),
            has_reader: Cell::new(true),
            reader: reader.clone(),
            writer: writer.clone(),
        })
    }

    pub fn queued(&self) -> usize {
        self.bytes.borrow().len()
    }

    /// Whether a write of up to `PIPE_BUF` bytes would be taken. Those are never split.
    pub fn has_room(&self) -> bool {
        self.queued() + libc::PIPE_BUF <= CAPACITY
    }

    pub fn has_writer(&self) -> bool {
        self.has_writer.get()
    }

    pub fn has_reader(&self) -> bool {
        self.has_reader.get()
    }

    pub fn peek(&self, buffer: &mut [u8]) -> Result<usize> {
        require(
            self.queued() > 0 || !self.has_writer() || buffer.is_empty(),
            libc::EAGAIN,
        )?;
        let bytes: &VecDeque<u8> = &self.bytes.borrow();
        let (front, back): (&[u8], &[u8]) = bytes.as_slices();
        let length: usize = copy_truncated(buffer, front);
        Ok(length + copy_truncated(&mut buffer[length..], back))
    }

    pub fn read(&self, buffer: &mut [u8]) -> Result<usize> {
        let (length, had_room): (usize, bool) = (self.peek(buffer)?, self.has_room());
        self.bytes.borrow_mut().drain(..length);
        if !had_room && self.has_room() {
            self.writer.notify(OUT);
        }
        Ok(length)
    }

    pub fn write(&self, bytes: &[u8]) -> Result<usize> {
        require(self.has_reader() && self.has_writer(), libc::EPIPE)?;
        require(self.has_room(), libc::EAGAIN)?;
        let taken: &[u8] = &bytes[..bytes.len().min(CAPACITY - self.queued())];
        self.bytes
            .borrow_mut()
            .try_reserve(taken.len())
            .or(Err(libc::ENOBUFS))?;
        self.bytes.borrow_mut().extend(taken);
        self.reader.notify(IN);
        Ok(taken.len())
    }

    pub fn close_writer(&self) {
        if self.has_writer.replace(false) {
            self.reader.notify(IN | RDHUP | HUP);
        }
    }

    pub fn close_reader(&self) {
        self.has_reader.set(false);
        self.writer.notify(OUT | ERR | HUP);
    }
}
