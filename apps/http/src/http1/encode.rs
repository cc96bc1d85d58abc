//! Writes a response as HTTP/1.1 (RFC 9112 §4-6).

use super::head::Persistence;
use crate::buffer::Buffer;
use crate::message::{Body, FieldList, Response, Status};

/// More than the status line and the framing fields take.
const FRAMING_BYTES: usize = 256;
/// Fields up to this long need only a small block, which the heap always has.
const SHORT_FIELDS: usize = 1024;

/// What shapes a response on the wire, beside its value.
pub struct Encoder<'a> {
    pub common: FieldList<'a>,
    pub persistence: Persistence,
    /// Whether the request is HEAD, whose response has no body.
    pub head_only: bool,
}

impl Encoder<'_> {
    /// Makes room in `out` for `response`, unless the heap has no block that long.
    #[inline]
    pub fn reserve(&self, response: &Response<'_>, out: &mut Buffer) -> bool {
        let length: usize = response.fields.size();
        length <= SHORT_FIELDS || out.reserve(length + self.common.size() + FRAMING_BYTES)
    }

    /// Appends the start of `response` to `out`, and returns the rest, which needs no copy.
    #[inline(always)]
    pub fn encode(&self, response: &Response<'_>, out: &mut Buffer) -> &'static [u8] {
        match response.status {
            Status::Ok => out.push_inline(b"HTTP/1.1 200 OK\r\n"),
            status => status_line(status, out),
        }
        out.push_inline(self.common.as_lines());
        match self.persistence {
            Persistence::KeepAlive => {}
            Persistence::KeepAliveAnnounced => out.push("Connection: keep-alive\r\n"),
            Persistence::Close | Persistence::Linger => out.push("Connection: close\r\n"),
        }
        if !response.fields.is_empty() {
            out.push_inline(response.fields.as_lines());
        }
        match response.body {
            // A file's own fields lie just before it in the image, and go out with it.
            Body::Stored(stored) if self.head_only => stored.head(),
            Body::Stored(stored) => stored.message(),
            body => self.end_head(&body, out),
        }
    }

    /// How much of the body is sent.
    pub fn body_length(&self, response: &Response<'_>) -> usize {
        match self.head_only {
            true => 0,
            false => response.body.length(),
        }
    }

    fn end_head(&self, body: &Body<'_>, out: &mut Buffer) -> &'static [u8] {
        if !matches!(body, Body::None) {
            out.push("Content-Length: ");
            out.push_decimal(body.length());
            out.push("\r\n");
        }
        out.push("\r\n");
        match body {
            _ if self.head_only => {}
            Body::Static(bytes) => return bytes,
            Body::Composed(buffer) => out.append(buffer),
            Body::None | Body::Stored(_) => {}
        }
        b""
    }
}

fn status_line(status: Status, out: &mut Buffer) {
    out.push("HTTP/1.1 ");
    out.push(status.title());
    out.push("\r\n");
}
