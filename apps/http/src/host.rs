//! What a connection asks of the world outside it.

use crate::Status;
use core::net::IpAddr;
use core::time::Duration;
use eyot_net::tcp::SendFlags;
use eyot_net::{Chunk, Error};

/// One connection's socket, and the services around it.
///
/// A call that cannot progress gives [`Error::WouldBlock`], and the host polls the connection
/// again when it can. That is also how a host ends the turn of a client that never pauses. Any
/// other error ends the connection, so the host is the one to time out a client that does not read.
pub trait Host {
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
    /// Whether the server is stopping. The host polls every connection when it begins to.
    fn is_stopping(&self) -> bool;
    /// The time since 1970. It is read about once a second.
    fn wall_clock(&self) -> Duration;
    /// Takes a line of the access log, without a line ending. It must not wait.
    fn log(&mut self, line: &[u8]);
    /// Counts a reply.
    fn count_reply(&mut self, status: Status);
    /// Counts a connection that the server has given up.
    fn count_drop(&mut self, reason: Dropped);
}

/// Why the server gave a connection up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dropped {
    /// No request came.
    Idle,
    /// A request's head or body came too slowly.
    SlowRequest,
    /// The client stopped taking its reply, or stopped answering at all.
    Stalled,
    /// A request's body was malformed or too long.
    BadBody,
    /// Its unfinished request or reply was discarded to make room for others.
    Memory,
}

impl Dropped {
    /// Every reason. A reason cast to `usize` is its place here.
    pub const ALL: &[Self] = &[
        Self::Idle,
        Self::SlowRequest,
        Self::Stalled,
        Self::BadBody,
        Self::Memory,
    ];

    /// The reason's label in the metrics.
    pub fn label(self) -> &'static str {
        match self {
            Self::Idle => "idle",
            Self::SlowRequest => "slow_request",
            Self::Stalled => "stalled",
            Self::BadBody => "bad_body",
            Self::Memory => "memory",
        }
    }
}
