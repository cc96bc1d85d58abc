//! A response, apart from the protocol that will carry it.

use super::field_list::FieldList;
use super::status::Status;
use crate::buffer::Buffer;
use eyot_format::site::Representation;

/// What a request gets.
///
/// The protocol layer adds the fields that all responses share, and those that frame the body. In
/// answer to HEAD it leaves the body out.
#[derive(Clone, Copy)]
pub struct Response<'a> {
    /// The status code.
    pub status: Status,
    /// The header fields, beside any that come with the body.
    pub fields: FieldList<'a>,
    /// The content.
    pub body: Body<'a>,
}

/// The content of a response.
#[derive(Clone, Copy)]
pub enum Body<'a> {
    /// There is none, and so no length either: 204 and 304.
    None,
    /// A whole file, which brings its own fields: [`FieldList::of`] lists them.
    Stored(Representation<'static>),
    /// Bytes that can be sent from where they lie.
    Static(&'static [u8]),
    /// Bytes that were made for this response.
    Composed(&'a Buffer),
}

impl Response<'_> {
    /// The server's own page for `status`.
    pub fn error(status: Status) -> Self {
        Self {
            status,
            fields: FieldList::HTML,
            body: Body::Static(status.page().as_bytes()),
        }
    }
}

impl Body<'_> {
    /// The number of bytes.
    pub fn length(&self) -> usize {
        match self {
            Self::None => 0,
            Self::Stored(stored) => stored.body().len(),
            Self::Static(bytes) => bytes.len(),
            Self::Composed(buffer) => buffer.length(),
        }
    }
}
