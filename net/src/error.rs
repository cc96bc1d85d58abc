//! Why a call failed, or a connection ended.

use core::fmt;

/// Why a call failed, or a connection ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The call cannot make progress yet. An event tells when to try again.
    WouldBlock,
    /// The handle names a socket that has been released.
    NoSuchSocket,
    /// The local address and port are taken.
    AddressInUse,
    /// The local address is not one of this host's.
    AddressNotAvailable,
    /// A port is zero, or the remote address is unspecified, broadcast or multicast.
    InvalidAddress,
    /// An option is out of range, or is not allowed by the stack's configuration.
    InvalidOption,
    /// There is no route, or ICMP reported that the peer cannot be reached.
    Unreachable,
    /// The datagram is too long.
    MessageTooLong,
    /// The memory budget is spent.
    OutOfMemory,
    /// The peer refused the connection.
    ConnectionRefused,
    /// The peer reset the connection.
    ConnectionReset,
    /// This end aborted the connection: on request, to shed load, or as its address went away.
    ConnectionAborted,
    /// This end has already closed its direction.
    Closing,
    /// The peer stopped answering.
    TimedOut,
    /// The connection had to use 64-bit sequence numbers, and the handshake did not agree to them.
    ExtensionRefused,
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::WouldBlock => "the call would block",
            Self::NoSuchSocket => "the socket has been released",
            Self::AddressInUse => "the address is in use",
            Self::AddressNotAvailable => "the local address is not one of this host's",
            Self::InvalidAddress => "the port is zero, or the remote address is not unicast",
            Self::InvalidOption => "an option is out of range or switched off",
            Self::Unreachable => "the peer is unreachable",
            Self::MessageTooLong => "the datagram is too long",
            Self::OutOfMemory => "the network memory budget is spent",
            Self::ConnectionRefused => "the peer refused the connection",
            Self::ConnectionReset => "the peer reset the connection",
            Self::ConnectionAborted => "the connection was aborted",
            Self::Closing => "the connection is closed for sending",
            Self::TimedOut => "the peer stopped answering",
            Self::ExtensionRefused => "the peer did not agree to 64-bit sequence numbers",
        })
    }
}

impl core::error::Error for Error {}
