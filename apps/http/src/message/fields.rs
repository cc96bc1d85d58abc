//! The header fields of a request.

use super::syntax::members;
use httparse::Header;

/// A field that the server acts on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Name {
    AcceptEncoding,
    Connection,
    ContentLength,
    Expect,
    Host,
    IfMatch,
    IfModifiedSince,
    IfNoneMatch,
    IfRange,
    IfUnmodifiedSince,
    Range,
    Referer,
    TransferEncoding,
    UserAgent,
}

impl Name {
    /// The length leaves at most two names to compare.
    #[inline]
    fn of(text: &str) -> Option<Self> {
        let text: &[u8] = text.as_bytes();
        Some(match text.len() {
            4 if is(text, b"host") => Self::Host,
            5 if is(text, b"range") => Self::Range,
            6 if is(text, b"expect") => Self::Expect,
            7 if is(text, b"referer") => Self::Referer,
            8 if is(text, b"if-match") => Self::IfMatch,
            8 if is(text, b"if-range") => Self::IfRange,
            10 if is(text, b"connection") => Self::Connection,
            10 if is(text, b"user-agent") => Self::UserAgent,
            13 if is(text, b"if-none-match") => Self::IfNoneMatch,
            14 if is(text, b"content-length") => Self::ContentLength,
            15 if is(text, b"accept-encoding") => Self::AcceptEncoding,
            17 if is(text, b"if-modified-since") => Self::IfModifiedSince,
            17 if is(text, b"transfer-encoding") => Self::TransferEncoding,
            19 if is(text, b"if-unmodified-since") => Self::IfUnmodifiedSince,
            _ => return None,
        })
    }

    const fn bit(self) -> u16 {
        1 << self as u16
    }
}

/// Whether the token `text` is `lower` in any case. They are of one length, which is 4 or more.
#[inline(always)]
fn is(text: &[u8], lower: &[u8]) -> bool {
    // Setting this bit lowers a letter, and turns no other byte of a token into one or into `-`.
    const LOWER: u32 = u32::from_ne_bytes([0x20; 4]);
    let word = |bytes: &[u8], start: usize| -> u32 {
        let start: usize = start.min(lower.len() - 4);
        u32::from_ne_bytes(*bytes[start..].first_chunk().unwrap_or(&[0; 4]))
    };
    (0..lower.len().div_ceil(4))
        .all(|index| word(text, 4 * index) | LOWER == word(lower, 4 * index))
}

/// A request's fields, with an index of the known ones.
#[derive(Default)]
pub struct Fields<'a> {
    all: &'a [Header<'a>],
    present: u16,
    repeated: u16,
    first: [u8; 16],
}

impl<'a> Fields<'a> {
    /// Takes at most 256 fields.
    #[inline]
    pub fn new(all: &'a [Header<'a>]) -> Self {
        let mut fields = Self {
            all,
            ..Self::default()
        };
        for (index, header) in all.iter().enumerate() {
            match Name::of(header.name) {
                Some(name) if fields.has(name) => fields.repeated |= name.bit(),
                Some(name) => {
                    fields.present |= name.bit();
                    fields.first[name as usize] = index as u8;
                }
                None => {}
            }
        }
        fields
    }

    pub(crate) fn count(&self) -> usize {
        self.all.len()
    }

    #[inline]
    pub(crate) fn has(&self, name: Name) -> bool {
        self.present & name.bit() != 0
    }

    #[inline]
    pub(crate) fn has_any<const N: usize>(&self, names: [Name; N]) -> bool {
        self.present & names.iter().fold(0, |bits, name| bits | name.bit()) != 0
    }

    /// The value of a field that may be given only once; `None` if it is absent or repeated.
    #[inline]
    pub(crate) fn only(&self, name: Name) -> Option<&'a [u8]> {
        let once = self.present & !self.repeated & name.bit() != 0;
        once.then(|| self.all[usize::from(self.first[name as usize])].value)
    }

    /// Calls `visit` with each member of a comma-separated list, which may be spread over several
    /// lines (RFC 9110 §5.3, §5.6.1).
    pub(crate) fn each_member(&self, name: Name, mut visit: impl FnMut(&'a [u8])) {
        let mut visit_line = |value: &'a [u8]| members(value).for_each(&mut visit);
        if let Some(value) = self.only(name) {
            visit_line(value);
        } else if self.has(name) {
            let lines = (self.all.iter()).filter(|header| Name::of(header.name) == Some(name));
            lines.for_each(|header| visit_line(header.value));
        }
    }

    /// Whether some member of the list `name` passes `test`, for a field that few requests need.
    #[inline(never)]
    pub(crate) fn any_unindexed(&self, name: &str, test: fn(&[u8]) -> bool) -> bool {
        let mut lines = (self.all.iter()).filter(|header| header.name.eq_ignore_ascii_case(name));
        lines.any(|header| members(header.value).any(test))
    }

    /// Whether some member of a list passes `test`.
    pub(crate) fn any_member(&self, name: Name, test: impl Fn(&[u8]) -> bool) -> bool {
        let mut found = false;
        self.each_member(name, |member| found |= test(member));
        found
    }
}
