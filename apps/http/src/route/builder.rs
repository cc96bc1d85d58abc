//! Builds each kind of response that is not simply a whole file.

use super::caching::CACHE_CONTROL;
use super::range::Ranges;
use super::select::Selected;
use crate::buffer::Buffer;
use crate::message::{Body, FieldBuffer, FieldList, Response, Status, stored_field};
use core::ops::Range;
use eyot_format::site::rules::{Action, Directive};
use eyot_format::site::{Date, Representation};

const CONTENT_TYPE: &str = "Content-Type";
const LAST_MODIFIED: &str = "Last-Modified";

/// Builds one response, in a buffer that it then borrows.
pub struct Builder<'a> {
    fields: &'a mut FieldBuffer,
    /// Whether a rule has set or removed Cache-Control.
    has_cache_control: bool,
    /// What takes the place of the file's own fields.
    content_type: Option<&'static [u8]>,
    modified: Option<Date>,
    is_out_of_memory: bool,
}

impl<'a> Builder<'a> {
    pub fn new(fields: &'a mut FieldBuffer) -> Self {
        fields.clear();
        Self {
            fields,
            has_cache_control: false,
            content_type: None,
            modified: None,
            is_out_of_memory: false,
        }
    }

    pub fn add(&mut self, name: impl AsRef<[u8]>, value: &[u8]) {
        if self.reserve(value.len()) {
            self.fields.add(name, value);
        }
    }

    #[inline(never)]
    pub fn add_all(&mut self, fields: FieldList<'_>) {
        if !fields.is_empty() && self.reserve(fields.size()) {
            self.fields.add_all(fields);
        }
    }

    /// Applies a line of `_headers`.
    pub fn apply(&mut self, directive: Directive<'static>) {
        self.has_cache_control |= directive.name == CACHE_CONTROL.as_bytes();
        match directive.action {
            Action::Remove => {}
            _ if directive.name == CONTENT_TYPE.as_bytes() => {
                self.content_type = Some(directive.value);
            }
            _ => self.add(directive.name, directive.value),
        }
    }

    /// Adds `cache_control`, unless a rule has set or removed that field.
    pub fn default_caching(&mut self, cache_control: FieldList<'_>) {
        if !self.has_cache_control {
            self.add_all(cache_control);
        }
    }

    /// Gives `date` as Last-Modified, in place of the file's own.
    pub fn set_modified(&mut self, date: Date) {
        self.modified = Some(date);
    }

    /// Ends with what was `selected` of `stored`. Several parts are composed in `body`.
    pub fn file(
        mut self,
        stored: &Representation<'static>,
        selected: Selected<'_>,
        body: &'a mut Buffer,
    ) -> Response<'a> {
        match selected {
            Selected::Whole if self.content_type.is_none() && self.modified.is_none() => {
                self.finish(Status::Ok, Body::Stored(*stored))
            }
            Selected::Whole => {
                self.add_stored(stored, &["Content-Length"]);
                self.finish(Status::Ok, Body::Static(stored.body()))
            }
            // RFC 9110 §15.4.5.
            Selected::NotModified => {
                self.content_type = None;
                self.add_stored(stored, &["Content-", "Accept-Ranges"]);
                self.finish(Status::NotModified, Body::None)
            }
            Selected::Part(range) => self.part(stored, range),
            Selected::Parts(ranges) => self.parts(stored, ranges, body),
            Selected::Unsatisfiable => self.unsatisfiable(stored),
            Selected::Options => self.options(),
            Selected::Error(status) => self.error(status),
        }
    }

    /// RFC 9110 §15.3.7.1.
    fn part(mut self, stored: &Representation<'static>, range: Range<usize>) -> Response<'a> {
        self.add_stored(stored, &["Content-Length"]);
        (self.fields).add_with("Content-Range", |value| {
            content_range(stored, &range, value)
        });
        self.finish(Status::PartialContent, Body::Static(&stored.body()[range]))
    }

    /// RFC 9110 §14.6. The boundary is the hash of the body, which the body can hardly contain.
    #[cold]
    fn parts(
        mut self,
        stored: &Representation<'static>,
        ranges: Ranges<'_>,
        body: &'a mut Buffer,
    ) -> Response<'a> {
        let tag: &[u8] = stored_field(stored, "ETag").unwrap_or_default();
        let boundary: &str = str::from_utf8(tag).unwrap_or_default().trim_matches('"');
        let content_type: Option<&[u8]> =
            (self.content_type.take()).or(stored_field(stored, CONTENT_TYPE));
        self.add_stored(stored, &["Content-"]);
        self.fields.add_with(CONTENT_TYPE, |value| {
            value.print(format_args!("multipart/byteranges; boundary={boundary}"));
        });
        body.clear();
        for range in ranges.iter() {
            body.print(format_args!("\r\n--{boundary}\r\nContent-Type: "));
            body.push(content_type.unwrap_or_default());
            body.push("\r\nContent-Range: ");
            content_range(stored, &range, body);
            body.push("\r\n\r\n");
            body.splice(&stored.body()[range]);
        }
        body.print(format_args!("\r\n--{boundary}--\r\n"));
        self.finish(Status::PartialContent, Body::Composed(body))
    }

    /// RFC 9110 §15.5.17.
    fn unsatisfiable(self, stored: &Representation<'static>) -> Response<'a> {
        self.fields.add_with("Content-Range", |value| {
            value.push("bytes */");
            value.push_decimal(stored.body().len());
        });
        self.error(Status::RangeNotSatisfiable)
    }

    /// Sends the client to the location that `write` appends, of `length` bytes before any escapes.
    pub fn redirect(
        mut self,
        status: Status,
        length: usize,
        write: impl FnOnce(&mut Buffer),
    ) -> Response<'a> {
        if self.reserve(3 * length) {
            self.fields.add_with("Location", write);
        }
        self.error(status)
    }

    /// Ends with plain text.
    pub fn text(mut self, status: Status, text: &'a Buffer) -> Response<'a> {
        self.add(CONTENT_TYPE, b"text/plain; charset=utf-8");
        self.finish(status, Body::Composed(text))
    }

    /// RFC 9110 §9.3.7.
    pub fn options(mut self) -> Response<'a> {
        self.allow();
        self.finish(Status::NoContent, Body::None)
    }

    /// Ends with the site's own page. Its validators are not those of the file that was asked for.
    pub fn error_page(mut self, status: Status, page: &Representation<'static>) -> Response<'a> {
        self.add_stored(
            page,
            &["ETag", LAST_MODIFIED, "Accept-Ranges", "Content-Length"],
        );
        self.finish(status, Body::Static(page.body()))
    }

    /// Ends with the server's own page for `status`.
    pub fn error(mut self, status: Status) -> Response<'a> {
        if status == Status::MethodNotAllowed {
            self.allow();
        }
        let page = Response::error(status);
        self.fields.add_all(page.fields);
        self.finish(status, page.body)
    }

    #[inline(never)]
    fn allow(&mut self) {
        self.fields.add("Allow", b"GET, HEAD, OPTIONS");
    }

    /// Adds the file's fields, but for those whose names start with one of `except`.
    fn add_stored(&mut self, stored: &Representation<'static>, except: &[&str]) {
        for line in stored.lines() {
            // The first byte rules most names out without a call.
            let is = |name: &str| -> bool {
                line.first() == name.as_bytes().first() && line.starts_with(name.as_bytes())
            };
            match (self.content_type, self.modified) {
                _ if except.iter().any(|name| is(name)) => {}
                (Some(value), _) if is(CONTENT_TYPE) => self.add(CONTENT_TYPE, value),
                (_, Some(date)) if is(LAST_MODIFIED) => self.fields.add_date(LAST_MODIFIED, date),
                _ => self.fields.add_all(FieldList::from_lines(line)),
            }
        }
    }

    /// Makes room for `length` bytes, and for the short fields that may follow them.
    #[inline(never)]
    fn reserve(&mut self, length: usize) -> bool {
        const SHORT_FIELDS: usize = 512;
        self.is_out_of_memory |= !self.fields.reserve(length + SHORT_FIELDS);
        !self.is_out_of_memory
    }

    #[inline(never)]
    fn finish(self, status: Status, body: Body<'a>) -> Response<'a> {
        match self.is_out_of_memory {
            true => Response::error(Status::ServiceUnavailable),
            false => Response {
                status,
                fields: self.fields.list(),
                body,
            },
        }
    }
}

fn content_range(stored: &Representation<'static>, range: &Range<usize>, out: &mut Buffer) {
    let length: usize = stored.body().len();
    for (text, number) in [("bytes ", range.start), ("-", range.end - 1), ("/", length)] {
        out.push(text);
        out.push_decimal(number);
    }
}
