//! Byte ranges (RFC 9110 §14).

use crate::message::syntax::{after_prefix, decimal, members, split_once};
use core::ops::Range;

/// The most parts in one reply. A request for more gets the whole file, as §14.2 allows.
const MAX_RANGES: usize = 32;

/// What a Range field asks of a body.
pub enum RangeRequest<'a> {
    Whole,
    Unsatisfiable,
    One(Range<usize>),
    Several(Ranges<'a>),
}

/// A well-formed set of ranges.
#[derive(Clone, Copy)]
pub struct Ranges<'a> {
    list: &'a [u8],
    length: usize,
}

impl Ranges<'_> {
    /// Those that overlap the body, cut to fit it.
    pub fn iter(self) -> impl Iterator<Item = Range<usize>> {
        members(self.list)
            .filter_map(move |member| resolve(member, self.length))
            .filter(|range| !range.is_empty())
    }
}

/// Applies the value of a Range field to a body of `length` bytes.
pub fn select(value: &[u8], length: usize) -> RangeRequest<'_> {
    let Some(list) = after_prefix(value, "bytes=").filter(|_| length > 0) else {
        return RangeRequest::Whole;
    };
    if members(list).nth(MAX_RANGES).is_some() {
        return RangeRequest::Whole;
    }
    if members(list).any(|member| resolve(member, length).is_none()) {
        return RangeRequest::Unsatisfiable;
    }
    let ranges: Ranges<'_> = Ranges { list, length };
    let mut each = ranges.iter();
    match (each.next(), each.next()) {
        (None, _) => RangeRequest::Unsatisfiable,
        (Some(range), None) => RangeRequest::One(range),
        // Overlapping ranges would let a short request ask for the file many times over.
        _ if ranges.iter().map(|range| range.len()).sum::<usize>() > length => RangeRequest::Whole,
        _ => RangeRequest::Several(ranges),
    }
}

/// `None` if `member` is malformed; empty if it misses the body.
fn resolve(member: &[u8], length: usize) -> Option<Range<usize>> {
    let position = |digits: &[u8]| -> Option<usize> {
        Some(decimal(digits.trim_ascii())?.min(length as u64) as usize)
    };
    Some(match split_once(member, b'-')? {
        (b"", suffix) => length - position(suffix)?..length,
        (first, b"") => position(first)?..length,
        (first, last) => position(first)?..length.min(position(last)? + 1),
    })
}
