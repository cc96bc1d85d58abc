//! Bytes that the server has composed or collected, with runs of the image spliced into them.

use crate::transport::Transport;
use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::fmt::{self, Write};
use eyot_net::tcp::SendFlags;
use eyot_net::{Chunk, Error};

const MIN_CAPACITY: usize = 128;

/// Copied text, and static bytes that are spliced into it without a copy.
///
/// Buffers are cleared and used again, so once they have grown they allocate nothing.
#[derive(Default)]
pub struct Buffer {
    text: Vec<u8>,
    /// How much of the text has been sent.
    sent: usize,
    /// Each with its offset in the text.
    splices: VecDeque<(usize, Chunk)>,
}

/// A run of a [`Buffer`]'s bytes.
pub enum Piece<'a> {
    /// Copied text.
    Text(&'a [u8]),
    /// A run of the image.
    Splice(&'a Chunk),
}

impl Buffer {
    /// The text and the splices in order, some of them empty.
    pub fn pieces(&self) -> impl Iterator<Item = Piece<'_>> {
        let mut start: usize = 0;
        let last: usize = self.splices.back().map_or(0, |(offset, _)| *offset);
        let pairs = self.splices.iter().flat_map(move |(offset, chunk)| {
            let text: &[u8] = &self.text[core::mem::replace(&mut start, *offset)..*offset];
            [Piece::Text(text), Piece::Splice(chunk)]
        });
        pairs.chain([Piece::Text(&self.text[last..])])
    }

    #[inline]
    pub(crate) fn text(&self) -> &[u8] {
        &self.text
    }

    #[inline]
    pub(crate) fn clear(&mut self) {
        self.text.clear();
        self.sent = 0;
        if !self.splices.is_empty() {
            self.clear_splices();
        }
    }

    #[cold]
    #[inline(never)]
    fn clear_splices(&mut self) {
        self.splices.clear();
    }

    #[inline]
    pub(crate) fn push(&mut self, bytes: impl AsRef<[u8]>) {
        self.push_slice(bytes.as_ref());
    }

    /// One copy for most callers, to keep the image small.
    #[inline(never)]
    fn push_slice(&mut self, bytes: &[u8]) {
        self.push_inline(bytes);
    }

    /// For the path that most responses take.
    #[inline(always)]
    pub(crate) fn push_inline(&mut self, bytes: &[u8]) {
        self.text.extend_from_slice(bytes);
    }

    /// Shortens a text that has no splices.
    pub(crate) fn truncate(&mut self, length: usize) {
        self.text.truncate(length);
    }

    /// Makes room for `more` bytes, unless the heap has no block that long.
    ///
    /// The heap spends a slab on each size of block, so capacities are powers of two.
    #[inline(never)]
    pub(crate) fn reserve(&mut self, more: usize) -> bool {
        let length: usize = self.text.len();
        let capacity: usize = (length + more).next_power_of_two().max(MIN_CAPACITY);
        self.text.try_reserve_exact(capacity - length).is_ok()
    }

    pub(crate) fn push_decimal(&mut self, number: usize) {
        if number >= 10 {
            self.push_decimal(number / 10);
        }
        self.text.push(b'0' + (number % 10) as u8);
    }

    #[inline(never)]
    pub(crate) fn print(&mut self, arguments: fmt::Arguments<'_>) {
        // Writing to memory cannot fail.
        let _ = self.write_fmt(arguments);
    }

    /// Appends `bytes`, writing each that is not `safe` as `escape` and two hexadecimal digits.
    #[inline(never)]
    pub(crate) fn push_escaped(&mut self, bytes: &[u8], escape: &str, safe: fn(u8) -> bool) {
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
    pub(crate) fn splice(&mut self, bytes: &'static [u8]) {
        self.splices.push_back((self.text.len(), bytes.into()));
    }

    /// Appends all of `other`.
    pub(crate) fn append(&mut self, other: &Self) {
        let start: usize = self.text.len();
        self.push(&other.text);
        for (offset, chunk) in &other.splices {
            self.splices.push_back((start + offset, chunk.clone()));
        }
    }

    /// The length of the text and the splices together.
    #[inline(never)]
    pub(crate) fn length(&self) -> usize {
        let spliced: usize = self.splices.iter().map(|(_, chunk)| chunk.len()).sum();
        self.text.len() + spliced
    }

    /// The memory that the buffer holds.
    #[inline(never)]
    pub(crate) fn footprint(&self) -> usize {
        let splices: usize = self.splices.capacity() * size_of::<(usize, Chunk)>();
        size_of::<Self>() + self.text.capacity() + splices
    }

    /// Sends what has not been sent, the end of it with `last`. After an error it can go on.
    #[inline(always)]
    pub(crate) fn send(
        &mut self,
        transport: &mut impl Transport,
        last: SendFlags,
    ) -> Result<(), Error> {
        if !self.splices.is_empty() {
            self.send_splices(transport)?;
        }
        self.send_text(transport, self.text.len(), last)
    }

    /// Sends up to the end of the last splice.
    #[cold]
    fn send_splices(&mut self, transport: &mut impl Transport) -> Result<(), Error> {
        while let Some(&(offset, _)) = self.splices.front() {
            self.send_text(transport, offset, SendFlags::MORE)?;
            let (_, chunk): &mut (usize, Chunk) = &mut self.splices[0];
            while !chunk.is_empty() {
                transport.send_chunk(chunk, SendFlags::MORE)?;
            }
            self.splices.pop_front();
        }
        Ok(())
    }

    #[inline(always)]
    fn send_text(
        &mut self,
        transport: &mut impl Transport,
        end: usize,
        flags: SendFlags,
    ) -> Result<(), Error> {
        while self.sent < end {
            self.sent += transport.send(&self.text[self.sent..end], flags)?;
        }
        Ok(())
    }
}

impl Write for Buffer {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.push(text);
        Ok(())
    }
}
