//! Async sockets.

mod announce;
mod embedded;
mod layer;
mod listener;
mod options;
mod raw;
mod stream;
mod udp;
mod waiters;

#[doc(hidden)]
pub use announce::is_routable;
pub use eyot_net::tcp::{Congestion, Extension, KeepAlive, Options, Report, State, Status};
pub use eyot_net::{Datagram, Error as NetworkError, IcmpError, SourceRoute};
pub use listener::TcpListener;
pub use options::default_options;
#[doc(hidden)]
pub use raw::{announce_listening, hold_stop, observe_events, resume_count, with_stack};
#[doc(hidden)]
pub use stream::Readiness;
pub use stream::TcpStream;
pub use udp::UdpSocket;

pub(crate) use layer::{SocketLayer, start, with};
pub(crate) use listener::stop_listening;

use alloc::vec::Vec;
use core::net::IpAddr;

/// The guest's addresses at this moment, IPv4 first.
pub fn addresses() -> Vec<IpAddr> {
    with(|layer| layer.stack.addresses().map(|address| address.ip).collect())
}

/// Whether the app holds no connection, and the peers have acknowledged all that it sent.
pub(crate) fn is_drained() -> bool {
    with(|layer| layer.streams == 0) && is_acknowledged()
}

/// Whether every connection is closed on our side, and its peer has acknowledged that.
#[doc(hidden)]
pub fn is_acknowledged() -> bool {
    let is_acknowledged = |(state, count): (State, usize)| {
        use State::{CloseWait, Closing, Established, FinWait1, LastAck};
        count == 0
            || !matches!(
                state,
                Established | CloseWait | FinWait1 | Closing | LastAck
            )
    };
    with(|layer| layer.stack.connections().all(is_acknowledged))
}

/// Resets connections, so that no peer waits for the rest of a reply. Says whether none is left.
pub(crate) fn abort_connections() -> bool {
    with(|layer| layer.stack.abort_connections())
}
