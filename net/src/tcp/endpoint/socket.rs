//! The user's side of a connection (RFC 9293 §3.9.1).

use super::Tcp;
use crate::tcp::config::Options;
use crate::tcp::connection::Connection;
use crate::tcp::host::Host;
use crate::tcp::status::{Report, SendFlags, SocketId, State, Status};
use crate::{Chunk, Error};
use alloc::rc::Rc;
use core::net::SocketAddr;

/// A connection, borrowed from its stack.
///
/// No call blocks or sends. One that cannot go on gives [`Error::WouldBlock`], and an event says
/// when to try again; what a call queues leaves at the next poll.
pub struct Socket<'a> {
    tcp: &'a mut Tcp,
    index: u32,
}

impl Tcp {
    #[inline]
    pub fn socket(&mut self, id: SocketId) -> Result<Socket<'_>, Error> {
        let is_valid: bool = self.table.is_valid(id);
        is_valid
            .then_some(Socket {
                tcp: self,
                index: id.index,
            })
            .ok_or(Error::NoSuchSocket)
    }
}

impl Socket<'_> {
    /// Queues a copy of as much of `bytes` as there is room for, and returns how much.
    ///
    /// Data may be queued before the handshake is complete.
    #[inline]
    pub fn send(&mut self, bytes: &[u8], flags: SendFlags) -> Result<usize, Error> {
        let (connection, host) = self.parts();
        let outcome: Result<usize, Error> = connection.send(bytes, flags, &host.pool);
        self.after_send(outcome)
    }

    /// Like [`send`](Self::send), but without a copy. `chunk` is left with what was not taken.
    #[inline]
    pub fn send_chunk(&mut self, chunk: &mut Chunk, flags: SendFlags) -> Result<usize, Error> {
        let (connection, host) = self.parts();
        let outcome: Result<usize, Error> = connection.send_chunk(chunk, flags, &host.pool);
        self.after_send(outcome)
    }

    #[inline]
    fn after_send(&mut self, outcome: Result<usize, Error>) -> Result<usize, Error> {
        self.tcp.schedule_output(self.index);
        if outcome == Err(Error::OutOfMemory) {
            self.tcp.await_memory(self.index);
            return Err(Error::WouldBlock);
        }
        outcome
    }

    /// Copies received data into `buffer`. Zero means that the peer has closed.
    pub fn receive(&mut self, buffer: &mut [u8]) -> Result<usize, Error> {
        let length: usize = self.parts().0.receive(buffer)?;
        self.tcp.schedule_output(self.index);
        Ok(length)
    }

    /// Takes the next piece of received data without a copy. `None` means that the peer has closed.
    #[inline]
    pub fn receive_chunk(&mut self) -> Result<Option<Chunk>, Error> {
        let chunk: Option<Chunk> = self.parts().0.receive_chunk()?;
        self.tcp.schedule_output(self.index);
        Ok(chunk)
    }

    /// Sends a FIN after the queued data. Receiving goes on until the peer closes too.
    pub fn close(&mut self) -> Result<(), Error> {
        let (connection, host) = self.parts();
        let outcome: Result<(), Error> = connection.close(host);
        self.tcp.after_event(self.index);
        outcome
    }

    /// Resets the connection, and discards its data in both directions.
    pub fn abort(&mut self) {
        self.tcp.with_connection(self.index, |connection, host| {
            connection.abort(Error::ConnectionAborted, host)
        });
    }

    /// Discards the data that has not been sent yet, and returns how much that was (FLUSH).
    pub fn discard_unsent(&mut self) -> usize {
        self.tcp.schedule_output(self.index);
        self.parts().0.discard_unsent()
    }

    /// Gives up the handle, as every connection's user must in the end.
    ///
    /// The stack closes the connection and still delivers what is queued. If received data is
    /// unread, or more arrives, it resets the connection instead.
    pub fn release(self) {
        self.tcp.table.revoke(self.index);
        self.tcp.with_connection(self.index, Connection::release);
    }

    /// Where the connection stands.
    pub fn state(&self) -> State {
        let connection: &Connection = self.connection();
        match connection.state {
            // A reset or a new connection may have ended the wait early.
            State::TimeWait if !self.tcp.time_wait.holds(&connection.tuple) => State::Closed,
            state => state,
        }
    }

    /// Why the connection ended, unless it closed in good order.
    pub fn error(&self) -> Option<Error> {
        self.connection().news.error
    }

    /// A snapshot of the connection.
    pub fn status(&self) -> Status {
        Status {
            state: self.state(),
            ..self.connection().status(&self.tcp.host)
        }
    }

    /// Our address and port.
    pub fn local(&self) -> SocketAddr {
        self.connection().tuple.local_socket()
    }

    /// The peer's address and port.
    pub fn remote(&self) -> SocketAddr {
        self.connection().tuple.remote_socket()
    }

    /// Whether receiving would give anything but [`Error::WouldBlock`].
    pub fn is_readable(&self) -> bool {
        self.connection().check_readable() != Err(Error::WouldBlock)
    }

    /// The bytes that the peer has yet to acknowledge, sent or not. A FIN counts as one.
    pub fn queued(&self) -> u64 {
        self.connection().queued()
    }

    /// The connection's options.
    pub fn options(&self) -> &Options {
        &self.connection().options
    }

    /// Changes the options. Those that the handshake reads have no effect after it.
    pub fn set_options(&mut self, options: Options) -> Result<(), Error> {
        self.tcp.check(&options)?;
        self.tcp.with_connection(self.index, |connection, _| {
            connection.options = Rc::new(options);
            connection.update_mss();
        });
        Ok(())
    }

    /// Takes the next report. Only the latest of each kind is kept.
    pub fn next_report(&mut self) -> Option<Report> {
        self.parts().0.news.next_report()
    }

    #[inline]
    fn connection(&self) -> &Connection {
        self.tcp
            .table
            .get(self.index)
            .expect("a connection lives until it is released")
    }

    #[inline]
    fn parts(&mut self) -> (&mut Connection, &mut Host) {
        let connection: Option<&mut Connection> = self.tcp.table.get_mut(self.index);
        (
            connection.expect("a connection lives until it is released"),
            &mut self.tcp.host,
        )
    }
}
