//! One rule, and how it is stored.

use super::pattern::Pattern;
use crate::site::layout::{KIND_HEADERS, KIND_REDIRECTS, put_string, take_string};
use alloc::vec::Vec;

const HEAD_LENGTH: usize = 15;
const SPLAT: u8 = 1;
const FORCED: u8 = 2;
const FALLBACK: u8 = 4;

/// Which file a rule is from.
#[derive(Clone, Copy)]
#[repr(u8)]
pub enum RuleKind {
    /// `_redirects`. The body is made of [`Piece`](super::Piece)s.
    Redirect = KIND_REDIRECTS,
    /// `_headers`. The body is made of [`Directive`](super::Directive)s.
    Header = KIND_HEADERS,
}

/// A rule that is to be written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RuleSpec {
    /// The paths that it applies to.
    pub pattern: Pattern,
    /// The status code; 0 in a header rule.
    pub status: u16,
    /// See [`Rule::is_forced`].
    pub is_forced: bool,
    /// See [`Rule::is_fallback`].
    pub is_fallback: bool,
    /// Under 64 KiB.
    pub body: Vec<u8>,
}

impl RuleSpec {
    pub(in crate::site) fn encode(&self, rank: u32, out: &mut Vec<u8>) {
        let flags: u8 = (u8::from(self.pattern.has_splat) * SPLAT)
            | (u8::from(self.is_forced) * FORCED)
            | (u8::from(self.is_fallback) * FALLBACK);
        out.extend(rank.to_le_bytes());
        out.extend(self.status.to_le_bytes());
        out.push(flags);
        out.extend(self.pattern.filter().to_le_bytes());
        put_string(out, &self.pattern.encode());
        put_string(out, &self.body);
    }
}

/// A rule in an archive.
#[derive(Clone, Copy)]
pub struct Rule<'a> {
    /// The rank, the status, the flags and the pattern's filter.
    head: &'a [u8; HEAD_LENGTH],
    pub(super) literals: &'a [u8],
    pub(super) body: &'a [u8],
}

impl<'a> Rule<'a> {
    /// Takes a rule from the front of `bytes`.
    #[inline(always)]
    pub(super) fn take(bytes: &mut &'a [u8]) -> Option<Self> {
        let head: &[u8; HEAD_LENGTH];
        (head, *bytes) = bytes.split_first_chunk()?;
        Some(Self {
            head,
            literals: take_string(bytes)?,
            body: take_string(bytes)?,
        })
    }

    /// Of two rules that match, the one of lower rank wins.
    #[inline]
    pub(super) fn rank(&self) -> u32 {
        u32::from_le_bytes([self.head[0], self.head[1], self.head[2], self.head[3]])
    }

    /// The status code.
    #[inline]
    pub fn status(&self) -> u16 {
        u16::from_le_bytes([self.head[4], self.head[5]])
    }

    #[inline(always)]
    pub(super) fn filter(&self) -> u64 {
        let [_, _, _, _, _, _, _, filter @ ..] = *self.head;
        u64::from_le_bytes(filter)
    }

    #[inline]
    pub(super) fn has_splat(&self) -> bool {
        self.head[6] & SPLAT != 0
    }

    /// Whether it applies even where the site has a file.
    #[inline]
    pub fn is_forced(&self) -> bool {
        self.head[6] & FORCED != 0
    }

    /// Whether it rewrites many paths to one page.
    #[inline]
    pub fn is_fallback(&self) -> bool {
        self.head[6] & FALLBACK != 0
    }
}
