//! Decides what a request gets: which file, which of its encodings, and how much of it.

use crate::Status;
use crate::conditions::{PRECONDITIONS, Validators};
use crate::fields::{Fields, Name};
use crate::negotiate;
use crate::range::{self, Selection};
use crate::reply::{Composer, Reply};
use crate::request::{Method, Request};
use crate::target::Target;
use alloc::vec::Vec;
use eyot_format::site::{Entry, File, Representation, Site};

pub struct Router {
    site: Site<'static>,
    not_found: Option<File<'static>>,
    fallback: Option<File<'static>>,
    /// The decoded path of the request in hand, if it needed decoding.
    path: Vec<u8>,
}

impl Router {
    /// `Err` if `fallback` names no file.
    pub fn new<'a>(site: Site<'static>, fallback: Option<&'a str>) -> Result<Self, &'a str> {
        let file = |path: &str| -> Option<File<'static>> {
            let path: Vec<u8> = [b"/", path.trim_start_matches('/').as_bytes()].concat();
            match site.find(&path)? {
                Entry::File(file) => Some(file),
                _ => None,
            }
        };
        Ok(Self {
            site,
            not_found: file("/404.html"),
            fallback: fallback.map(|path| file(path).ok_or(path)).transpose()?,
            path: Vec::new(),
        })
    }

    /// Composes the reply. `Err` means that the target is malformed, and nothing was composed.
    #[inline]
    pub fn route(
        &mut self,
        request: &Request<'_>,
        out: &mut Composer<'_>,
    ) -> Result<Reply, Status> {
        match request.method {
            Method::Other => return Ok(out.error(Status::MethodNotAllowed)),
            Method::Options if request.target == b"*" => return Ok(out.options()),
            _ => {}
        }
        let target: Target<'_> = Target::parse(request.target)?;
        // The site holds only normal paths, so one that is found as it stands needs no more work.
        if !target.is_encoded
            && let Some(Entry::File(file)) = self.site.find(target.path)
        {
            return Ok(serve(&file, request, out));
        }
        self.route_normalised(&target, request, out)
    }

    fn route_normalised(
        &mut self,
        target: &Target<'_>,
        request: &Request<'_>,
        out: &mut Composer<'_>,
    ) -> Result<Reply, Status> {
        target.normalise(&mut self.path)?;
        Ok(match (self.site.find(&self.path), self.fallback) {
            (Some(Entry::Folder), _) => out.redirect(&self.path, target),
            (Some(Entry::File(file)), _) | (_, Some(file)) => serve(&file, request, out),
            (Some(_), None) => out.error(Status::Forbidden),
            (None, None) => match &self.not_found {
                Some(page) => out.not_found(&negotiate::choose(page, &request.fields)),
                None => out.error(Status::NotFound),
            },
        })
    }
}

#[inline]
fn serve(file: &File<'static>, request: &Request<'_>, out: &mut Composer<'_>) -> Reply {
    match request.method {
        Method::Get | Method::Head => {}
        Method::Options => return out.options(),
        Method::Post | Method::Other => return out.error(Status::MethodNotAllowed),
    }
    let chosen: Representation<'static> = negotiate::choose(file, &request.fields);
    if request.fields.has_any(PRECONDITIONS) || request.fields.has(Name::Range) {
        serve_conditionally(file, &chosen, &request.fields, out)
    } else {
        out.whole(&chosen)
    }
}

/// RFC 9110 §13.2.2. Only GET has ranges (§14.2).
fn serve_conditionally(
    file: &File<'static>,
    chosen: &Representation<'static>,
    fields: &Fields<'_>,
    out: &mut Composer<'_>,
) -> Reply {
    let validators = Validators::of(file, chosen);
    match validators.check(fields) {
        Some(Status::NotModified) => return out.not_modified(chosen),
        Some(status) => return out.error(status),
        None => {}
    }
    let selection: Selection<'_> = fields
        .only(Name::Range)
        .filter(|_| !out.head_only && validators.allow_range(fields))
        .map_or(Selection::Whole, |value| {
            range::select(value, chosen.body().len())
        });
    match selection {
        Selection::Unsatisfiable => out.unsatisfiable(chosen),
        Selection::One(range) => out.part(chosen, range),
        // A multipart reply has no way to say that its parts are of an encoded stream.
        Selection::Several(ranges) if chosen.field("Content-Encoding").is_none() => {
            out.parts(chosen, ranges)
        }
        Selection::Several(_) | Selection::Whole => out.whole(chosen),
    }
}
