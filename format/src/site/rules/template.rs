//! The target of a redirect or a rewrite.

use super::rule::Rule;
use crate::site::layout::{put_string, take_string};
use alloc::vec::Vec;

/// A part of a target.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Piece<'a> {
    /// Percent-encoded in a redirect, and not in a rewrite.
    Text(&'a [u8]),
    /// What the wildcard of this number matched, in the target's path.
    Capture(u8),
    /// The same, in the target's query or fragment.
    QueryCapture(u8),
    /// The request's query, if it has one, after this byte.
    Query(u8),
}

impl<'a> Piece<'a> {
    /// Appends the piece to the body of a rule.
    pub fn encode(self, out: &mut Vec<u8>) {
        match self {
            Self::Text(text) => {
                out.push(0);
                put_string(out, text);
            }
            Self::Capture(number) => out.extend([1, number]),
            Self::QueryCapture(number) => out.extend([2, number]),
            Self::Query(separator) => out.extend([3, separator]),
        }
    }

    #[inline(never)]
    fn take(bytes: &mut &'a [u8]) -> Option<Self> {
        Some(match bytes.split_off_first()? {
            0 => Self::Text(take_string(bytes)?),
            1 => Self::Capture(*bytes.split_off_first()?),
            2 => Self::QueryCapture(*bytes.split_off_first()?),
            3 => Self::Query(*bytes.split_off_first()?),
            _ => return None,
        })
    }

    /// The target of a rule of `_redirects`.
    pub fn all_of(rule: &Rule<'a>) -> impl Iterator<Item = Self> + use<'a> {
        let mut body: &[u8] = rule.body;
        core::iter::from_fn(move || Self::take(&mut body))
    }
}
