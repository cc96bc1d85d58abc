//! Parses and checks the head of a request (RFC 9112 §2-6).

use super::body::{BodySkipper, MAX_BODY};
use crate::message::{Fields, Method, Name, Request, Status, syntax, target};
use core::mem::MaybeUninit;
use httparse::{Header, ParserConfig};

/// The longest request line and header fields together.
pub const MAX_HEAD: usize = 32 << 10;
const MAX_TARGET: usize = 8 << 10;
/// The most header fields of a request.
pub const MAX_FIELDS: usize = 100;

/// Room for the fields of one request. It is left uninitialised, as most of it is never used.
pub type FieldSpace<'a> = [MaybeUninit<Header<'a>>; MAX_FIELDS];

/// What becomes of the connection after a reply (RFC 9112 §9.3, §9.6).
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Persistence {
    KeepAlive,
    /// Kept for an HTTP/1.0 client, which must be told so.
    KeepAliveAnnounced,
    /// Closed at the wish of the client, which will send no more.
    Close,
    /// Closed by us, while the client may still be sending.
    Linger,
}

/// A request line and header fields.
pub struct Head<'a> {
    pub length: usize,
    pub request: Request<'a>,
    is_version_1_0: bool,
}

impl<'a> Head<'a> {
    /// Parses the head at the start of `bytes`; `None` if it is not all there yet.
    #[inline]
    pub fn parse(bytes: &'a [u8], space: &'a mut FieldSpace<'a>) -> Result<Option<Self>, Status> {
        let bytes: &[u8] = &bytes[..bytes.len().min(MAX_HEAD)];
        let mut parsed: httparse::Request<'a, 'a> = httparse::Request::new(&mut []);
        let outcome: httparse::Result<usize> = ParserConfig::default()
            .allow_multiple_spaces_in_request_line_delimiters(true)
            .parse_request_with_uninit_headers(&mut parsed, bytes, space);
        let target: &[u8] = parsed.path.unwrap_or_default().as_bytes();
        match outcome {
            _ if target.len() > MAX_TARGET => Err(Status::UriTooLong),
            Ok(httparse::Status::Complete(length)) => Ok(Some(Self {
                length,
                request: Request {
                    method: Method::of(parsed.method.unwrap_or_default()),
                    target,
                    fields: Fields::new(parsed.headers),
                },
                is_version_1_0: parsed.version == Some(0),
            })),
            Ok(httparse::Status::Partial) if bytes.len() < MAX_HEAD => Ok(None),
            Ok(httparse::Status::Partial) if parsed.version.is_none() => Err(Status::UriTooLong),
            Ok(httparse::Status::Partial) | Err(httparse::Error::TooManyHeaders) => {
                Err(Status::FieldsTooLarge)
            }
            Err(httparse::Error::Version) if names_later_version(bytes) => {
                Err(Status::VersionNotSupported)
            }
            Err(_) => Err(Status::BadRequest),
        }
    }

    /// RFC 9112 §3.2: one valid Host, which only HTTP/1.0 may leave out.
    #[inline]
    pub fn check_host(&self) -> Result<(), Status> {
        match self.request.fields.only(Name::Host) {
            Some(host) if target::is_authority(host) => Ok(()),
            None if self.is_version_1_0 && !self.request.fields.has(Name::Host) => Ok(()),
            _ => Err(Status::BadRequest),
        }
    }

    /// RFC 9112 §6.3: where the body ends. Anything that a proxy might read otherwise is refused.
    #[inline]
    pub fn body(&self) -> Result<BodySkipper, Status> {
        if self.request.fields.has(Name::TransferEncoding) {
            self.chunked_body()
        } else if self.request.fields.has(Name::ContentLength) {
            match (self.request.fields.only(Name::ContentLength)).and_then(syntax::decimal) {
                Some(length @ ..=MAX_BODY) => Ok(BodySkipper::sized(length as u32)),
                Some(_) => Err(Status::ContentTooLarge),
                None => Err(Status::BadRequest),
            }
        } else {
            Ok(BodySkipper::NONE)
        }
    }

    fn chunked_body(&self) -> Result<BodySkipper, Status> {
        let is_chunked = |coding: &[u8]| -> bool { coding.eq_ignore_ascii_case(b"chunked") };
        match self.request.fields.only(Name::TransferEncoding) {
            _ if self.is_version_1_0 || self.request.fields.has(Name::ContentLength) => {
                Err(Status::BadRequest)
            }
            Some(coding) if is_chunked(coding) => Ok(BodySkipper::CHUNKED),
            // With chunked last the body has an end, and only the codings before it are unknown.
            Some(codings) if syntax::members(codings).last().is_some_and(is_chunked) => {
                Err(Status::NotImplemented)
            }
            _ => Err(Status::BadRequest),
        }
    }

    #[inline]
    pub fn persistence(&self, body: &BodySkipper) -> Persistence {
        let asks = |option: &[u8]| -> bool {
            self.request.fields.has(Name::Connection)
                && (self.request.fields).any_member(Name::Connection, |member| {
                    member.eq_ignore_ascii_case(option)
                })
        };
        let closes = asks(b"close") || (self.is_version_1_0 && !asks(b"keep-alive"));
        // A client that awaits 100 Continue and gets a final reply may or may not send its body.
        if !body.is_done() && (closes || self.request.fields.has(Name::Expect)) {
            Persistence::Linger
        } else if closes {
            Persistence::Close
        } else if self.is_version_1_0 {
            Persistence::KeepAliveAnnounced
        } else {
            Persistence::KeepAlive
        }
    }
}

/// Applies the limits of an HTTP/1.1 head to a request that came by HTTP/2.
pub fn check(request: &Request<'_>) -> Result<(), Status> {
    let fields: &Fields<'_> = &request.fields;
    let length: Option<u64> = fields.only(Name::ContentLength).and_then(syntax::decimal);
    if request.target.len() > MAX_TARGET {
        Err(Status::UriTooLong)
    } else if fields.count() > MAX_FIELDS {
        Err(Status::FieldsTooLarge)
    } else if !fields.only(Name::Host).is_some_and(target::is_authority) {
        Err(Status::BadRequest)
    } else if length > Some(MAX_BODY) {
        Err(Status::ContentTooLarge)
    } else {
        Ok(())
    }
}

/// The request line, or as much of it as has come.
pub fn first_line(head: &[u8]) -> &[u8] {
    let is_line_end = |byte: &u8| -> bool { matches!(byte, b'\r' | b'\n') };
    head.split(is_line_end).next().unwrap_or_default()
}

fn names_later_version(head: &[u8]) -> bool {
    let mut words = (first_line(head).split(|&byte| byte == b' ')).filter(|word| !word.is_empty());
    let version: Option<&[u8]> = words.nth(2).and_then(|word| word.strip_prefix(b"HTTP/"));
    matches!(
        version,
        Some([b'2'..=b'9', ..] | [b'1', b'.', b'2'..=b'9', ..])
    )
}

/// Whether a head may end in `bytes` past its first `seen` bytes, which were searched before.
///
/// Parsing waits for this, so a head that comes a byte at a time is not parsed again for each.
pub fn may_have_ended(bytes: &[u8], seen: usize) -> bool {
    let ends_at = |place: usize| {
        matches!(
            bytes[..=place],
            [.., b'\n', b'\n'] | [.., b'\n', b'\r', b'\n']
        )
    };
    bytes.len() >= MAX_HEAD || (seen..bytes.len()).any(ends_at)
}
