//! What all connections share, and the step from the head of a request to its encoded response.

use super::body::BodySkipper;
use super::encode::Encoder;
use super::head::{self, FieldSpace, Head, MAX_FIELDS, Persistence};
use super::pending::PendingBuffers;
use crate::access_log::{AccessLog, LogEntry};
use crate::buffer::Buffer;
use crate::message::{Body, CommonFields, FieldList, Fields, Method, Request, Response, Status};
use crate::route::{NoFallback, Router, Scratch};
use crate::services::Services;
use crate::transport::Transport;
use core::mem::MaybeUninit;
use core::time::Duration;
use eyot_format::settings::Settings;
use eyot_format::site::Site;
use eyot_net::Instant;

/// A site, its settings, and the buffers that its connections take turns to use.
pub struct Server {
    router: Router,
    scratch: Scratch,
    common: CommonFields,
    access_log: Option<AccessLog>,
    /// The start of the response that was encoded last.
    pub(super) output: Buffer,
    pub(super) pending: PendingBuffers,
    pub(super) header_timeout: Duration,
    pub(super) idle_timeout: Duration,
    pub(super) is_stopping: bool,
}

/// What remains of an exchange once the start of its response is in [`Server::output`].
pub(super) struct Exchange {
    /// The length of the request's head.
    pub length: usize,
    pub body: BodySkipper,
    pub persistence: Persistence,
    /// The rest of the response.
    pub tail: &'static [u8],
}

impl Server {
    /// Serves `site` by the `http.*` settings, holding at most `budget` bytes of unfinished
    /// requests and responses.
    pub fn new(
        site: Site<'static>,
        settings: &Settings,
        budget: usize,
    ) -> Result<Self, NoFallback> {
        Ok(Self {
            router: Router::new(site, settings)?,
            scratch: Scratch::default(),
            common: CommonFields::new(settings),
            access_log: settings
                .http_access_log
                .then(|| AccessLog::new(settings.http_access_log_json)),
            output: Buffer::default(),
            pending: PendingBuffers::new(budget),
            header_timeout: settings.http_header_timeout,
            idle_timeout: settings.http_idle_timeout,
            is_stopping: false,
        })
    }

    /// Begins a graceful stop. Every connection must then be polled.
    #[inline]
    pub fn stop(&mut self) {
        self.is_stopping = true;
    }

    /// Whether a stop has begun.
    pub fn is_stopping(&self) -> bool {
        self.is_stopping
    }

    /// Responds to a request that HTTP/2 has brought, and counts and logs that.
    ///
    /// `method` is as the client spelt it. The fields that all responses share come second.
    pub fn respond_to(
        &mut self,
        method: &str,
        request: &Request<'_>,
        transport: &impl Transport,
        services: &mut impl Services,
        now: Instant,
    ) -> (Response<'_>, FieldList<'_>) {
        self.common.refresh(|| services.wall_clock(), now);
        let response: Response<'_> = match head::check(request)
            .map(|()| transport.intercept(request))
        {
            Ok(None) => (self.router).route(request, self.common.max_modified(), &mut self.scratch),
            Ok(Some(instead)) => self.scratch.respond(instead, request),
            Err(status) => Response::error(status),
        };
        services.count_response(response.status);
        if let Some(log) = &mut self.access_log {
            let entry = LogEntry {
                client: transport.peer(),
                time: self.common.date(),
                request_line: &[method.as_bytes(), request.target, b"HTTP/2.0"].join(&b' '),
                fields: &request.fields,
                status: response.status,
                body_length: response.body.length() * usize::from(request.method != Method::Head),
            };
            log.write(&entry, services);
        }
        (response, self.common.list())
    }

    /// Responds to the request at the start of `bytes`; `None` if its head is not all there yet.
    #[inline]
    pub(super) fn respond(
        &mut self,
        bytes: &[u8],
        transport: &impl Transport,
        services: &mut impl Services,
        now: Instant,
    ) -> Option<Exchange> {
        let mut space: FieldSpace<'_> = [const { MaybeUninit::uninit() }; MAX_FIELDS];
        let outcome: Result<Exchange, Status> = match Head::parse(bytes, &mut space) {
            Ok(Some(head)) => self.route(bytes, &head, transport, services, now),
            Ok(None) => return None,
            Err(status) => Err(status),
        };
        Some(outcome.unwrap_or_else(|status| self.refuse(status, bytes, transport, services, now)))
    }

    #[inline]
    fn route(
        &mut self,
        bytes: &[u8],
        head: &Head<'_>,
        transport: &impl Transport,
        services: &mut impl Services,
        now: Instant,
    ) -> Result<Exchange, Status> {
        head.check_host()?;
        let body: BodySkipper = head.body()?;
        let persistence: Persistence = match self.is_stopping {
            true => Persistence::Linger,
            false => head.persistence(&body),
        };
        self.common.refresh(|| services.wall_clock(), now);
        let encoder = Encoder {
            common: self.common.list(),
            persistence,
            head_only: head.request.method == Method::Head,
        };
        let mut response: Response<'_> = match transport.intercept(&head.request) {
            None => {
                (self.router).route(&head.request, self.common.max_modified(), &mut self.scratch)
            }
            Some(instead) => self.scratch.respond(instead, &head.request),
        };
        self.output.clear();
        if response.status == Status::BadRequest && !matches!(response.body, Body::Composed(_)) {
            return Err(Status::BadRequest);
        } else if !encoder.reserve(&response, &mut self.output) {
            response = Response::error(Status::ServiceUnavailable);
        }
        let tail: &'static [u8] = encoder.encode(&response, &mut self.output);
        services.count_response(response.status);
        if let Some(log) = &mut self.access_log {
            let entry = LogEntry {
                client: transport.peer(),
                time: self.common.date(),
                request_line: head::first_line(bytes),
                fields: &head.request.fields,
                status: response.status,
                body_length: encoder.body_length(&response),
            };
            log.write(&entry, services);
        }
        Ok(Exchange {
            length: head.length,
            body,
            persistence,
            tail,
        })
    }

    /// Responds with an error, after which nothing that the client sends can be trusted to be framed.
    #[cold]
    pub(super) fn refuse(
        &mut self,
        status: Status,
        bytes: &[u8],
        transport: &impl Transport,
        services: &mut impl Services,
        now: Instant,
    ) -> Exchange {
        self.common.refresh(|| services.wall_clock(), now);
        let encoder = Encoder {
            common: self.common.list(),
            persistence: Persistence::Linger,
            head_only: bytes.starts_with(b"HEAD "),
        };
        self.output.clear();
        let tail: &'static [u8] = encoder.encode(&Response::error(status), &mut self.output);
        services.count_response(status);
        if let Some(log) = &mut self.access_log {
            let entry = LogEntry {
                client: transport.peer(),
                time: self.common.date(),
                request_line: head::first_line(bytes),
                fields: &Fields::default(),
                status,
                body_length: tail.len(),
            };
            log.write(&entry, services);
        }
        Exchange {
            length: bytes.len(),
            body: BodySkipper::NONE,
            persistence: Persistence::Linger,
            tail,
        }
    }
}
