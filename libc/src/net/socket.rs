//! What stream and datagram sockets have in common.

use super::address::Family;
use super::options::SocketOptions;
use crate::errno::{Errno, Result};
use core::ffi::c_int;
use core::net::SocketAddr;

pub struct Received {
    /// The length of the whole message, which may be more than was copied.
    pub length: usize,
    pub sender: Option<SocketAddr>,
}

/// No method waits for a peer: one that would have to gives `EAGAIN` or `EINPROGRESS`.
pub trait Socket {
    fn family(&self) -> Family;
    fn options(&self) -> SocketOptions;
    fn set_options(&self, options: SocketOptions) -> Result<()>;
    fn bind(&self, address: SocketAddr) -> Result<()>;
    fn connect(&self, address: SocketAddr) -> Result<()>;
    fn shutdown(&self, how: c_int) -> Result<()>;
    fn local_address(&self) -> SocketAddr;
    fn peer_address(&self) -> Result<SocketAddr>;
    /// An error is reported once.
    fn take_error(&self) -> Option<Errno>;
    /// With `peeks`, what is copied is received again.
    fn receive(&self, buffer: &mut [u8], peeks: bool) -> Result<Received>;
}
