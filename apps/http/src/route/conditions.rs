//! Conditional requests (RFC 9110 §13).

use crate::message::{Fields, Name, Status, stored_field};
use eyot_format::site::{Date, Encoding, File, Representation};

/// The fields that [`Validators::check`] acts on.
pub const PRECONDITIONS: [Name; 4] = [
    Name::IfMatch,
    Name::IfUnmodifiedSince,
    Name::IfNoneMatch,
    Name::IfModifiedSince,
];

/// What tells one version of a representation from another.
pub struct Validators<'a> {
    file: &'a File<'static>,
    representation: &'a Representation<'static>,
    modified: Option<Date>,
}

impl<'a> Validators<'a> {
    pub fn of(
        file: &'a File<'static>,
        representation: &'a Representation<'static>,
        now: Date,
    ) -> Self {
        Self {
            file,
            representation,
            modified: file.modified().map(|date| date.min(now)),
        }
    }

    /// Strong, with its quotes. It holds no comma, so splitting a list cannot break a match.
    fn tag(&self) -> &'static [u8] {
        stored_field(self.representation, "ETag").unwrap_or_default()
    }

    /// §13.2.2, steps 1 to 4: the status that takes the place of the reply, if any.
    pub fn check(&self, fields: &Fields<'_>) -> Option<Status> {
        let strongly = |tag: &[u8]| -> bool { tag == b"*" || tag == self.tag() };
        let weakly =
            |tag: &[u8]| tag == b"*" || tag.strip_prefix(b"W/").unwrap_or(tag) == self.tag();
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
    #[inline(never)]
    fn is_modified_since(&self, fields: &Fields<'_>, name: Name) -> Option<bool> {
        Some(self.modified? > Date::parse(fields.only(name)?)?)
    }

    /// §13.1.5: whether the client's part is of this very version, so that it may have another.
    pub fn allow_range(&self, fields: &Fields<'_>) -> bool {
        // A file's encodings share its date, which so cannot say which of them the part is of.
        let is_stored = |encoding: Encoding| -> bool { self.file.encoded(encoding).is_some() };
        let is_ambiguous: bool = fields.has(Name::AcceptEncoding)
            && [Encoding::Gzip, Encoding::Brotli]
                .into_iter()
                .any(is_stored);
        let date: Option<Date> = self.modified.filter(|_| !is_ambiguous);
        (fields.only(Name::IfRange)).is_some_and(|value| {
            value == self.tag() || (date.is_some() && Date::parse(value) == date)
        })
    }
}
