//! The header fields of a response.
//!
//! They are kept as the site archive stores them, a line to each, so that none has to be parsed
//! on its way from the one to HTTP/1.1.

use super::syntax::split_once;
use crate::buffer::Buffer;
use eyot_format::site::{Date, Representation};

/// Names and values, in order.
#[derive(Clone, Copy, Default)]
pub struct FieldList<'a>(&'a [u8]);

impl<'a> FieldList<'a> {
    pub(crate) const HTML: Self = Self(b"Content-Type: text/html\r\n");

    /// The fields that were prepared for `stored`.
    pub fn of(stored: &Representation<'a>) -> Self {
        Self(stored.head().strip_suffix(b"\r\n").unwrap_or_default())
    }

    /// Fields that the archive holds.
    pub(crate) fn from_lines(lines: &'a [u8]) -> Self {
        Self(lines)
    }

    #[inline]
    pub(crate) fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    /// The memory that the fields take, in bytes.
    #[inline]
    pub fn size(self) -> usize {
        self.0.len()
    }

    /// Each name and its value.
    pub fn iter(self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        let lines = self.0.split(|&byte| byte == b'\n');
        (lines.filter_map(|line| split_once(line, b':')))
            .map(|(name, value)| (name, value.trim_ascii()))
    }

    #[inline]
    pub(crate) fn as_lines(self) -> &'a [u8] {
        self.0
    }
}

/// A [`FieldList`] that is being built.
#[derive(Default)]
pub struct FieldBuffer(Buffer);

impl FieldBuffer {
    #[inline]
    pub fn list(&self) -> FieldList<'_> {
        FieldList(self.0.text())
    }

    #[inline]
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Makes room for `more` bytes, unless the heap has no block that long.
    pub fn reserve(&mut self, more: usize) -> bool {
        self.0.reserve(more)
    }

    pub fn add(&mut self, name: impl AsRef<[u8]>, value: &[u8]) {
        self.add_with(name, |buffer| buffer.push(value));
    }

    #[cold]
    pub fn add_date(&mut self, name: &str, date: Date) {
        self.add_with(name, |value| value.print(format_args!("{date}")));
    }

    /// Adds a field whose value is what `write` appends.
    #[inline]
    pub fn add_with(&mut self, name: impl AsRef<[u8]>, write: impl FnOnce(&mut Buffer)) {
        self.0.push(name);
        self.0.push(": ");
        write(&mut self.0);
        self.0.push("\r\n");
    }

    pub fn add_all(&mut self, list: FieldList<'_>) {
        self.0.push_inline(list.0);
    }
}

/// The value of a field that was prepared for `stored`.
#[inline(never)]
pub fn stored_field(stored: &Representation<'static>, name: &str) -> Option<&'static [u8]> {
    stored.field(name)
}
