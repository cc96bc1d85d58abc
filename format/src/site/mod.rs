//! The site archive: a folder, with the header fields of every reply prepared.
//!
//! Integers are little-endian, and nothing is aligned. The index comes last, so an archive is
//! written in one pass; it is read where it lies, and opening it takes constant time.
//!
//! | Part | Contents |
//! |---|---|
//! | Header | `EYOTSITE`, the version (u32) |
//! | Messages | For each representation of each file: header fields, an empty line, the body |
//! | Entries | For each path: its length (u16), the path, its kind (u8), and for a file a record |
//! | Table | A power of two of slots (u32): 0, or 1 + an entry's offset among the entries |
//! | Trailer | The offsets of the entries and of the table (u64 each), `EYOTSITE` |
//!
//! A record is the modification time (u64 seconds, 0 if unknown) and one span for each
//! [`Encoding`]: the message's offset (u64, 0 if absent), its length (u64) and the length of its
//! head (u32).

mod date;
mod field;
mod read;
mod write;

pub use date::Date;
pub(crate) use field::is_reserved_field;
pub use read::{Entry, Error, File, Representation, Site};
#[doc(hidden)]
pub use write::{Description, Record, Sink, Writer};

const MAGIC: &[u8; 8] = b"EYOTSITE";
const VERSION: u32 = 1;
const HEADER_LENGTH: usize = MAGIC.len() + 4;
const TRAILER_LENGTH: usize = 16 + MAGIC.len();
const SPAN_LENGTH: usize = 20;
const RECORD_LENGTH: usize = 8 + 3 * SPAN_LENGTH;

const KIND_FILE: u8 = 0;
const KIND_FOLDER: u8 = 1;
const KIND_NO_INDEX: u8 = 2;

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
    fn span_offset(self) -> usize {
        8 + self as usize * SPAN_LENGTH
    }
}

/// Chooses a path's first slot; collisions go to the next one.
///
/// It needs no key, because a client cannot add to the table: the longest probe is fixed when the
/// site is packed.
#[inline]
fn hash(path: &[u8]) -> usize {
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
