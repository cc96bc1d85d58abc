//! From a request to its response.

use super::builder::Builder;
use super::conditions::{PRECONDITIONS, Validators};
use super::negotiate;
use super::range::{self, Selection};
use crate::buffer::Buffer;
use crate::message::target::{self, Target};
use crate::message::{Body, FieldBuffer, Method, Name, Request, Response, Status};
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use eyot_format::settings::Settings;
use eyot_format::site::{Entry, File, Representation, Site};

/// `http.fallback` names no file of the site.
#[derive(Debug)]
pub struct NoFallback(String);

impl fmt::Display for NoFallback {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            formatter,
            "http.fallback: the site has no file {}; name one, such as /index.html",
            self.0
        )
    }
}

impl core::error::Error for NoFallback {}

/// A site, and the settings that say how it is served.
pub struct Router {
    site: Site<'static>,
    not_found: Option<File<'static>>,
    fallback: Option<File<'static>>,
    /// For responses that carry or confirm a file.
    cache_control: FieldBuffer,
}

/// Buffers for a response to borrow. They are used again, so that routing allocates nothing.
#[derive(Default)]
pub struct Scratch {
    path: Vec<u8>,
    fields: FieldBuffer,
    body: Buffer,
}

impl Scratch {
    fn builder(&mut self) -> Builder<'_> {
        Builder::new(&mut self.fields, &mut self.body)
    }
}

impl Router {
    /// Serves `site` by the `http.*` settings.
    pub fn new(site: Site<'static>, settings: &Settings) -> Result<Self, NoFallback> {
        let file = |path: &str| -> Option<File<'static>> {
            let path: Vec<u8> = [b"/", path.trim_start_matches('/').as_bytes()].concat();
            match site.find(&path)? {
                Entry::File(file) => Some(file),
                _ => None,
            }
        };
        let mut cache_control = FieldBuffer::default();
        if let Some(value) = &settings.http_cache_control {
            cache_control.add("Cache-Control", value.as_bytes());
        }
        Ok(Self {
            site,
            not_found: file("/404.html"),
            fallback: (settings.http_fallback.as_deref())
                .map(|path| file(path).ok_or_else(|| NoFallback(path.into())))
                .transpose()?,
            cache_control,
        })
    }

    /// What `request` gets. The status is 400 only if its target is malformed.
    #[inline]
    pub fn route<'a>(&'a self, request: &Request<'_>, scratch: &'a mut Scratch) -> Response<'a> {
        match request.method {
            Method::Other => return scratch.builder().not_allowed(),
            Method::Options if request.target == b"*" => return scratch.builder().options(),
            _ => {}
        }
        let target: Target<'_> = match Target::parse(request.target) {
            Ok(target) => target,
            Err(status) => return Response::error(status),
        };
        // The site holds only normal paths, so one that is found as it stands needs no more work.
        if !target.is_encoded
            && let Some(Entry::File(file)) = self.site.find(target.path)
        {
            return self.serve(&file, request, scratch);
        }
        self.route_normalised(&target, request, scratch)
    }

    fn route_normalised<'a>(
        &'a self,
        target: &Target<'_>,
        request: &Request<'_>,
        scratch: &'a mut Scratch,
    ) -> Response<'a> {
        if let Err(status) = target.normalise(&mut scratch.path) {
            return Response::error(status);
        }
        match (self.site.find(&scratch.path), self.fallback) {
            (Some(Entry::Folder), _) => redirect_to_folder(target, scratch),
            (Some(Entry::File(file)), _) | (_, Some(file)) => self.serve(&file, request, scratch),
            (Some(_), None) => Response::error(Status::Forbidden),
            (None, None) => match &self.not_found {
                Some(page) => {
                    (scratch.builder()).not_found(&negotiate::choose(page, &request.fields))
                }
                None => Response::error(Status::NotFound),
            },
        }
    }

    #[inline]
    fn serve<'a>(
        &'a self,
        file: &File<'static>,
        request: &Request<'_>,
        scratch: &'a mut Scratch,
    ) -> Response<'a> {
        match request.method {
            Method::Get | Method::Head => {}
            Method::Options => return scratch.builder().options(),
            Method::Post | Method::Other => return scratch.builder().not_allowed(),
        }
        let chosen: Representation<'static> = negotiate::choose(file, &request.fields);
        let whole = Response {
            status: Status::Ok,
            fields: self.cache_control.list(),
            body: Body::Stored(chosen),
        };
        if request.fields.has_any(PRECONDITIONS) || request.fields.has(Name::Range) {
            return self
                .serve_conditionally(file, &chosen, request, scratch)
                .unwrap_or(whole);
        }
        whole
    }

    /// RFC 9110 §13.2.2; `None` for the whole file. Only GET has ranges (§14.2).
    fn serve_conditionally<'a>(
        &self,
        file: &File<'static>,
        chosen: &Representation<'static>,
        request: &Request<'_>,
        scratch: &'a mut Scratch,
    ) -> Option<Response<'a>> {
        let validators = Validators::of(file, chosen);
        let builder: Builder<'a> = scratch.builder();
        let cached = |builder: Builder<'a>| builder.with(self.cache_control.list());
        match validators.check(&request.fields) {
            Some(Status::NotModified) => return Some(cached(builder).not_modified(chosen)),
            Some(status) => return Some(Response::error(status)),
            None => {}
        }
        let value: &[u8] = (request.fields.only(Name::Range))
            .filter(|_| request.method == Method::Get && validators.allow_range(&request.fields))?;
        match range::select(value, chosen.body().len()) {
            Selection::Unsatisfiable => Some(builder.unsatisfiable(chosen)),
            Selection::One(range) => Some(cached(builder).part(chosen, range)),
            // A multipart body has no way to say that its parts are of an encoded stream.
            Selection::Several(ranges) if chosen.field("Content-Encoding").is_none() => {
                Some(cached(builder).parts(chosen, ranges))
            }
            Selection::Several(_) | Selection::Whole => None,
        }
    }
}

/// Sends the client to the folder at `scratch.path`, with its final slash.
///
/// The location is relative, so it holds behind a proxy that changes the scheme, host or port. It
/// is spelt from the site's own name for the folder, so it cannot name another host.
fn redirect_to_folder<'a>(target: &Target<'_>, scratch: &'a mut Scratch) -> Response<'a> {
    let (path, query): (&[u8], &[u8]) = (&scratch.path, target.query());
    // Any byte may need an escape.
    let length: usize = 3 * (path.len() + query.len());
    Builder::new(&mut scratch.fields, &mut scratch.body).redirect(length, |location| {
        location.push_escaped(path, "%", target::is_path_byte);
        location.push("/");
        location.push_escaped(query, "%", target::is_query_byte);
    })
}
