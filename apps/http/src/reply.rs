//! Composes each kind of reply.

use crate::Status;
use crate::buffer::Buffer;
use crate::preamble::Preamble;
use crate::range::Ranges;
use crate::request::Persistence;
use crate::target::{self, Target};
use core::ops::Range;
use eyot_format::site::Representation;

const ALLOW: &str = "Allow: GET, HEAD, OPTIONS\r\n";
/// More than a redirect needs beside its location and the common fields.
const REDIRECT_REST: usize = 512;

/// A reply: the text that was composed for it, and then its tail, which is sent from the image.
pub struct Reply {
    pub status: Status,
    pub tail: &'static [u8],
    /// For the access log.
    pub body_length: usize,
}

/// Writes one reply into `text`.
pub struct Composer<'a> {
    pub text: &'a mut Buffer,
    pub preamble: &'a Preamble,
    pub persistence: Persistence,
    /// Whether the request is HEAD, whose reply has no body.
    pub head_only: bool,
}

impl Composer<'_> {
    /// A whole file. Its own fields lie just before it in the image, and go out with it.
    #[inline]
    pub fn whole(&mut self, file: &Representation<'static>) -> Reply {
        self.start_cacheable(Status::Ok);
        let (tail, body_length): (&'static [u8], usize) = match self.head_only {
            true => (file.head(), 0),
            false => (file.message(), file.body().len()),
        };
        Reply {
            status: Status::Ok,
            tail,
            body_length,
        }
    }

    /// RFC 9110 §15.4.5.
    pub fn not_modified(&mut self, file: &Representation<'static>) -> Reply {
        self.start_cacheable(Status::NotModified);
        self.copy_fields(file, &["Content-", "Accept-Ranges"]);
        self.end_without_content(Status::NotModified)
    }

    /// RFC 9110 §15.3.7.1.
    pub fn part(&mut self, file: &Representation<'static>, range: Range<usize>) -> Reply {
        self.start_cacheable(Status::PartialContent);
        self.copy_fields(file, &["Content-Length"]);
        self.content_range(file, &range);
        self.end(Status::PartialContent, &file.body()[range])
    }

    /// RFC 9110 §14.6. The boundary is the hash of the body, which the body can hardly contain.
    pub fn parts(&mut self, file: &Representation<'static>, ranges: Ranges<'_>) -> Reply {
        let tag: &[u8] = file.field("ETag").unwrap_or_default();
        let boundary: &str = str::from_utf8(tag).unwrap_or_default().trim_matches('"');
        // The length comes before the parts, so they are composed once just to measure them.
        self.multipart_body(file, ranges, boundary);
        let content: usize = ranges.iter().map(|range| range.len()).sum();
        let body_length: usize = self.text.text().len() + content;
        self.text.clear();
        self.start_cacheable(Status::PartialContent);
        self.copy_fields(file, &["Content-"]);
        self.text.print(format_args!(
            "Content-Type: multipart/byteranges; boundary={boundary}\r\n\
             Content-Length: {body_length}\r\n\r\n"
        ));
        self.multipart_body(file, ranges, boundary);
        Reply {
            status: Status::PartialContent,
            tail: b"",
            body_length,
        }
    }

    fn multipart_body(&mut self, file: &Representation<'static>, ranges: Ranges<'_>, mark: &str) {
        let content_type: &[u8] = file.field("Content-Type").unwrap_or_default();
        for range in ranges.iter() {
            (self.text).print(format_args!("\r\n--{mark}\r\nContent-Type: "));
            self.text.push(content_type);
            self.text.push("\r\n");
            self.content_range(file, &range);
            self.text.push("\r\n");
            self.text.splice(&file.body()[range]);
        }
        self.text.print(format_args!("\r\n--{mark}--\r\n"));
    }

    /// RFC 9110 §15.5.17.
    pub fn unsatisfiable(&mut self, file: &Representation<'static>) -> Reply {
        self.start(Status::RangeNotSatisfiable);
        let length: usize = file.body().len();
        (self.text).print(format_args!("Content-Range: bytes */{length}\r\n"));
        self.end_with_page(Status::RangeNotSatisfiable)
    }

    /// Sends the client to the folder `path`, with its final slash.
    ///
    /// The location is relative, so it holds behind a proxy that changes the scheme, host or
    /// port. It is spelt from the site's own name for the folder, so it cannot name another host.
    pub fn redirect(&mut self, path: &[u8], target: &Target<'_>) -> Reply {
        // Any byte may need an escape.
        let location: usize = 3 * (path.len() + target.query().len());
        if !self
            .text
            .reserve(location + self.preamble.common.text().len() + REDIRECT_REST)
        {
            return self.error(Status::ServiceUnavailable);
        }
        self.start(Status::MovedPermanently);
        self.text.push("Location: ");
        self.text.push_escaped(path, "%", target::is_path_byte);
        self.text.push("/");
        (self.text).push_escaped(target.query(), "%", target::is_query_byte);
        self.text.push("\r\n");
        self.end_with_page(Status::MovedPermanently)
    }

    /// RFC 9110 §9.3.7.
    pub fn options(&mut self) -> Reply {
        self.start(Status::NoContent);
        self.text.push(ALLOW);
        self.end_without_content(Status::NoContent)
    }

    /// The site's own page for a missing file. Its validators are not those of the file asked for.
    pub fn not_found(&mut self, page: &Representation<'static>) -> Reply {
        self.start(Status::NotFound);
        let left_out: [&str; 4] = ["ETag", "Last-Modified", "Accept-Ranges", "Content-Length"];
        self.copy_fields(page, &left_out);
        self.end(Status::NotFound, page.body())
    }

    pub fn error(&mut self, status: Status) -> Reply {
        self.start(status);
        if status == Status::MethodNotAllowed {
            self.text.push(ALLOW);
        }
        self.end_with_page(status)
    }

    #[inline]
    fn start(&mut self, status: Status) {
        self.text.push(status.line());
        self.text.push(self.preamble.common.text());
        match self.persistence {
            Persistence::KeepAlive => {}
            Persistence::KeepAliveAnnounced => self.text.push("Connection: keep-alive\r\n"),
            Persistence::Close | Persistence::Linger => self.text.push("Connection: close\r\n"),
        }
    }

    #[inline]
    fn start_cacheable(&mut self, status: Status) {
        self.start(status);
        let field: &[u8] = self.preamble.cache_control.text();
        if !field.is_empty() {
            self.text.push(field);
        }
    }

    /// Copies the prepared fields, except those whose names start with one of `left_out`.
    fn copy_fields(&mut self, file: &Representation<'static>, left_out: &[&str]) {
        for line in file.lines() {
            if !left_out
                .iter()
                .any(|name| line.starts_with(name.as_bytes()))
            {
                self.text.push(line);
            }
        }
    }

    fn content_range(&mut self, file: &Representation<'static>, range: &Range<usize>) {
        let [first, last, length]: [usize; 3] = [range.start, range.end - 1, file.body().len()];
        (self.text).print(format_args!(
            "Content-Range: bytes {first}-{last}/{length}\r\n"
        ));
    }

    fn end_with_page(&mut self, status: Status) -> Reply {
        self.text.push("Content-Type: text/html\r\n");
        self.end(status, status.page().as_bytes())
    }

    fn end(&mut self, status: Status, body: &'static [u8]) -> Reply {
        (self.text).print(format_args!("Content-Length: {}\r\n\r\n", body.len()));
        let tail: &'static [u8] = if self.head_only { b"" } else { body };
        Reply {
            status,
            tail,
            body_length: tail.len(),
        }
    }

    fn end_without_content(&mut self, status: Status) -> Reply {
        self.text.push("\r\n");
        Reply {
            status,
            tail: b"",
            body_length: 0,
        }
    }
}
