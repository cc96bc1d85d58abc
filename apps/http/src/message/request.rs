//! A request, apart from the protocol that brought it.

use super::fields::{Fields, Name};
use super::target;

/// A request method (RFC 9110 §9).
#[derive(Clone, Copy, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names are the RFC's")]
pub enum Method {
    Get,
    Head,
    Options,
    Post,
    Other,
}

impl Method {
    /// Names are case-sensitive.
    #[inline]
    pub fn of(name: &str) -> Self {
        match name {
            "GET" => Self::Get,
            "HEAD" => Self::Head,
            "OPTIONS" => Self::Options,
            "POST" => Self::Post,
            _ => Self::Other,
        }
    }
}

/// What routing knows of a request. No route reads a body.
pub struct Request<'a> {
    /// The method.
    pub method: Method,
    /// The path and query, or a whole URI, as the client spelt it.
    pub target: &'a [u8],
    /// The header fields.
    pub fields: Fields<'a>,
}

impl<'a> Request<'a> {
    /// The host and port. A target's own come before the Host field (RFC 9112 §3.2.2).
    pub(crate) fn authority(&self) -> Option<&'a [u8]> {
        let own: Option<&[u8]> =
            target::split_absolute(self.target).map(|(authority, _)| authority);
        own.or(self.fields.only(Name::Host))
    }

    /// The host that is asked for, without its port.
    pub fn host(&self) -> Option<&'a [u8]> {
        (self.authority().map(target::host_name)).filter(|host| !host.is_empty())
    }

    /// The path as the client spelt it, without the query.
    pub fn path(&self) -> Option<&'a [u8]> {
        target::Target::parse(self.target)
            .ok()
            .map(|target| target.path)
    }
}
