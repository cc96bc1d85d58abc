//! One connection: read a head, send the reply, skip the body, and again (RFC 9112 §9).

use crate::body::{BadBody, Body};
use crate::buffer::Buffer;
use crate::request::{self, LONGEST_HEAD, Persistence};
use crate::server::Answer;
use crate::stash::Ticket;
use crate::{Dropped, Host, Server, Status};
use core::mem;
use core::time::Duration;
use eyot_net::tcp::SendFlags;
use eyot_net::{Chunk, Error, Instant};

/// How long input is read and discarded after we close, so that it does not draw a reset, which
/// could destroy the last reply (RFC 9112 §9.6).
const LINGER: Duration = Duration::from_secs(5);
/// How long an idle connection outlives the start of a stop. A request may be on its way, and a
/// client that is in the habit of sending them learns of the stop from the reply to its next.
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
    /// The unsent part of the reply's tail.
    tail: Chunk,
    /// The unfinished head in [`Phase::Head`], and any unsent text in [`Phase::Reply`].
    stashed: Option<Ticket>,
    body: Body,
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
struct Turn<'a, H> {
    server: &'a mut Server,
    host: &'a mut H,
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
            stashed: None,
            body: Body::NONE,
            persistence: Persistence::KeepAlive,
            deadline: now + server.header_timeout,
        }
    }

    /// Does all that can be done without waiting. Polling too soon does no harm.
    #[inline]
    pub fn poll(&mut self, server: &mut Server, host: &mut impl Host, now: Instant) -> Wait {
        let mut turn: Turn<'_, _> = Turn { server, host, now };
        let wait: Wait = loop {
            if let Err(wait) = self.step(&mut turn) {
                break wait;
            }
        };
        if wait == Wait::Finished
            && let Some(buffer) = self.unstash(server)
        {
            server.stash.recycle(buffer);
        }
        wait
    }

    #[inline]
    fn step(&mut self, turn: &mut Turn<'_, impl Host>) -> Step {
        if self.phase != Phase::Reply && self.input.is_empty() {
            match turn.host.receive() {
                Ok(Some(chunk)) => self.input = chunk,
                Ok(None) => return Err(Wait::Finished),
                Err(Error::WouldBlock) => return self.await_input(turn),
                Err(error) => return Err(failed(error, turn.host)),
            }
        }
        match self.phase {
            Phase::Idle => self.start_head(turn),
            Phase::Head => self.continue_head(turn),
            Phase::Reply => self.continue_reply(turn),
            Phase::Body => self.skip_body(turn),
            Phase::Linger => {
                self.consume(self.input.len());
                Ok(())
            }
        }
    }

    /// Most heads come whole, and are parsed where the stack put them.
    #[inline]
    fn start_head(&mut self, turn: &mut Turn<'_, impl Host>) -> Step {
        // RFC 9112 §2.2: empty lines before a request are passed over.
        let is_blank = |byte: &&u8| -> bool { matches!(byte, b'\r' | b'\n') };
        let blanks: usize = self.input.iter().take_while(is_blank).count();
        if blanks > 0 {
            self.consume(blanks);
            return Ok(());
        }
        if let Some(answer) = turn.server.answer(&self.input, turn.host, turn.now) {
            self.consume(answer.length);
            return self.start_reply(answer, turn);
        }
        self.phase = Phase::Head;
        self.deadline = turn.now + turn.server.header_timeout;
        let mut head: Buffer = turn.server.stash.spare();
        if !head.reserve(self.input.len()) {
            return self.refuse_for_memory(turn);
        }
        head.push(&*self.input);
        self.stash_head(head, turn.server)
    }

    #[cold]
    fn continue_head(&mut self, turn: &mut Turn<'_, impl Host>) -> Step {
        let Some(mut head) = self.unstash(turn.server) else {
            return self.refuse_for_memory(turn);
        };
        let seen: usize = head.text().len();
        let more: &[u8] = &self.input[..self.input.len().min(LONGEST_HEAD - seen)];
        if !head.reserve(more.len()) {
            return self.refuse_for_memory(turn);
        }
        head.push(more);
        if request::may_have_ended(head.text(), seen)
            && let Some(answer) = turn.server.answer(head.text(), turn.host, turn.now)
        {
            turn.server.stash.recycle(head);
            self.consume(answer.length - seen);
            return self.start_reply(answer, turn);
        }
        self.stash_head(head, turn.server)
    }

    fn stash_head(&mut self, head: Buffer, server: &mut Server) -> Step {
        self.stashed = Some(server.stash.put(head));
        self.consume(self.input.len());
        Ok(())
    }

    #[cold]
    fn refuse_for_memory(&mut self, turn: &mut Turn<'_, impl Host>) -> Step {
        turn.host.count_drop(Dropped::Memory);
        self.refuse(Status::ServiceUnavailable, turn)
    }

    fn refuse(&mut self, status: Status, turn: &mut Turn<'_, impl Host>) -> Step {
        let head: Buffer = self.unstash(turn.server).unwrap_or_default();
        let answer: Answer = (turn.server).refuse(status, head.text(), turn.host, turn.now);
        turn.server.stash.recycle(head);
        self.start_reply(answer, turn)
    }

    #[inline]
    fn start_reply(&mut self, answer: Answer, turn: &mut Turn<'_, impl Host>) -> Step {
        self.tail = answer.tail.into();
        self.body = answer.body;
        self.persistence = answer.persistence;
        match turn.server.text.send(turn.host, self.flags_of_text()) {
            Ok(()) => self.send_tail(turn),
            Err(error) => {
                let spare: Buffer = turn.server.stash.spare();
                let text: Buffer = mem::replace(&mut turn.server.text, spare);
                self.stash_text(text, error, turn)
            }
        }
    }

    fn continue_reply(&mut self, turn: &mut Turn<'_, impl Host>) -> Step {
        if self.stashed.is_some() {
            let Some(mut text) = self.unstash(turn.server) else {
                turn.host.count_drop(Dropped::Memory);
                turn.host.abort();
                return Err(Wait::Finished);
            };
            if let Err(error) = text.send(turn.host, self.flags_of_text()) {
                return self.stash_text(text, error, turn);
            }
            turn.server.stash.recycle(text);
        }
        self.send_tail(turn)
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
    fn stash_text(&mut self, text: Buffer, error: Error, turn: &mut Turn<'_, impl Host>) -> Step {
        self.phase = Phase::Reply;
        self.stashed = Some(turn.server.stash.put(text));
        Err(failed(error, turn.host))
    }

    #[inline]
    fn send_tail(&mut self, turn: &mut Turn<'_, impl Host>) -> Step {
        while !self.tail.is_empty() {
            if let Err(error) = turn.host.send_chunk(&mut self.tail, SendFlags::PUSH) {
                self.phase = Phase::Reply;
                return Err(failed(error, turn.host));
            }
        }
        match self.persistence {
            Persistence::Close if self.input.is_empty() => return Err(Wait::Finished),
            Persistence::Close | Persistence::Linger => self.linger(turn),
            _ if self.body.is_done() => self.enter(Phase::Idle, turn.server.idle_timeout, turn.now),
            _ => self.enter(Phase::Body, turn.server.header_timeout, turn.now),
        }
        Ok(())
    }

    #[cold]
    fn skip_body(&mut self, turn: &mut Turn<'_, impl Host>) -> Step {
        match self.body.skip(&self.input) {
            Ok(length) => self.consume(length),
            Err(BadBody) => {
                turn.host.count_drop(Dropped::BadBody);
                self.linger(turn);
                return Ok(());
            }
        }
        if self.body.is_done() {
            self.enter(Phase::Idle, turn.server.idle_timeout, turn.now);
        }
        Ok(())
    }

    #[inline]
    fn await_input(&mut self, turn: &mut Turn<'_, impl Host>) -> Step {
        if turn.host.is_stopping() && matches!(self.phase, Phase::Idle | Phase::Linger) {
            self.deadline = self.deadline.min(turn.now + STOP_GRACE);
        }
        if turn.now < self.deadline {
            return Err(Wait::Input(self.deadline));
        }
        self.time_out(turn)
    }

    #[cold]
    fn time_out(&mut self, turn: &mut Turn<'_, impl Host>) -> Step {
        match self.phase {
            // The client is not idle while it is still downloading its last reply.
            Phase::Idle | Phase::Linger if turn.host.is_sending() => {
                self.deadline = turn.now + turn.server.idle_timeout.clamp(STOP_GRACE, LINGER);
                Ok(())
            }
            Phase::Idle => {
                turn.host.count_drop(Dropped::Idle);
                Err(Wait::Finished)
            }
            Phase::Head => {
                turn.host.count_drop(Dropped::SlowRequest);
                self.refuse(Status::RequestTimeout, turn)
            }
            Phase::Body => {
                turn.host.count_drop(Dropped::SlowRequest);
                self.linger(turn);
                Ok(())
            }
            Phase::Linger | Phase::Reply => Err(Wait::Finished),
        }
    }

    fn linger(&mut self, turn: &mut Turn<'_, impl Host>) {
        turn.host.shutdown();
        self.enter(Phase::Linger, LINGER, turn.now);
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

    fn unstash(&mut self, server: &mut Server) -> Option<Buffer> {
        server.stash.take(self.stashed.take()?)
    }
}

/// What follows a socket call that did not succeed.
#[cold]
fn failed(error: Error, host: &mut impl Host) -> Wait {
    match error {
        Error::WouldBlock => return Wait::Room,
        Error::TimedOut | Error::Unreachable => host.count_drop(Dropped::Stalled),
        _ => {}
    }
    Wait::Finished
}
