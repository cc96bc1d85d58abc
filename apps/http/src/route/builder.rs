//! Builds each kind of response that is not simply a whole file.

use super::range::Ranges;
use crate::buffer::Buffer;
use crate::message::{Body, FieldBuffer, FieldList, Response, Status};
use core::ops::Range;
use eyot_format::site::Representation;

/// Builds one response, in buffers that it then borrows.
pub struct Builder<'a> {
    fields: &'a mut FieldBuffer,
    body: &'a mut Buffer,
}

impl<'a> Builder<'a> {
    pub fn new(fields: &'a mut FieldBuffer, body: &'a mut Buffer) -> Self {
        fields.clear();
        Self { fields, body }
    }

    pub fn with(self, fields: FieldList<'_>) -> Self {
        self.fields.add_all(fields);
        self
    }

    /// RFC 9110 §15.4.5.
    pub fn not_modified(self, stored: &Representation<'static>) -> Response<'a> {
        (self.fields).add_stored(stored, &["Content-", "Accept-Ranges"]);
        self.finish(Status::NotModified, Body::None)
    }

    /// RFC 9110 §15.3.7.1.
    pub fn part(self, stored: &Representation<'static>, range: Range<usize>) -> Response<'a> {
        self.fields.add_stored(stored, &["Content-Length"]);
        (self.fields).add_with("Content-Range", |value| {
            content_range(stored, &range, value)
        });
        self.finish(Status::PartialContent, Body::Static(&stored.body()[range]))
    }

    /// RFC 9110 §14.6. The boundary is the hash of the body, which the body can hardly contain.
    pub fn parts(self, stored: &Representation<'static>, ranges: Ranges<'_>) -> Response<'a> {
        let tag: &[u8] = stored.field("ETag").unwrap_or_default();
        let boundary: &str = str::from_utf8(tag).unwrap_or_default().trim_matches('"');
        let content_type: &[u8] = stored.field("Content-Type").unwrap_or_default();
        self.fields.add_stored(stored, &["Content-"]);
        self.fields.add_with("Content-Type", |value| {
            value.print(format_args!("multipart/byteranges; boundary={boundary}"));
        });
        self.body.clear();
        for range in ranges.iter() {
            (self.body).print(format_args!("\r\n--{boundary}\r\nContent-Type: "));
            self.body.push(content_type);
            self.body.push("\r\nContent-Range: ");
            content_range(stored, &range, self.body);
            self.body.push("\r\n\r\n");
            self.body.splice(&stored.body()[range]);
        }
        self.body.print(format_args!("\r\n--{boundary}--\r\n"));
        Response {
            status: Status::PartialContent,
            fields: self.fields.list(),
            body: Body::Composed(self.body),
        }
    }

    /// RFC 9110 §15.5.17.
    pub fn unsatisfiable(self, stored: &Representation<'static>) -> Response<'a> {
        self.fields.add_with("Content-Range", |value| {
            value.push("bytes */");
            value.push_decimal(stored.body().len());
        });
        self.page(Status::RangeNotSatisfiable)
    }

    /// Sends the client to the location that `write` appends, which is at most `length` long.
    pub fn redirect(self, length: usize, write: impl FnOnce(&mut Buffer)) -> Response<'a> {
        /// More than the rest of the fields take.
        const OTHER_BYTES: usize = 64;
        if !self.fields.reserve(length + OTHER_BYTES) {
            return Response::error(Status::ServiceUnavailable);
        }
        self.fields.add_with("Location", write);
        self.page(Status::MovedPermanently)
    }

    /// RFC 9110 §9.3.7.
    pub fn options(mut self) -> Response<'a> {
        self.allow();
        self.finish(Status::NoContent, Body::None)
    }

    /// RFC 9110 §15.5.6.
    pub fn not_allowed(mut self) -> Response<'a> {
        self.allow();
        self.page(Status::MethodNotAllowed)
    }

    /// The site's own page for a missing file. Its validators are not those of the file asked for.
    pub fn not_found(self, page: &Representation<'static>) -> Response<'a> {
        let except: [&str; 4] = ["ETag", "Last-Modified", "Accept-Ranges", "Content-Length"];
        self.fields.add_stored(page, &except);
        self.finish(Status::NotFound, Body::Static(page.body()))
    }

    fn allow(&mut self) {
        self.fields.add("Allow", b"GET, HEAD, OPTIONS");
    }

    /// Ends with the server's own page for `status`.
    fn page(self, status: Status) -> Response<'a> {
        let page = Response::error(status);
        self.with(page.fields).finish(status, page.body)
    }

    fn finish(self, status: Status, body: Body<'a>) -> Response<'a> {
        Response {
            status,
            fields: self.fields.list(),
            body,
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
