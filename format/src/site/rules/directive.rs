//! What a rule of `_headers` does to one field.

use super::rule::Rule;
use crate::site::layout::{put_string, take_string};
use alloc::vec::Vec;

/// How a directive combines with those of rules that it outranks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// Takes their place.
    Set = 0,
    /// Stands beside them.
    Add = 1,
    /// Cancels them, and gives no field.
    Remove = 2,
}

/// The responses that a field may go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scope {
    /// All.
    Any = 0,
    /// Those that carry or confirm the file that was asked for: no error, and no fallback page.
    File = 1,
    /// None: only the packer acts on it.
    Packer = 2,
}

/// One line of a rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Directive<'a> {
    /// How it combines with others.
    pub action: Action,
    /// Where it applies.
    pub scope: Scope,
    /// The field's name. The packer spells each name in one case.
    pub name: &'a [u8],
    /// The field's value.
    pub value: &'a [u8],
}

impl<'a> Directive<'a> {
    /// Appends the directive to the body of a rule.
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.extend([self.action as u8, self.scope as u8]);
        put_string(out, self.name);
        put_string(out, self.value);
    }

    #[inline(never)]
    fn take(bytes: &mut &'a [u8]) -> Option<Self> {
        let mut number = || -> Option<usize> { Some((*bytes.split_off_first()?).into()) };
        Some(Self {
            action: *[Action::Set, Action::Add, Action::Remove].get(number()?)?,
            scope: *[Scope::Any, Scope::File, Scope::Packer].get(number()?)?,
            name: take_string(bytes)?,
            value: take_string(bytes)?,
        })
    }

    pub(super) fn all_of(rule: &Rule<'a>) -> impl Iterator<Item = Self> + use<'a> {
        let mut body: &[u8] = rule.body;
        core::iter::from_fn(move || Self::take(&mut body))
    }
}
