//! What all connections share, and the step from the head of a request to its reply.

use crate::access_log::AccessLog;
use crate::body::Body;
use crate::buffer::Buffer;
use crate::fields::Fields;
use crate::preamble::Preamble;
use crate::reply::{Composer, Reply};
use crate::request::{FieldSpace, MAX_FIELDS, Method, Persistence, Request};
use crate::route::Router;
use crate::stash::Stash;
use crate::{Host, Status};
use alloc::string::String;
use core::fmt;
use core::mem::MaybeUninit;
use core::time::Duration;
use eyot_format::settings::Settings;
use eyot_format::site::Site;
use eyot_net::Instant;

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

/// A site, its settings, and the buffers that its connections take turns to use.
pub struct Server {
    router: Router,
    preamble: Preamble,
    access_log: Option<AccessLog>,
    /// The text of the reply that was composed last.
    pub(crate) text: Buffer,
    pub(crate) stash: Stash,
    pub(crate) header_timeout: Duration,
    pub(crate) idle_timeout: Duration,
}

/// What a connection is to do about a request. The start of the reply is in [`Server::text`].
pub(crate) struct Answer {
    /// The length of the request's head.
    pub length: usize,
    pub body: Body,
    pub persistence: Persistence,
    pub tail: &'static [u8],
}

impl Server {
    /// Serves `site` by the `http.*` settings, holding at most `budget` bytes of unfinished
    /// requests and replies.
    pub fn new(
        site: Site<'static>,
        settings: &Settings,
        budget: usize,
    ) -> Result<Self, NoFallback> {
        Ok(Self {
            router: Router::new(site, settings.http_fallback.as_deref())
                .map_err(|path| NoFallback(path.into()))?,
            preamble: Preamble::new(settings),
            access_log: settings.http_access_log.then(AccessLog::default),
            text: Buffer::default(),
            stash: Stash::new(budget),
            header_timeout: settings.http_header_timeout,
            idle_timeout: settings.http_idle_timeout,
        })
    }

    /// Answers the request at the start of `bytes`; `None` if its head is not all there yet.
    #[inline]
    pub(crate) fn answer(
        &mut self,
        bytes: &[u8],
        host: &mut impl Host,
        now: Instant,
    ) -> Option<Answer> {
        let mut space: FieldSpace<'_> = [const { MaybeUninit::uninit() }; MAX_FIELDS];
        let outcome: Result<Answer, Status> = match Request::parse(bytes, &mut space) {
            Ok(Some(request)) => self.respond(bytes, &request, host, now),
            Ok(None) => return None,
            Err(status) => Err(status),
        };
        Some(outcome.unwrap_or_else(|status| self.refuse(status, bytes, host, now)))
    }

    #[inline]
    fn respond(
        &mut self,
        head: &[u8],
        request: &Request<'_>,
        host: &mut impl Host,
        now: Instant,
    ) -> Result<Answer, Status> {
        request.check_host()?;
        let body: Body = request.body()?;
        let persistence: Persistence = match host.is_stopping() {
            true => Persistence::Linger,
            false => request.persistence(&body),
        };
        self.preamble.refresh(host, now);
        self.text.clear();
        let mut composer: Composer<'_> = Composer {
            text: &mut self.text,
            preamble: &self.preamble,
            persistence,
            head_only: request.method == Method::Head,
        };
        let reply: Reply = self.router.route(request, &mut composer)?;
        self.record(head, &request.fields, &reply, host);
        Ok(Answer {
            length: request.length,
            body,
            persistence,
            tail: reply.tail,
        })
    }

    /// Answers with an error, after which nothing that the client sends can be trusted to be framed.
    #[cold]
    pub(crate) fn refuse(
        &mut self,
        status: Status,
        head: &[u8],
        host: &mut impl Host,
        now: Instant,
    ) -> Answer {
        self.preamble.refresh(host, now);
        self.text.clear();
        let mut composer: Composer<'_> = Composer {
            text: &mut self.text,
            preamble: &self.preamble,
            persistence: Persistence::Linger,
            head_only: head.starts_with(b"HEAD "),
        };
        let reply: Reply = composer.error(status);
        self.record(head, &Fields::default(), &reply, host);
        Answer {
            length: head.len(),
            body: Body::NONE,
            persistence: Persistence::Linger,
            tail: reply.tail,
        }
    }

    #[inline]
    fn record(&mut self, head: &[u8], fields: &Fields<'_>, reply: &Reply, host: &mut impl Host) {
        host.count_reply(reply.status);
        if let Some(log) = &mut self.access_log {
            log.record(host, self.preamble.log_time.text(), head, fields, reply);
        }
    }
}
