//! What the server asks of the machine, beside a transport.

use crate::message::Status;
use core::time::Duration;

/// The source of the Date field.
pub trait Clock {
    /// The time since 1970. It is read about once a second.
    fn wall_clock(&self) -> Duration;
}

/// Where the access log goes.
pub trait Log {
    /// Takes a line, without a line ending. It must not wait.
    fn log(&mut self, line: &[u8]);
}

/// The server's counters.
pub trait Metrics {
    /// Counts a response.
    fn count_response(&mut self, status: Status);
    /// Counts a connection that the server has given up.
    fn count_drop(&mut self, reason: Dropped);
}

/// All that a protocol layer needs.
pub trait Services: Clock + Log + Metrics {}

impl<T: Clock + Log + Metrics> Services for T {}

/// Why the server gave a connection up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dropped {
    /// No request came.
    Idle,
    /// A request's head or body came too slowly.
    SlowRequest,
    /// The client stopped taking its reply, or stopped answering at all.
    Unresponsive,
    /// A request's body was malformed or too long.
    BadBody,
    /// Its unfinished request or reply was discarded to make room for others.
    Memory,
    /// A trusted balancer began with something other than a PROXY header.
    BadProxyHeader,
}

impl Dropped {
    /// Every reason. A reason cast to `usize` is its place here.
    pub const ALL: &[Self] = &[
        Self::Idle,
        Self::SlowRequest,
        Self::Unresponsive,
        Self::BadBody,
        Self::Memory,
        Self::BadProxyHeader,
    ];

    /// The reason's label in the metrics.
    pub fn label(self) -> &'static str {
        match self {
            Self::Idle => "idle",
            Self::SlowRequest => "slow_request",
            Self::Unresponsive => "stalled",
            Self::BadBody => "bad_body",
            Self::Memory => "memory",
            Self::BadProxyHeader => "bad_proxy_header",
        }
    }
}
