//! Text that the server has composed or collected, with runs of the image spliced into it.

use crate::Host;
use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::fmt::{self, Write};
use eyot_net::tcp::SendFlags;
use eyot_net::{Chunk, Error};

const MIN_CAPACITY: usize = 128;

/// Buffers are cleared and used again, so once they have grown they allocate nothing.
#[derive(Default)]
pub struct Buffer {
    text: Vec<u8>,
    /// How much of the text has been sent.
    sent: usize,
    /// The parts of a multipart reply, each with its place in the text.
    splices: VecDeque<(usize, Chunk)>,
}

impl Buffer {
    #[inline]
    pub fn text(&self) -> &[u8] {
        &self.text
    }

    #[inline]
    pub fn clear(&mut self) {
        self.text.clear();
        self.sent = 0;
        if !self.splices.is_empty() {
            self.splices.clear();
        }
    }

    #[inline]
    pub fn push(&mut self, bytes: impl AsRef<[u8]>) {
        self.text.extend_from_slice(bytes.as_ref());
    }

    /// Makes room for `more` bytes, unless the heap has no block that long.
    ///
    /// The heap spends a slab on each size of block, so a client gets to choose among few.
    pub fn reserve(&mut self, more: usize) -> bool {
        let length: usize = self.text.len();
        let capacity: usize = (length + more).next_power_of_two().max(MIN_CAPACITY);
        self.text.try_reserve_exact(capacity - length).is_ok()
    }

    pub fn print(&mut self, arguments: fmt::Arguments<'_>) {
        // Writing to memory cannot fail.
        let _ = self.write_fmt(arguments);
    }

    /// Appends `bytes`, writing each that is not `safe` as `escape` and two hexadecimal digits.
    pub fn push_escaped(&mut self, bytes: &[u8], escape: &str, safe: fn(u8) -> bool) {
        let digit = |value: u8| -> u8 { b"0123456789ABCDEF"[usize::from(value)] };
        for &byte in bytes {
            if safe(byte) {
                self.text.push(byte);
            } else {
                self.push(escape);
                self.push([digit(byte >> 4), digit(byte & 15)]);
            }
        }
    }

    /// Appends `bytes` without copying them.
    pub fn splice(&mut self, bytes: &'static [u8]) {
        self.splices.push_back((self.text.len(), bytes.into()));
    }

    /// The memory that the buffer holds.
    pub fn footprint(&self) -> usize {
        let splices: usize = self.splices.capacity() * size_of::<(usize, Chunk)>();
        size_of::<Self>() + self.text.capacity() + splices
    }

    /// Sends what has not been sent, the end of it with `last`. After an error it can go on.
    #[inline]
    pub fn send(&mut self, host: &mut impl Host, last: SendFlags) -> Result<(), Error> {
        loop {
            let (end, flags): (usize, SendFlags) = match self.splices.front() {
                Some((place, _)) => (*place, SendFlags::MORE),
                None => (self.text.len(), last),
            };
            while self.sent < end {
                self.sent += host.send(&self.text[self.sent..end], flags)?;
            }
            let Some((_, chunk)) = self.splices.front_mut() else {
                return Ok(());
            };
            while !chunk.is_empty() {
                host.send_chunk(chunk, SendFlags::MORE)?;
            }
            self.splices.pop_front();
        }
    }
}

impl Write for Buffer {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.push(text);
        Ok(())
    }
}
