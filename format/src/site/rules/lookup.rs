//! Finds the rules for a path. Only those indexed under the path or one of its folders are tried.

use super::directive::{Action, Directive};
use super::pattern::{Captures, SplitPath};
use super::rule::{Rule, RuleKind};
use crate::site::index::Index;
use alloc::vec::Vec;

/// A site's rules of one kind.
#[derive(Clone, Copy)]
pub struct Rules<'a> {
    pub(in crate::site) index: Index<'a>,
    pub(in crate::site) kind: RuleKind,
}

impl<'a> Rules<'a> {
    /// The rule of lowest rank that matches `path`, and what its wildcards matched.
    pub fn first<'p>(&self, path: &'p [u8]) -> Option<(Rule<'a>, Captures<'p>)> {
        let mut first: Option<(Rule<'a>, Captures<'p>)> = None;
        self.each_match(path, &mut |rule, matched| {
            if first.is_none_or(|(first, _)| rule.rank() < first.rank()) {
                let mut captures = Captures::default();
                captures[..matched.len()].copy_from_slice(matched);
                first = Some((rule, captures));
            }
        });
        first
    }

    /// Calls `visit` with each directive that holds for a resource that has all of `paths`.
    ///
    /// `matched` is working space.
    pub fn each_directive(
        &self,
        paths: &[&[u8]],
        matched: &mut Vec<Rule<'a>>,
        visit: &mut dyn FnMut(Directive<'a>),
    ) {
        matched.clear();
        for path in paths {
            self.each_match(path, &mut |rule, _| {
                if let Err(place) = matched.binary_search_by_key(&rule.rank(), Rule::rank) {
                    matched.insert(place, rule);
                }
            });
        }
        while let Some(rule) = matched.pop() {
            for directive in Directive::all_of(&rule) {
                let overrides = |other: Directive<'_>| -> bool {
                    other.action != Action::Add && other.name == directive.name
                };
                if !(matched.iter()).any(|other| Directive::all_of(other).any(overrides)) {
                    visit(directive);
                }
            }
        }
    }

    fn each_match<'p>(&self, path: &'p [u8], visit: &mut dyn FnMut(Rule<'a>, &[&'p [u8]])) {
        let path = SplitPath::new(path);
        let mut captures = Captures::default();
        for key in path.keys() {
            let mut list: &[u8] = (self.index.find_list(key, self.kind as u8)).unwrap_or_default();
            while let Some(rule) = Rule::take(&mut list) {
                if path.passes(rule.filter())
                    && let Some(count) =
                        path.matches(rule.literals, rule.has_splat(), &mut captures)
                {
                    visit(rule, &captures[..count]);
                }
            }
        }
    }
}
