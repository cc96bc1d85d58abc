//! One connection: read a head, send the reply, skip the body, and again (RFC 9112 §9).

use super::body::{BadBody, BodySkipper};
use super::head::{MAX_HEAD, Persistence, may_have_ended};
use super::pending::BufferId;
use super::server::{Exchange, Server};
use crate::buffer::Buffer;
use crate::message::Status;
use crate::services::{Dropped, Metrics, Services};
use crate::transport::Transport;
use core::mem;
use core::time::Duration;
use eyot_net::tcp::SendFlags;
use eyot_net::{Chunk, Error, Instant};

/// How long input is read and discarded after we close, so that it does not draw a reset, which
/// could destroy the last reply (RFC 9112 §9.6).
const LINGER: Duration = Duration::from_secs(5);
/// How long an idle connection outlives the start of a stop. A request may be on its way, and a
/// client that sends them regularly learns of the stop from the reply to its next.
const STOP_GRACE: Duration = Duration::from_secs(1);
const NOTHING: &[u8] = &[];

/// When a connection is to be polled again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    /// When there is input, or at this time.
    Input(Instant),
    /// When there is room to send.
    Room,
    /// Never: release the socket.
    Finished,
}

/// The state of one client's connection. While it is idle it holds no buffer.
pub struct Connection {
    phase: Phase,
    /// Received, and not yet dealt with.
    input: Chunk,
    /// The unsent part of the static bytes that end the reply.
    tail: Chunk,
    /// The unfinished head in [`Phase::Head`], and any unsent text in [`Phase::Reply`].
    pending: Option<BufferId>,
    body: BodySkipper,
    persistence: Persistence,
    /// When to stop waiting for input.
    deadline: Instant,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// Between requests.
    Idle,
    /// Part of a head has come.
    Head,
    /// The socket could not take all of the reply.
    Reply,
    /// Skipping the body of a request that has had its reply.
    Body,
    /// We have closed.
    Linger,
}

/// What one poll has to work with.
struct Context<'a, T, S> {
    server: &'a mut Server,
    transport: &'a mut T,
    services: &'a mut S,
    now: Instant,
}

/// `Err` ends the poll.
type Step = Result<(), Wait>;

impl Connection {
    /// A connection that was accepted at `now`.
    pub fn new(server: &Server, now: Instant) -> Self {
        Self {
            phase: Phase::Idle,
            input: NOTHING.into(),
            tail: NOTHING.into(),
            pending: None,
            body: BodySkipper::NONE,
            persistence: Persistence::KeepAlive,
            deadline: now + server.header_timeout,
        }
    }

    /// Gives a new connection what was read from its transport beforehand.
    pub fn with_input(mut self, input: Chunk) -> Self {
        self.input = input;
        self.consume(0);
        self
    }

    /// Does all that can be done without waiting. Polling too soon does no harm.
    #[inline]
    pub fn poll(
        &mut self,
        server: &mut Server,
        transport: &mut impl Transport,
        services: &mut impl Services,
        now: Instant,
    ) -> Wait {
        let mut cx = Context {
            server,
            transport,
            services,
            now,
        };
        let wait: Wait = loop {
            if let Err(wait) = self.step(&mut cx) {
                break wait;
            }
        };
        if wait == Wait::Finished
            && let Some(buffer) = self.take_pending(server)
        {
            server.pending.recycle(buffer);
        }
        wait
    }

    #[inline]
    fn step(&mut self, cx: &mut Context<'_, impl Transport, impl Services>) -> Step {
        if self.phase != Phase::Reply && self.input.is_empty() {
            match cx.transport.receive() {
                Ok(Some(chunk)) => self.input = chunk,
                Ok(None) => return Err(Wait::Finished),
                Err(Error::WouldBlock) => return self.await_input(cx),
                Err(error) => return Err(failed(error, cx.services)),
            }
        }
        match self.phase {
            Phase::Idle => self.start_head(cx),
            Phase::Head => self.continue_head(cx),
            Phase::Reply => self.continue_reply(cx),
            Phase::Body => self.skip_body(cx),
            Phase::Linger => {
                self.consume(self.input.len());
                Ok(())
            }
        }
    }

    /// Most heads come whole, and are parsed where the stack put them.
    #[inline]
    fn start_head(&mut self, cx: &mut Context<'_, impl Transport, impl Services>) -> Step {
        // RFC 9112 §2.2: empty lines before a request are passed over.
        let is_blank = |byte: &&u8| -> bool { matches!(byte, b'\r' | b'\n') };
        let blanks: usize = self.input.iter().take_while(is_blank).count();
        if blanks > 0 {
            self.consume(blanks);
            return Ok(());
        }
        if let Some(exchange) = cx
            .server
            .respond(&self.input, cx.transport, cx.services, cx.now)
        {
            self.consume(exchange.length);
            return self.start_reply(exchange, cx);
        }
        self.phase = Phase::Head;
        self.deadline = cx.now + cx.server.header_timeout;
        let mut head: Buffer = cx.server.pending.spare();
        if !head.reserve(self.input.len()) {
            return self.refuse_for_memory(cx);
        }
        head.push(&*self.input);
        self.keep_head(head, cx.server)
    }

    #[cold]
    fn continue_head(&mut self, cx: &mut Context<'_, impl Transport, impl Services>) -> Step {
        let Some(mut head) = self.take_pending(cx.server) else {
            return self.refuse_for_memory(cx);
        };
        let seen: usize = head.text().len();
        let more: &[u8] = &self.input[..self.input.len().min(MAX_HEAD - seen)];
        if !head.reserve(more.len()) {
            return self.refuse_for_memory(cx);
        }
        head.push(more);
        if may_have_ended(head.text(), seen)
            && let Some(exchange) =
                cx.server
                    .respond(head.text(), cx.transport, cx.services, cx.now)
        {
            cx.server.pending.recycle(head);
            self.consume(exchange.length - seen);
            return self.start_reply(exchange, cx);
        }
        self.keep_head(head, cx.server)
    }

    fn keep_head(&mut self, head: Buffer, server: &mut Server) -> Step {
        self.pending = Some(server.pending.put(head));
        self.consume(self.input.len());
        Ok(())
    }

    #[cold]
    fn refuse_for_memory(&mut self, cx: &mut Context<'_, impl Transport, impl Services>) -> Step {
        cx.services.count_drop(Dropped::Memory);
        self.refuse(Status::ServiceUnavailable, cx)
    }

    fn refuse(
        &mut self,
        status: Status,
        cx: &mut Context<'_, impl Transport, impl Services>,
    ) -> Step {
        let head: Buffer = self.take_pending(cx.server).unwrap_or_default();
        let exchange: Exchange =
            (cx.server).refuse(status, head.text(), cx.transport, cx.services, cx.now);
        cx.server.pending.recycle(head);
        self.start_reply(exchange, cx)
    }

    #[inline(always)]
    fn start_reply(
        &mut self,
        exchange: Exchange,
        cx: &mut Context<'_, impl Transport, impl Services>,
    ) -> Step {
        self.tail = exchange.tail.into();
        self.body = exchange.body;
        self.persistence = exchange.persistence;
        match cx.server.output.send(cx.transport, self.flags_of_text()) {
            Ok(()) => self.send_tail(cx),
            Err(error) => {
                let spare: Buffer = cx.server.pending.spare();
                let text: Buffer = mem::replace(&mut cx.server.output, spare);
                self.keep_text(text, error, cx)
            }
        }
    }

    fn continue_reply(&mut self, cx: &mut Context<'_, impl Transport, impl Services>) -> Step {
        if self.pending.is_some() {
            let Some(mut text) = self.take_pending(cx.server) else {
                cx.services.count_drop(Dropped::Memory);
                cx.transport.abort();
                return Err(Wait::Finished);
            };
            if let Err(error) = text.send(cx.transport, self.flags_of_text()) {
                return self.keep_text(text, error, cx);
            }
            cx.server.pending.recycle(text);
        }
        self.send_tail(cx)
    }

    /// The text waits for a tail, so that a small reply leaves in one segment.
    #[inline]
    fn flags_of_text(&self) -> SendFlags {
        match self.tail.is_empty() {
            true => SendFlags::PUSH,
            false => SendFlags::MORE,
        }
    }

    #[cold]
    fn keep_text(
        &mut self,
        text: Buffer,
        error: Error,
        cx: &mut Context<'_, impl Transport, impl Services>,
    ) -> Step {
        self.phase = Phase::Reply;
        self.pending = Some(cx.server.pending.put(text));
        Err(failed(error, cx.services))
    }

    #[inline]
    fn send_tail(&mut self, cx: &mut Context<'_, impl Transport, impl Services>) -> Step {
        while !self.tail.is_empty() {
            if let Err(error) = cx.transport.send_chunk(&mut self.tail, SendFlags::PUSH) {
                self.phase = Phase::Reply;
                return Err(failed(error, cx.services));
            }
        }
        match self.persistence {
            Persistence::Close if self.input.is_empty() => return Err(Wait::Finished),
            Persistence::Close | Persistence::Linger => self.linger(cx),
            _ if self.body.is_done() => self.enter(Phase::Idle, cx.server.idle_timeout, cx.now),
            _ => self.enter(Phase::Body, cx.server.header_timeout, cx.now),
        }
        Ok(())
    }

    #[cold]
    fn skip_body(&mut self, cx: &mut Context<'_, impl Transport, impl Services>) -> Step {
        match self.body.skip(&self.input) {
            Ok(length) => self.consume(length),
            Err(BadBody) => {
                cx.services.count_drop(Dropped::BadBody);
                self.linger(cx);
                return Ok(());
            }
        }
        if self.body.is_done() {
            self.enter(Phase::Idle, cx.server.idle_timeout, cx.now);
        }
        Ok(())
    }

    #[inline]
    fn await_input(&mut self, cx: &mut Context<'_, impl Transport, impl Services>) -> Step {
        if cx.server.is_stopping && matches!(self.phase, Phase::Idle | Phase::Linger) {
            self.deadline = self.deadline.min(cx.now + STOP_GRACE);
        }
        if cx.now < self.deadline {
            return Err(Wait::Input(self.deadline));
        }
        self.time_out(cx)
    }

    #[cold]
    fn time_out(&mut self, cx: &mut Context<'_, impl Transport, impl Services>) -> Step {
        match self.phase {
            // The client is not idle while it is still downloading its last reply.
            Phase::Idle | Phase::Linger if cx.transport.is_sending() => {
                self.deadline = cx.now + cx.server.idle_timeout.clamp(STOP_GRACE, LINGER);
                Ok(())
            }
            Phase::Idle => {
                cx.services.count_drop(Dropped::Idle);
                Err(Wait::Finished)
            }
            Phase::Head => {
                cx.services.count_drop(Dropped::SlowRequest);
                self.refuse(Status::RequestTimeout, cx)
            }
            Phase::Body => {
                cx.services.count_drop(Dropped::SlowRequest);
                self.linger(cx);
                Ok(())
            }
            Phase::Linger | Phase::Reply => Err(Wait::Finished),
        }
    }

    fn linger(&mut self, cx: &mut Context<'_, impl Transport, impl Services>) {
        cx.transport.shutdown();
        self.enter(Phase::Linger, LINGER, cx.now);
    }

    #[inline]
    fn enter(&mut self, phase: Phase, timeout: Duration, now: Instant) {
        self.phase = phase;
        self.deadline = now + timeout;
    }

    /// Drops input. An empty chunk would still hold its block, so that is given back.
    #[inline]
    fn consume(&mut self, length: usize) {
        if length < self.input.len() {
            self.input.advance(length);
        } else {
            self.input = NOTHING.into();
        }
    }

    fn take_pending(&mut self, server: &mut Server) -> Option<Buffer> {
        server.pending.take(self.pending.take()?)
    }
}

/// What follows a socket call that did not succeed.
#[cold]
fn failed(error: Error, metrics: &mut impl Metrics) -> Wait {
    match error {
        Error::WouldBlock => return Wait::Room,
        Error::TimedOut | Error::Unreachable => metrics.count_drop(Dropped::Unresponsive),
        _ => {}
    }
    Wait::Finished
}
