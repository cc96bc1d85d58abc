//! What the reader and the writer agree on.

use alloc::vec::Vec;

pub const MAGIC: &[u8; 8] = b"EYOTSITE";
pub const VERSION: u32 = 1;
pub const HEADER_LENGTH: usize = MAGIC.len() + 4;
pub const TRAILER_LENGTH: usize = 16 + MAGIC.len();
pub const SPAN_LENGTH: usize = 20;
pub const RECORD_LENGTH: usize = 8 + 3 * SPAN_LENGTH;

pub const KIND_FILE: u8 = 0;
pub const KIND_FOLDER: u8 = 1;
pub const KIND_NO_INDEX: u8 = 2;
/// The entry, with an empty path, that marks an archive as extended.
pub const KIND_EXTENSION: u8 = 3;
pub const KIND_REDIRECTS: u8 = 4;
pub const KIND_HEADERS: u8 = 5;

/// What follows a record in an extended archive: flags, and the span of the file's extra fields.
pub const ATTRIBUTES_LENGTH: usize = 13;
pub const FLAG_HTML: u8 = 1;
pub const FLAG_FIELDS: u8 = 2;
pub const FLAG_CACHE_CONTROL: u8 = 4;
pub const FLAG_FORCED_RULE: u8 = 8;

/// A content coding (RFC 9110 §8.4.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Encoding {
    /// The file as it is.
    Identity = 0,
    /// gzip (RFC 1952).
    Gzip = 1,
    /// Brotli (RFC 7932).
    Brotli = 2,
}

impl Encoding {
    /// The coding's name in HTTP.
    pub fn name(self) -> &'static str {
        match self {
            Self::Identity => "identity",
            Self::Gzip => "gzip",
            Self::Brotli => "br",
        }
    }

    /// Where this encoding's span starts within a record.
    #[inline]
    pub(super) fn span_offset(self) -> usize {
        8 + self as usize * SPAN_LENGTH
    }
}

/// Chooses a path's first slot; collisions go to the next one.
///
/// It needs no key, because a client cannot add to the table: the longest probe is fixed when the
/// site is packed.
#[inline]
pub fn hash(path: &[u8]) -> usize {
    const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;
    let mix = |state: u64, word: u64| -> u64 {
        let product = u128::from(state ^ word) * u128::from(GOLDEN_RATIO);
        product as u64 ^ (product >> 64) as u64
    };
    let (words, rest): (&[[u8; 8]], &[u8]) = path.as_chunks();
    let state: u64 = words.iter().fold(GOLDEN_RATIO, |state, word| {
        mix(state, u64::from_le_bytes(*word))
    });
    let last: u64 = rest
        .iter()
        .fold(0, |word, &byte| word << 8 | u64::from(byte));
    mix(state, last) as usize
}

/// The bit that marks rules of the entry kind `kind` as present, in the extension's first byte.
pub fn rules_bit(kind: u8) -> u8 {
    1 << (kind - KIND_REDIRECTS)
}

/// Appends the length of `string` (u16), and then it.
pub fn put_string(out: &mut Vec<u8>, string: &[u8]) {
    let length: u16 = string.len().try_into().expect("a string is under 64 KiB");
    out.extend(length.to_le_bytes());
    out.extend(string);
}

/// Takes what [`put_string`] wrote from the front of `bytes`.
#[inline(always)]
pub fn take_string<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let string: &[u8];
    (string, *bytes) = split_entry(bytes, 0)?;
    Some(string)
}

/// The path of the entry at `offset`, and what follows it.
#[inline(always)]
pub fn split_entry(entries: &[u8], offset: usize) -> Option<(&[u8], &[u8])> {
    let (length, rest): (&[u8; 2], &[u8]) = entries.get(offset..)?.split_first_chunk()?;
    rest.split_at_checked(u16::from_le_bytes(*length).into())
}
