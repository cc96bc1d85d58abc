//! The byte stream under a connection.

use crate::message::Request;
use crate::route::Override;
use core::net::IpAddr;
use eyot_net::tcp::SendFlags;
use eyot_net::{Chunk, Error};

/// One client's byte stream, such as a TCP socket.
///
/// A call that cannot progress gives [`Error::WouldBlock`], and the owner polls the connection
/// again when it can. That is also how it preempts a client that never pauses. Any other error
/// ends the connection, so the transport is the one to time out a client that does not read.
pub trait Transport {
    /// The next bytes from the client; `None` when it has closed.
    fn receive(&mut self) -> Result<Option<Chunk>, Error>;
    /// Copies some of `bytes` into the send queue; returns how many.
    fn send(&mut self, bytes: &[u8], flags: SendFlags) -> Result<usize, Error>;
    /// Queues some of `chunk` without copying it, and advances it by as much.
    fn send_chunk(&mut self, chunk: &mut Chunk, flags: SendFlags) -> Result<usize, Error>;
    /// Closes our direction, after what is queued.
    fn shutdown(&mut self);
    /// Resets the connection.
    fn abort(&mut self);
    /// Whether the client has yet to acknowledge something.
    fn is_sending(&self) -> bool;
    /// The client's address.
    fn peer(&self) -> IpAddr;
    /// What `request` gets on this stream in place of the site, if anything.
    #[inline(always)]
    fn intercept(&self, _request: &Request<'_>) -> Option<Override> {
        None
    }
}
