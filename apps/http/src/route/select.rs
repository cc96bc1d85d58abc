//! What a request gets of a file: which encoding, and how much of it (RFC 9110 §13.2.2).

use super::conditions::Validators;
use super::negotiate;
use super::range::{self, RangeRequest, Ranges};
use crate::message::{Fields, Method, Name, Request, Status, stored_field};
use core::ops::Range;
use eyot_format::site::{Date, File, Representation};

pub enum Selected<'r> {
    Whole,
    NotModified,
    Part(Range<usize>),
    Parts(Ranges<'r>),
    Unsatisfiable,
    Options,
    Error(Status),
}

impl Selected<'_> {
    /// Whether the response carries or confirms the file.
    pub fn is_of_file(&self) -> bool {
        !matches!(self, Self::Unsatisfiable | Self::Options | Self::Error(_))
    }
}

/// HEAD has ranges too, as in nginx though not in §14.2: some clients probe for them so.
pub fn select<'r>(
    file: &File<'static>,
    request: &Request<'r>,
    now: Date,
) -> (Representation<'static>, Selected<'r>) {
    match request.method {
        Method::Get | Method::Head => {}
        Method::Options => return (file.identity(), Selected::Options),
        _ => return (file.identity(), Selected::Error(Status::MethodNotAllowed)),
    }
    let fields: &Fields<'r> = &request.fields;
    let mut range: Option<&[u8]> = fields.only(Name::Range);
    let mut chosen: Representation<'static> =
        negotiate::choose_outlined(file, fields, range.is_some());
    if fields.has(Name::IfRange) && !Validators::of(file, &chosen, now).allow_range(fields) {
        range = None;
        chosen = negotiate::choose_outlined(file, fields, false);
    }
    let selected: Selected<'r> = match Validators::of(file, &chosen, now).check(fields) {
        Some(Status::NotModified) => Selected::NotModified,
        Some(status) => Selected::Error(status),
        None => range.map_or(Selected::Whole, |value| select_range(&chosen, value)),
    };
    (chosen, selected)
}

fn select_range<'r>(chosen: &Representation<'static>, value: &'r [u8]) -> Selected<'r> {
    match range::select(value, chosen.body().len()) {
        RangeRequest::Unsatisfiable => Selected::Unsatisfiable,
        RangeRequest::One(range) => Selected::Part(range),
        // A multipart body has no way to say that its parts are of an encoded stream.
        RangeRequest::Several(ranges) if stored_field(chosen, "Content-Encoding").is_none() => {
            Selected::Parts(ranges)
        }
        RangeRequest::Several(_) | RangeRequest::Whole => Selected::Whole,
    }
}
