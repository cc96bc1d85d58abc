//! TCP (RFC 9293).

mod config;
mod status;

pub use config::{Config, Congestion, Extension, KeepAlive, Options};
pub use status::{ListenerId, Ready, Report, SendFlags, SocketId, State, Status};
