//! From a request to its response.

use super::builder::Builder;
use super::caching::Caching;
use super::conditions::PRECONDITIONS;
use super::hosts::{NoFallback, VirtualHost, VirtualHosts};
use super::negotiate;
use super::overrides::Override;
use super::resolve::{self, Resolver, Resource, Via};
use super::responder::Responder;
use crate::buffer::Buffer;
use crate::message::target::Target;
use crate::message::{Body, FieldBuffer, Method, Name, Request, Response, Status};
use alloc::vec::Vec;
use eyot_format::settings::Settings;
use eyot_format::site::rules::Rule;
use eyot_format::site::{Date, Entry, Site};

/// The sites, and the settings that say how they are served.
pub struct Router {
    hosts: VirtualHosts,
    caching: Caching,
}

/// Buffers for a response to borrow. They are used again, so that routing allocates nothing.
#[derive(Default)]
pub struct Scratch {
    /// The request's path, if it needed decoding.
    path: Vec<u8>,
    page: Buffer,
    rules: Vec<Rule<'static>>,
    fields: FieldBuffer,
    body: Buffer,
}

impl Scratch {
    /// The response that `instead` stands for.
    pub(crate) fn respond(&mut self, instead: Override, request: &Request<'_>) -> Response<'_> {
        instead.respond(request, &mut self.fields, &mut self.body)
    }
}

impl Router {
    /// Serves `site`, and the named sites within it, by the `http.*` settings.
    pub fn new(site: Site<'static>, settings: &Settings) -> Result<Self, NoFallback> {
        Ok(Self {
            hosts: VirtualHosts::new(site, settings)?,
            caching: Caching::new(settings),
        })
    }

    /// What `request` gets, with no Last-Modified later than `now`.
    ///
    /// The status is 400 only if the target is malformed.
    #[inline]
    pub fn route<'a>(
        &'a self,
        request: &Request<'_>,
        now: Date,
        scratch: &'a mut Scratch,
    ) -> Response<'a> {
        let target: Target<'_> = match Target::parse(request.target) {
            Ok(target) if request.method != Method::Other => target,
            _ => return without_target(request, scratch),
        };
        let host: &VirtualHost = self.hosts.choose(|| request.authority());
        // A site holds only normal paths, so one that is found as it stands needs no more work.
        if !target.is_encoded
            && let Some(Entry::File(file)) = host.site.find(target.path)
            && !file.has_forced_rule()
        {
            if is_unconditional(request) && !file.has_rules() && file.modified() <= Some(now) {
                return Response {
                    status: Status::Ok,
                    fields: self.caching.of_file(&file),
                    body: Body::Stored(negotiate::choose(&file, &request.fields, false)),
                };
            }
            let responder = Responder {
                caching: &self.caching,
                host,
                request,
                paths: [target.path; 2],
                rules: &mut scratch.rules,
                builder: Builder::new(&mut scratch.fields),
                body: &mut scratch.body,
            };
            return responder.file(&file, Via::Name, now);
        }
        self.route_normalised(host, &target, request, now, scratch)
    }

    #[inline(never)]
    fn route_normalised<'a>(
        &'a self,
        host: &VirtualHost,
        target: &Target<'_>,
        request: &Request<'_>,
        now: Date,
        scratch: &'a mut Scratch,
    ) -> Response<'a> {
        if let Err(status) = target.normalise(&mut scratch.path) {
            return Response::error(status);
        }
        let (path, page): (&[u8], &mut Buffer) = (&scratch.path, &mut scratch.page);
        // A missing script or image must be an error: the fallback page would pass for it.
        let may_be_asset: bool = host.fallback.is_some() && resolve::has_extension(path);
        let allows_fallback: bool = !may_be_asset || resolve::is_navigation(&request.fields);
        let resource: Resource<'_> = Resolver { host, page }.resolve(path, allows_fallback);
        let mut responder = Responder {
            caching: &self.caching,
            host,
            request,
            paths: [path, scratch.page.text()],
            rules: &mut scratch.rules,
            builder: Builder::new(&mut scratch.fields),
            body: &mut scratch.body,
        };
        if may_be_asset
            && matches!(
                resource,
                Resource::File(_, Via::Fallback) | Resource::Error(..)
            )
        {
            responder.builder.add("Vary", resolve::NAVIGATION_FIELDS);
        }
        responder.respond(resource, target, now)
    }
}

/// Whether the request is for a whole file, whatever the client already has.
#[inline]
fn is_unconditional(request: &Request<'_>) -> bool {
    matches!(request.method, Method::Get | Method::Head)
        && !(request.fields.has_any(PRECONDITIONS) || request.fields.has(Name::Range))
}

/// For a method that no file allows, or a target that is no path.
#[cold]
fn without_target<'a>(request: &Request<'_>, scratch: &'a mut Scratch) -> Response<'a> {
    let builder = Builder::new(&mut scratch.fields);
    match request.method {
        Method::Other => builder.error(Status::MethodNotAllowed),
        Method::Options if request.target == b"*" => builder.options(),
        _ => builder.error(Status::BadRequest),
    }
}
