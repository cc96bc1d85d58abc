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
//!
//! An extended archive adds rules, named sites and each file's attributes, all where a reader of
//! the first release does not look. `docs/formats.md` has their layout.

mod date;
mod field;
mod index;
mod layout;
mod read;
#[doc(hidden)]
pub mod rules;
mod write;

pub use date::Date;
#[doc(hidden)]
pub use field::is_reserved_field;
pub use layout::Encoding;
pub use read::{Entry, Error, File, Representation, Site};
#[doc(hidden)]
pub use write::{Attributes, Description, Record, Sink, Writer};
