//! Turns what a path names into a response, with the fields of `_headers` and the settings.

use super::builder::Builder;
use super::caching::Caching;
use super::hosts::VirtualHost;
use super::resolve::{Resource, Via};
use super::select::{self, Selected};
use super::{location, negotiate};
use crate::buffer::Buffer;
use crate::message::target::Target;
use crate::message::{FieldList, Request, Response, Status};
use alloc::vec::Vec;
use eyot_format::site::rules::{Rule, RuleKind, Scope};
use eyot_format::site::{Date, File, Representation};

/// Responds to one request.
pub struct Responder<'a, 'r> {
    pub caching: &'r Caching,
    pub host: &'r VirtualHost,
    pub request: &'r Request<'r>,
    /// The request's path, and that of the page that it gets.
    pub paths: [&'r [u8]; 2],
    pub rules: &'r mut Vec<Rule<'static>>,
    pub builder: Builder<'a>,
    pub body: &'a mut Buffer,
}

impl<'a> Responder<'a, '_> {
    pub fn respond(
        mut self,
        resource: Resource<'_>,
        target: &Target<'_>,
        now: Date,
    ) -> Response<'a> {
        let query: &[u8] = target.query();
        match resource {
            Resource::File(file, via) => self.file(&file, via, now),
            Resource::Error(status, Some(page)) => {
                self.apply_rules(Scope::Any);
                self.builder.default_caching(self.caching.of_error_page());
                let page: Representation<'static> =
                    negotiate::choose_outlined(&page, &self.request.fields, false);
                self.builder.error_page(status, &page)
            }
            Resource::Error(status, None) => self.without_page().error(status),
            Resource::Folder => {
                let length: usize = target.path.len() + query.len();
                let write = |out: &mut Buffer| location::write_folder(target, out);
                (self.without_page()).redirect(Status::MovedPermanently, length, write)
            }
            Resource::Redirect(status, matched) => {
                let write = |out: &mut Buffer| matched.write_location(query, out);
                (self.without_page()).redirect(status, matched.length(query), write)
            }
        }
    }

    #[inline(never)]
    pub fn file(mut self, file: &File<'static>, via: Via, now: Date) -> Response<'a> {
        let (chosen, selected): (Representation<'static>, Selected<'_>) =
            select::select(file, self.request, now);
        match via {
            _ if !selected.is_of_file() => self.apply_rules(Scope::Any),
            // The packer has already applied the rules for a file's own paths.
            Via::Name => {
                self.builder
                    .add_all(FieldList::from_lines(file.extra_fields()));
                if !file.has_cache_control() {
                    self.builder.add_all(self.caching.of_file(file));
                }
            }
            Via::Rewrite => {
                self.apply_rules(Scope::File);
                self.builder.default_caching(self.caching.of_file(file));
            }
            Via::Fallback => {
                self.apply_rules(Scope::Any);
                self.builder.default_caching(self.caching.of_fallback());
            }
        }
        // RFC 9110 §8.8.2.1.
        if file.modified() > Some(now) {
            self.builder.set_modified(now);
        }
        self.builder.file(&chosen, selected, self.body)
    }

    /// The builder for a response that holds no page of the site.
    #[inline(never)]
    fn without_page(mut self) -> Builder<'a> {
        self.paths[1] = self.paths[0];
        self.apply_rules(Scope::Any);
        self.builder
    }

    /// Adds the fields that `_headers` gives either path in responses of `scope`.
    fn apply_rules(&mut self, scope: Scope) {
        let Some(rules) = self.host.site.rules(RuleKind::Header) else {
            return;
        };
        let distinct: usize = 1 + usize::from(self.paths[0] != self.paths[1]);
        rules.each_directive(&self.paths[..distinct], self.rules, &mut |directive| {
            if directive.scope <= scope {
                self.builder.apply(directive);
            }
        });
    }
}
