//! What a connected stream socket stands on.

use crate::errno::{Errno, Result};
use crate::file::Events;
use core::net::SocketAddr;
use core::task::Poll;
use eyot_kernel::net::Options;

#[derive(Clone, Copy)]
pub struct Addresses {
    pub local: SocketAddr,
    pub peer: SocketAddr,
}

pub trait Connection {
    fn addresses(&self) -> Addresses;
    /// Is ready once the handshake has ended, either way. It aborts one that ICMP has reported on.
    fn poll_handshake(&self) -> Poll<()> {
        Poll::Ready(())
    }
    /// All but `ERR`, which the socket adds until it has reported the error.
    fn readiness(&self) -> Events;
    /// Why it ended, unless that was in good order.
    fn error(&self) -> Option<Errno>;
    fn read(&self, buffer: &mut [u8], peeks: bool) -> Result<usize>;
    fn available(&self) -> usize;
    fn write(&self, bytes: &[u8]) -> Result<usize>;
    fn close_write(&self);
    fn abort(&self);
    fn set_options(&self, _options: Options) -> Result<()> {
        Ok(())
    }
}
