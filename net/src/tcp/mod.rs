//! TCP (RFC 9293), with modern loss recovery and congestion control.
//!
//! Connections come from [`Stack::accept`](crate::Stack::accept) and
//! [`Stack::connect`](crate::Stack::connect), and are used through a [`Socket`].
//!
//! To read the source, follow a segment: `wire` checks its bytes, `endpoint` finds its TCB, and
//! `connection::input` takes the steps of RFC 9293 §3.10.7.4. Its data goes to the `receiver`, and
//! its acknowledgment to the `sender`, whose `recovery` drives `congestion`. `connection::output`
//! then decides what to send.

mod clock;
mod config;
mod congestion;
mod connection;
mod counters;
mod ecn;
mod endpoint;
mod events;
mod extension;
mod fast_open;
mod features;
mod path_mtu;
mod peers;
mod position;
mod ranges;
mod receiver;
mod recovery;
mod replies;
mod sack;
mod segment;
mod sender;
mod shared;
mod status;
mod timestamps;
mod tuple;
mod wire;

pub use config::{Config, Congestion, Extension, KeepAlive, Options};
pub use endpoint::Socket;
pub(crate) use endpoint::Tcp;
pub use status::{ListenerId, Ready, Report, SendFlags, SocketId, State, Status};
