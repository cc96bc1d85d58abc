//! Why a call of the kernel failed.

use core::fmt;

/// The result of a call of the kernel.
pub type Result<T, E = Error> = core::result::Result<T, E>;

/// Why a call of the kernel failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// A socket call failed, or the connection ended.
    Network(eyot_net::Error),
    /// A [`timeout`](crate::timeout) ran out.
    Elapsed,
    /// The stream ended before [`read_exact`](crate::TcpStream::read_exact) filled its buffer.
    UnexpectedEnd,
    /// The task was [aborted](crate::JoinHandle::abort).
    Cancelled,
}

impl From<eyot_net::Error> for Error {
    fn from(error: eyot_net::Error) -> Self {
        Self::Network(error)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Network(error) => error.fmt(formatter),
            Self::Elapsed => formatter.write_str("the time limit ran out"),
            Self::UnexpectedEnd => formatter.write_str("the stream ended early"),
            Self::Cancelled => formatter.write_str("the task was aborted"),
        }
    }
}

impl core::error::Error for Error {}
