//! The header fields of a response.
//!
//! They are kept as the site archive stores them, a line to each, so that none has to be parsed
//! on its way from the one to HTTP/1.1.

use super::syntax::split_once;
use crate::buffer::Buffer;
use eyot_format::site::Representation;

/// Names and values, in order.
#[derive(Clone, Copy, Default)]
pub struct FieldList<'a>(&'a [u8]);

impl<'a> FieldList<'a> {
    pub(crate) const HTML: Self = Self(b"Content-Type: text/html\r\n");

    /// The fields that were prepared for `stored`.
    pub fn of(stored: &Representation<'a>) -> Self {
        Self(stored.head().strip_suffix(b"\r\n").unwrap_or_default())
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

    pub fn add(&mut self, name: &str, value: &[u8]) {
        self.add_with(name, |buffer| buffer.push(value));
    }

    /// Adds a field whose value is what `write` appends.
    #[inline]
    pub fn add_with(&mut self, name: &str, write: impl FnOnce(&mut Buffer)) {
        self.0.push(name);
        self.0.push(": ");
        write(&mut self.0);
        self.0.push("\r\n");
    }

    pub fn add_all(&mut self, list: FieldList<'_>) {
        self.0.push(list.0);
    }

    /// Adds the prepared fields of `stored`, but for those whose names start with one of `except`.
    pub fn add_stored(&mut self, stored: &Representation<'_>, except: &[&str]) {
        for line in stored.lines() {
            // The first byte rules most names out without a call.
            let is_named = |name: &&str| -> bool {
                line.first() == name.as_bytes().first() && line.starts_with(name.as_bytes())
            };
            if !except.iter().any(is_named) {
                self.0.push(line);
            }
        }
    }
}
