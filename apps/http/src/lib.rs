//! HTTP/1.1 (RFC 9110, 9112) for a packed site, with no I/O and no clock of its own.
//!
//! One [`Server`] holds what is shared. Each [`Connection`] is a small state machine, polled with
//! the time and with a [`Host`] that stands for its socket. Where the RFCs leave room, it does
//! what nginx does.
//!
//! This library is internal to the appliance, and may change in any release.

#![no_std]
#![forbid(unsafe_code)]
#![warn(missing_docs)]

extern crate alloc;

mod access_log;
mod body;
mod buffer;
mod conditions;
mod connection;
mod fields;
mod host;
mod negotiate;
mod preamble;
mod range;
mod reply;
mod request;
mod route;
mod server;
mod stash;
mod status;
mod target;

pub use connection::{Connection, Wait};
pub use host::{Dropped, Host};
pub use server::{NoFallback, Server};
pub use status::Status;
