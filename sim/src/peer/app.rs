//! The app's side of a script: the user calls, on the connection that the script speaks of.

use super::Peer;
use crate::pattern;
use eyot_net::tcp::{self, Ready, Report, SendFlags, SocketId, State, Status};
use eyot_net::{Chunk, Error, Event};
use std::time::Duration;

impl Peer {
    /// Listens on the stack's port, on every address.
    #[track_caller]
    pub fn listen(&mut self) {
        let (port, options): (u16, tcp::Options) =
            (self.flow.local.port(), self.setup.options.clone());
        let listener = self.stack.listen(None, port, self.setup.backlog, options);
        self.listener = Some(listener.expect("cannot listen"));
    }

    /// Connects to the peer.
    #[track_caller]
    pub fn connect(&mut self) {
        self.try_connect().expect("cannot connect");
    }

    /// Connects to the peer, or says why not.
    pub fn try_connect(&mut self) -> Result<(), Error> {
        let options: tcp::Options = self.setup.options.clone();
        let socket: SocketId =
            (self.stack).connect(self.flow.remote, Some(self.flow.local), options, self.now)?;
        self.flow.socket = Some(socket);
        Ok(())
    }

    /// Accepts the connection.
    #[track_caller]
    pub fn accept(&mut self) {
        self.try_accept().expect("cannot accept");
        assert_eq!(self.app().remote(), self.flow.remote);
    }

    /// Accepts a connection, or says why not.
    pub fn try_accept(&mut self) -> Result<(), Error> {
        let listener = self.listener.expect("the app does not listen");
        self.flow.socket = Some(self.stack.accept(listener)?);
        Ok(())
    }

    /// The app's socket.
    #[track_caller]
    pub fn app(&mut self) -> tcp::Socket<'_> {
        let id: SocketId = self.flow.socket.expect("the app has no socket");
        self.stack.socket(id).expect("the socket is gone")
    }

    /// Sends the next `length` bytes of the pattern, pushed. The stack must take them all.
    #[track_caller]
    pub fn write(&mut self, length: usize) {
        assert_eq!(self.try_write(length, SendFlags::PUSH), Ok(length));
    }

    /// Sends as much as the stack takes of the next `length` bytes of the pattern.
    pub fn try_write(&mut self, length: usize, flags: SendFlags) -> Result<usize, Error> {
        let bytes: &[u8] = pattern::bytes(self.flow.written, length);
        let taken: usize = self.app().send(bytes, flags)?;
        self.flow.written += taken as u64;
        Ok(taken)
    }

    /// Like [`try_write`](Self::try_write), pushed, but as a chunk that the stack need not copy.
    pub fn try_lend(&mut self, length: usize) -> Result<usize, Error> {
        let mut chunk = Chunk::from(pattern::bytes(self.flow.written, length));
        let taken: usize = self.app().send_chunk(&mut chunk, SendFlags::PUSH)?;
        assert_eq!(chunk.len(), length - taken, "the chunk did not advance");
        self.flow.written += taken as u64;
        Ok(taken)
    }

    /// Receives once, at most `length` bytes, which must continue the pattern.
    #[track_caller]
    pub fn try_read(&mut self, length: usize) -> Result<usize, Error> {
        let mut buffer: Vec<u8> = vec![0; length];
        let count: usize = self.app().receive(&mut buffer)?;
        if buffer[..count] != *pattern::bytes(self.flow.read, count) {
            self.fail("the app read bytes that the peer did not send");
        }
        self.flow.read += count as u64;
        Ok(count)
    }

    /// Receives all that there is, which must continue the pattern; returns how much it was.
    #[track_caller]
    pub fn read(&mut self) -> usize {
        let mut total: usize = 0;
        while let Ok(count @ 1..) = self.try_read(pattern::PERIOD) {
            total += count;
        }
        total
    }

    /// Closes the app's direction.
    #[track_caller]
    pub fn close(&mut self) {
        self.app().close().expect("cannot close");
    }

    /// Changes the connection's options.
    #[track_caller]
    pub fn set_options(&mut self, change: impl FnOnce(&mut tcp::Options)) {
        let mut options: tcp::Options = self.app().options().clone();
        change(&mut options);
        self.app().set_options(options).expect("bad options");
    }

    /// The connection's status.
    #[track_caller]
    pub fn status(&mut self) -> Status {
        self.poll();
        self.app().status()
    }

    /// The connection's state.
    #[track_caller]
    pub fn state(&mut self) -> State {
        self.poll();
        self.app().state()
    }

    /// The retransmission timeout.
    #[track_caller]
    pub fn rto(&mut self) -> Duration {
        self.status().rto
    }

    /// Takes the waiting reports.
    #[track_caller]
    pub fn reports(&mut self) -> Vec<Report> {
        std::iter::from_fn(|| self.app().next_report())
            .take(100)
            .collect()
    }

    /// Takes the readiness that events have announced for the connection.
    pub fn ready(&mut self) -> Ready {
        self.poll();
        std::mem::take(&mut self.flow.ready)
    }

    /// Takes the count of events that have announced a connection to accept.
    pub fn acceptable(&mut self) -> usize {
        self.poll();
        std::mem::take(&mut self.acceptable)
    }

    /// How many connections the stack has in `state`.
    pub fn count(&self, state: State) -> usize {
        let counts = self.stack.connections().filter(|entry| entry.0 == state);
        counts.map(|(_, count)| count).sum()
    }

    /// The value of the stack's counter, or count of drops, that has this name.
    #[track_caller]
    pub fn counter(&self, name: &str) -> u64 {
        let mut all = self.stack.counters().chain(self.stack.drops());
        match all.find(|entry| entry.0 == name) {
            Some((_, count)) => count,
            None => self.fail(&format!("there is no counter called {name}")),
        }
    }

    /// The bytes of the stack's budget that are in use.
    pub fn memory(&self) -> usize {
        self.stack.memory().used
    }

    pub(super) fn collect_events(&mut self) {
        while let Some(event) = self.stack.next_event() {
            match event {
                Event::Socket(id, ready) => self.note_ready(id, ready),
                Event::Acceptable(_) => self.acceptable += 1,
                _ => (),
            }
        }
    }

    fn note_ready(&mut self, id: SocketId, ready: Ready) {
        let mut flows = std::iter::once(&mut self.flow).chain(&mut self.other_flows);
        if let Some(flow) = flows.find(|flow| flow.socket == Some(id)) {
            flow.ready.readable |= ready.readable;
            flow.ready.writable |= ready.writable;
            flow.ready.report |= ready.report;
            flow.ready.hang_up |= ready.hang_up;
        }
    }
}
