//! What a path names in a site, by its files, its `_redirects` and the settings.

use super::hosts::VirtualHost;
use super::location::Matched;
use crate::buffer::Buffer;
use crate::message::syntax::after_prefix;
use crate::message::{Fields, Status};
use eyot_format::site::rules::RuleKind;
use eyot_format::site::{Entry, File};

/// Longer than any path that the packer takes, so no longer one is built.
const MAX_PATH: usize = 4096;

/// How a request came to a file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Via {
    /// By one of the file's own paths.
    Name,
    /// By a rule that gives the file another path.
    Rewrite,
    /// As the page that stands in for any missing path.
    Fallback,
}

pub enum Resource<'p> {
    File(File<'static>, Via),
    /// A folder, named without its final slash.
    Folder,
    Redirect(Status, Matched<'p>),
    /// An error, with the site's own page for it if there is one.
    Error(Status, Option<File<'static>>),
}

/// What is at a path, before any rule.
#[derive(Clone, Copy)]
enum Found {
    File(File<'static>),
    /// A folder named without its final slash, and its index page.
    Folder(Option<File<'static>>),
    NoIndex,
    Nothing,
}

pub struct Resolver<'a> {
    pub host: &'a VirtualHost,
    /// Working space. It is left with the path of a page that was not asked for by its name.
    pub page: &'a mut Buffer,
}

impl Resolver<'_> {
    /// As on Netlify, only the first rule that matches counts, and a file hides it unless it is forced.
    pub fn resolve<'p>(&mut self, path: &'p [u8], allows_fallback: bool) -> Resource<'p> {
        let found: Found = self.look_up(path);
        let exists = matches!(found, Found::File(_) | Found::Folder(Some(_)));
        if !matches!(found, Found::File(file) if !file.has_forced_rule())
            && let Some(rules) = self.host.site.rules(RuleKind::Redirect)
            && let Some((rule, captures)) = rules.first(path)
            && (rule.is_forced() || !exists)
        {
            return self.apply(Matched { rule, captures }, path);
        }
        match (found, &self.host.fallback) {
            (Found::File(file), _) => Resource::File(file, Via::Name),
            (Found::Folder(_), _) => Resource::Folder,
            (_, Some((page, file))) if allows_fallback => {
                self.set_page(page, "");
                Resource::File(*file, Via::Fallback)
            }
            (Found::NoIndex, _) => Resource::Error(Status::Forbidden, None),
            (Found::Nothing, _) => self.not_found(path),
        }
    }

    /// No rule applies to the target of a rewrite, so rules cannot loop.
    fn apply<'p>(&mut self, matched: Matched<'p>, path: &[u8]) -> Resource<'p> {
        let status = Status::from_code(matched.rule.status()).unwrap_or(Status::NotFound);
        if status.is_redirect() {
            return Resource::Redirect(status, matched);
        }
        self.page.clear();
        if matched.length(b"") <= MAX_PATH {
            matched.write_path(self.page);
        }
        let file: Option<File<'static>> = match self.look_up_page() {
            Found::File(file) | Found::Folder(Some(file)) => Some(file),
            _ => None,
        };
        match (status, file) {
            (Status::Ok, Some(file)) if matched.rule.is_fallback() => {
                Resource::File(file, Via::Fallback)
            }
            (Status::Ok, Some(file)) => Resource::File(file, Via::Rewrite),
            (Status::Ok | Status::NotFound, None) => self.not_found(path),
            _ => Resource::Error(status, file),
        }
    }

    fn look_up(&mut self, path: &[u8]) -> Found {
        self.set_page(path, "");
        self.look_up_page()
    }

    /// `/about` finds `about.html`, unless there is a file `about` or a folder with an index page.
    #[inline(never)]
    fn look_up_page(&mut self) -> Found {
        let found: Found = match self.host.find(self.page.text()) {
            Some(Entry::File(file)) => return Found::File(file),
            Some(Entry::NoIndex) => return Found::NoIndex,
            Some(Entry::Folder) => Found::Folder(self.file_with_suffix("/")),
            _ => Found::Nothing,
        };
        let has_index = matches!(found, Found::Folder(Some(_)));
        if has_index || !self.host.has_clean_urls || self.page.text().ends_with(b"/") {
            return found;
        }
        self.file_with_suffix(".html").map_or(found, Found::File)
    }

    /// The nearest `404.html`. The search goes down, so the site bounds it and not the request.
    fn not_found(&mut self, path: &[u8]) -> Resource<'static> {
        let mut nearest: (&[u8], Option<File<'static>>) = (b"", None);
        for slash in (0..path.len()).filter(|&offset| path[offset] == b'/') {
            let folder: &[u8] = &path[..=slash];
            if slash > 0 && self.host.find(folder).is_none() {
                break;
            }
            self.set_page(folder, "");
            if let Some(page) = self.file_with_suffix("404.html") {
                nearest = (folder, Some(page));
            }
        }
        self.set_page(nearest.0, "404.html");
        Resource::Error(Status::NotFound, nearest.1)
    }

    #[inline(never)]
    fn file_with_suffix(&mut self, suffix: &str) -> Option<File<'static>> {
        let length: usize = self.page.text().len();
        self.page.push(suffix);
        let entry: Option<Entry<'static>> = self.host.find(self.page.text());
        self.page.truncate(length);
        match entry? {
            Entry::File(file) => Some(file),
            _ => None,
        }
    }

    #[inline(never)]
    fn set_page(&mut self, path: &[u8], suffix: &str) {
        self.page.clear();
        if path.len() <= MAX_PATH {
            self.page.push(path);
            self.page.push(suffix);
        }
    }
}

/// Whether the last segment ends as a file's name does: `old.js`, but not `2.1.0`.
pub fn has_extension(path: &[u8]) -> bool {
    let dot: Option<usize> = path.iter().rposition(|byte| !byte.is_ascii_alphanumeric());
    dot.is_some_and(|dot| path[dot] == b'.' && path[dot..].iter().any(u8::is_ascii_alphabetic))
}

/// The fields that [`is_navigation`] reads.
pub const NAVIGATION_FIELDS: &[u8] = b"Accept, Sec-Fetch-Mode";

/// Whether a browser wants a page to show, and not a script or an image for one.
pub fn is_navigation(fields: &Fields<'_>) -> bool {
    let is_html = |member: &[u8]| -> bool { after_prefix(member, "text/html").is_some() };
    fields.any_unindexed("accept", is_html)
        || fields.any_unindexed("sec-fetch-mode", |mode| mode == b"navigate")
}
