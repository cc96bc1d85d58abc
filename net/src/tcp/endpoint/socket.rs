//! The user's side of a connection (RFC 9293 §3.9.1).

use super::connections::Connections;
use crate::buffer::Pool;
use crate::tcp::config::Options;
use crate::tcp::connection::Tcb;
use crate::tcp::shared::Shared;
use crate::tcp::status::{Report, SendFlags, SocketId, State, Status};
use crate::{Chunk, Error};
use core::net::{IpAddr, SocketAddr};

const LIFETIME: &str = "a connection lives until it is released";

/// A connection, borrowed from its stack.
///
/// No call blocks or sends. One that cannot go on gives [`Error::WouldBlock`], and an event says
/// when to try again; what a call queues leaves at the next poll.
pub struct Socket<'a> {
    index: u32,
    connections: &'a mut Connections,
    shared: &'a mut Shared,
    allows_routes: bool,
}

impl<'a> Socket<'a> {
    #[inline]
    pub(super) fn new(
        id: SocketId,
        connections: &'a mut Connections,
        shared: &'a mut Shared,
        allows_routes: bool,
    ) -> Result<Self, Error> {
        if !connections.table.is_valid(id) {
            return Err(Error::NoSuchSocket);
        }
        Ok(Self {
            index: id.index,
            connections,
            shared,
            allows_routes,
        })
    }
}

impl Socket<'_> {
    /// Queues a copy of as much of `bytes` as there is room for, and returns how much.
    ///
    /// Data may be queued before the handshake is complete.
    #[inline]
    pub fn send(&mut self, bytes: &[u8], flags: SendFlags) -> Result<usize, Error> {
        let (tcb, pool) = self.parts();
        let outcome: Result<usize, Error> = tcb.send(bytes, flags, pool);
        self.after_send(outcome)
    }

    /// Like [`send`](Self::send), but without a copy. `chunk` is left with what was not taken.
    #[inline]
    pub fn send_chunk(&mut self, chunk: &mut Chunk, flags: SendFlags) -> Result<usize, Error> {
        let (tcb, pool) = self.parts();
        let outcome: Result<usize, Error> = tcb.send_chunk(chunk, flags, pool);
        self.after_send(outcome)
    }

    #[inline]
    fn after_send(&mut self, outcome: Result<usize, Error>) -> Result<usize, Error> {
        self.connections.schedule_output(self.index);
        if outcome == Err(Error::OutOfMemory) {
            self.connections.await_memory(self.index);
            return Err(Error::WouldBlock);
        }
        outcome
    }

    /// Copies received data into `buffer`. Zero means that the peer has closed.
    pub fn receive(&mut self, buffer: &mut [u8]) -> Result<usize, Error> {
        let length: usize = self.parts().0.receive(buffer)?;
        self.connections.schedule_output(self.index);
        Ok(length)
    }

    /// Takes the next piece of received data without a copy. `None` means that the peer has closed.
    #[inline]
    pub fn receive_chunk(&mut self) -> Result<Option<Chunk>, Error> {
        let chunk: Option<Chunk> = self.parts().0.receive_chunk()?;
        self.connections.schedule_output(self.index);
        Ok(chunk)
    }

    /// Sends a FIN after the queued data. Receiving goes on until the peer closes too.
    pub fn close(&mut self) -> Result<(), Error> {
        (self.connections.update(self.index, self.shared, Tcb::close)).expect(LIFETIME)
    }

    /// Ends receiving. What is unread and what still arrives is acknowledged and discarded, so the
    /// peer can finish sending. The peer is not told.
    #[doc(alias = "SHUT_RD")]
    pub fn close_read(&mut self) {
        (self.connections).update(self.index, self.shared, |tcb, _| tcb.close_read());
    }

    /// Counts the connection against `client` in place of its peer, as a proxy may ask.
    ///
    /// # Errors
    /// [`Error::ConnectionAborted`] if `client` is at [its limit](crate::tcp::Config::connections_per_address).
    /// The connection is then reset.
    pub fn count_as(&mut self, client: IpAddr) -> Result<(), Error> {
        (self.connections.count_as(self.index, client, self.shared))
            .then_some(())
            .ok_or(Error::ConnectionAborted)
    }

    /// Resets the connection, and discards its data in both directions.
    pub fn abort(&mut self) {
        self.connections.abort(self.index, self.shared);
    }

    /// Discards the data that has not been sent yet, and returns how much that was (FLUSH).
    pub fn discard_unsent(&mut self) -> usize {
        self.connections.schedule_output(self.index);
        self.parts().0.discard_unsent()
    }

    /// Gives up the handle, as every connection's user must in the end.
    ///
    /// The stack closes the connection and still delivers what is queued. If received data is
    /// unread, or more arrives, it resets the connection instead.
    pub fn release(self) {
        self.connections.release(self.index, self.shared);
    }

    /// Where the connection stands.
    pub fn state(&self) -> State {
        let tcb: &Tcb = self.tcb();
        match tcb.state() {
            // A reset or a new connection may have ended the wait early.
            State::TimeWait if !self.connections.time_wait.holds(&tcb.tuple) => State::Closed,
            state => state,
        }
    }

    /// Why the connection ended, unless it closed in good order.
    pub fn error(&self) -> Option<Error> {
        self.tcb().error()
    }

    /// A snapshot of the connection.
    pub fn status(&self) -> Status {
        Status {
            state: self.state(),
            ..self.tcb().status()
        }
    }

    /// Our address and port.
    pub fn local(&self) -> SocketAddr {
        self.tcb().tuple.local_socket()
    }

    /// The peer's address and port.
    pub fn remote(&self) -> SocketAddr {
        self.tcb().tuple.remote_socket()
    }

    /// Whether receiving would give anything but [`Error::WouldBlock`].
    pub fn is_readable(&self) -> bool {
        self.tcb().check_readable() != Err(Error::WouldBlock)
    }

    /// The bytes that the peer has yet to acknowledge, sent or not. A FIN counts as one.
    pub fn queued(&self) -> u64 {
        self.tcb().queued()
    }

    /// The connection's options.
    pub fn options(&self) -> &Options {
        self.tcb().options()
    }

    /// Changes the options. Those that the handshake reads have no effect after it.
    pub fn set_options(&mut self, options: Options) -> Result<(), Error> {
        options.check(self.allows_routes)?;
        (self.connections).update(self.index, self.shared, |tcb, _| tcb.set_options(options));
        Ok(())
    }

    /// Takes the next report. Only the latest of each kind is kept.
    pub fn next_report(&mut self) -> Option<Report> {
        self.parts().0.events.next_report()
    }

    #[inline]
    fn tcb(&self) -> &Tcb {
        self.connections.table.get(self.index).expect(LIFETIME)
    }

    #[inline]
    fn parts(&mut self) -> (&mut Tcb, &Pool) {
        let tcb: Option<&mut Tcb> = self.connections.table.get_mut(self.index);
        (tcb.expect(LIFETIME), &self.shared.pool)
    }
}
