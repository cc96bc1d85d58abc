//! One connection: rounds of reading, answering and writing, and then its timers.

use super::incident::Incident;
use super::pipe::Pipe;
use super::stream::{Data, SEND_QUANTUM};
use super::streams::Streams;
use eyot_format::settings::Settings;
use eyot_http::{Dropped, MAX_HEAD, Server, Services, Transport, Wait};
use eyot_net::{Chunk, Error, Instant};
use h2::Reason;
use h2::server::{Builder, Handshake};
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

/// RFC 9113 §6.5.2 advises no fewer.
const MAX_STREAMS: u32 = 100;
/// Streams that a client's errors may make us reset, in all (CVE-2025-8671).
const MAX_STREAM_ERRORS: usize = 200;
/// How long an idle connection outlives its GOAWAY, for requests that are on their way.
const STOP_GRACE: Duration = Duration::from_secs(1);
/// How often an idle connection is checked while TCP is still sending its last reply.
const RECHECK_INTERVAL: Duration = Duration::from_secs(1);

/// The state of one client's connection. It is polled as [`eyot_http::Connection`] is.
pub struct Connection {
    phase: Phase,
    pipe: Pipe,
    streams: Streams,
    idle_timeout: Duration,
    first_request_due: Instant,
    /// An idle connection whose last reply is still in TCP is left alone until then.
    recheck_at: Instant,
    /// When our stop was announced.
    stopped_at: Option<Instant>,
    /// Since when the transport has had no room.
    blocked_since: Option<Instant>,
}

enum Phase {
    /// Nothing is allocated before the first poll.
    New,
    Preface(Box<Handshake<Pipe, Data>>),
    Open(Box<h2::server::Connection<Pipe, Data>>),
    Closed,
}

impl Connection {
    /// A connection that was accepted at `now`, and of which `input` has been read.
    pub fn new(settings: &Settings, input: Chunk, now: Instant) -> Self {
        let send_timeout: Duration = settings
            .http_user_timeout()
            .unwrap_or(settings.http_send_timeout);
        Self {
            phase: Phase::New,
            pipe: Pipe::new(input),
            streams: Streams::new(send_timeout, settings.http_header_timeout),
            idle_timeout: settings.http_idle_timeout,
            first_request_due: now + settings.http_header_timeout,
            recheck_at: now,
            stopped_at: None,
            blocked_since: None,
        }
    }

    /// Does all that can be done without waiting. Polling too soon does no harm.
    pub fn poll(
        &mut self,
        server: &mut Server,
        transport: &mut impl Transport,
        services: &mut impl Services,
        now: Instant,
    ) -> Wait {
        loop {
            // Nothing is read while the client does not read, so it cannot make replies pile up.
            if let Err(error) = self.pipe.drain(transport) {
                return self.failed(error, services, now);
            }
            if let Some(since) = self.blocked_since.take() {
                self.streams.extend_deadlines(now - since, now);
            }
            if matches!(self.phase, Phase::Closed) {
                return Wait::Finished;
            }
            if let Err(error) = self.pipe.fill(transport) {
                return self.failed(error, services, now);
            }
            if self.round(server, transport, services, now) {
                continue;
            }
            self.streams.note_written();
            match self.deadline() {
                deadline if now < deadline => return Wait::Input(deadline),
                _ => self.time_out(transport, services, now),
            }
        }
    }

    /// Returns whether anything happened.
    fn round(
        &mut self,
        server: &mut Server,
        transport: &impl Transport,
        services: &mut impl Services,
        now: Instant,
    ) -> bool {
        let context: &mut Context<'_> = &mut Context::from_waker(Waker::noop());
        if server.is_stopping() && self.stopped_at.is_none() {
            self.stop(now);
        }
        let connection: &mut h2::server::Connection<Pipe, Data> = match &mut self.phase {
            Phase::Open(connection) => connection,
            _ => return self.open(context),
        };
        while let Poll::Ready(accepted) = connection.poll_accept(context) {
            match accepted {
                Some(Ok(exchange)) => self
                    .streams
                    .start(exchange, server, transport, services, now),
                Some(Err(error)) => return self.close(Some(&error)),
                None => return self.close(None),
            }
        }
        let has_moved: bool = self.streams.advance(now);
        if self.streams.has_too_many_resets() {
            Incident::Flood.count();
            self.go_away(Reason::ENHANCE_YOUR_CALM);
            return true;
        }
        has_moved || self.pipe.has_moved()
    }

    /// A round before the client's preface has come.
    fn open(&mut self, context: &mut Context<'_>) -> bool {
        let Phase::Preface(handshake) = &mut self.phase else {
            self.phase = Phase::Preface(Box::new(builder().handshake(self.pipe.clone())));
            return true;
        };
        match Pin::new(&mut **handshake).poll(context) {
            Poll::Pending => return self.pipe.has_moved(),
            Poll::Ready(Err(error)) => return self.close(Some(&error)),
            Poll::Ready(Ok(connection)) => self.phase = Phase::Open(Box::new(connection)),
        }
        // A stop that began meanwhile is announced in the next round.
        self.stopped_at = None;
        true
    }

    /// RFC 9113 §6.8: a first GOAWAY warns, and a second names the last stream a round trip later.
    fn stop(&mut self, now: Instant) {
        self.stopped_at = Some(now);
        if let Phase::Open(connection) = &mut self.phase {
            connection.graceful_shutdown();
        }
    }

    fn close(&mut self, error: Option<&h2::Error>) -> bool {
        match error
            .filter(|error| error.is_library())
            .and_then(h2::Error::reason)
        {
            Some(Reason::ENHANCE_YOUR_CALM) => Incident::Flood.count(),
            Some(_) => Incident::ProtocolError.count(),
            None => {}
        }
        self.phase = Phase::Closed;
        true
    }

    /// Only requests and replies put it off. PING and SETTINGS do not.
    fn deadline(&self) -> Instant {
        self.streams.deadline().unwrap_or_else(|| {
            let usual: Instant = match self.streams.changed_at() {
                Some(changed) => changed + self.idle_timeout,
                None => self.first_request_due,
            };
            let limit: Instant =
                (self.stopped_at).map_or(usual, |stopped| usual.min(stopped + STOP_GRACE));
            limit.max(self.recheck_at)
        })
    }

    fn time_out(&mut self, transport: &impl Transport, services: &mut impl Services, now: Instant) {
        if self.streams.deadline().is_some() {
            return self.streams.cancel_stalled(now);
        }
        // The client is not idle while it is still downloading its last reply.
        if transport.is_sending() && self.streams.changed_at().is_some() {
            self.recheck_at = now + RECHECK_INTERVAL;
        } else {
            services.count_drop(Dropped::Idle);
            self.go_away(Reason::NO_ERROR);
        }
    }

    /// Closes at once. The GOAWAY is written if the pipe has room for it.
    fn go_away(&mut self, reason: Reason) {
        if let Phase::Open(mut connection) = std::mem::replace(&mut self.phase, Phase::Closed) {
            connection.abrupt_shutdown(reason);
            let _ = connection.poll_closed(&mut Context::from_waker(Waker::noop()));
        }
    }

    /// What follows a call of the transport that did not succeed.
    fn failed(&mut self, error: Error, services: &mut impl Services, now: Instant) -> Wait {
        match error {
            Error::WouldBlock => {
                self.blocked_since.get_or_insert(now);
                return Wait::Room;
            }
            Error::TimedOut | Error::Unreachable => services.count_drop(Dropped::Unresponsive),
            _ => {}
        }
        Wait::Finished
    }
}

fn builder() -> Builder {
    let mut builder = Builder::new();
    builder
        .max_concurrent_streams(MAX_STREAMS)
        .max_header_list_size(MAX_HEAD as u32)
        .max_pending_accept_reset_streams(MAX_STREAMS as usize)
        .max_concurrent_reset_streams(MAX_STREAMS as usize)
        .max_local_error_reset_streams(Some(MAX_STREAM_ERRORS))
        .max_send_buffer_size(SEND_QUANTUM);
    builder
}
