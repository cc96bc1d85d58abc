//! Conditional requests (RFC 9110 §13).

use crate::message::{Fields, Name, Status};
use eyot_format::site::{Date, File, Representation};

/// The fields that [`Validators::check`] acts on.
pub const PRECONDITIONS: [Name; 4] = [
    Name::IfMatch,
    Name::IfUnmodifiedSince,
    Name::IfNoneMatch,
    Name::IfModifiedSince,
];

/// What tells one version of a representation from another.
pub struct Validators {
    /// Strong, with its quotes. It holds no comma, so splitting a list cannot break a match.
    tag: &'static [u8],
    modified: Option<Date>,
}

impl Validators {
    pub fn of(file: &File<'static>, representation: &Representation<'static>) -> Self {
        Self {
            tag: representation.field("ETag").unwrap_or_default(),
            modified: file.modified(),
        }
    }

    /// §13.2.2, steps 1 to 4: the status that takes the place of the reply, if any.
    pub fn check(&self, fields: &Fields<'_>) -> Option<Status> {
        let strongly = |tag: &[u8]| -> bool { tag == b"*" || tag == self.tag };
        let weakly = |tag: &[u8]| strongly(tag) || tag.strip_prefix(b"W/") == Some(self.tag);
        let failed: bool = match fields.has(Name::IfMatch) {
            true => !fields.any_member(Name::IfMatch, strongly),
            false => self.is_modified_since(fields, Name::IfUnmodifiedSince) == Some(true),
        };
        if failed {
            return Some(Status::PreconditionFailed);
        }
        let unchanged: bool = match fields.has(Name::IfNoneMatch) {
            true => fields.any_member(Name::IfNoneMatch, weakly),
            false => self.is_modified_since(fields, Name::IfModifiedSince) == Some(false),
        };
        unchanged.then_some(Status::NotModified)
    }

    /// `None` if either date is missing or invalid, when the field is to be ignored.
    fn is_modified_since(&self, fields: &Fields<'_>, name: Name) -> Option<bool> {
        Some(self.modified? > Date::parse(fields.only(name)?)?)
    }

    /// §13.1.5: whether the client's part is of this very version, so that it may have another.
    pub fn allow_range(&self, fields: &Fields<'_>) -> bool {
        let matches = |value: &[u8]| -> bool {
            value == self.tag || (self.modified.is_some() && Date::parse(value) == self.modified)
        };
        !fields.has(Name::IfRange) || fields.only(Name::IfRange).is_some_and(matches)
    }
}
