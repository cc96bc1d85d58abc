//! HTTP (RFC 9110) for a packed site, with no I/O and no clock of its own.
//!
//! | Module | Job |
//! |---|---|
//! | `message` | A [`Request`] and a [`Response`] as values, whichever protocol carries them |
//! | `route` | The [`Router`], a function from the one to the other |
//! | `http1` | HTTP/1.0 and 1.1 (RFC 9112): a [`Connection`] reads and writes them on a [`Transport`] |
//! | `appliance` | The one module that calls the kernel |
//!
//! Where the RFCs leave room, it does what nginx does.
//!
//! This library is internal to the appliance, and may change in any release.

#![no_std]
#![forbid(unsafe_code)]
#![warn(missing_docs)]

extern crate alloc;

mod access_log;
pub mod appliance;
mod buffer;
mod http1;
mod message;
mod proxy;
mod route;
mod services;
mod transport;

pub use buffer::{Buffer, Piece};
pub use http1::{Connection, MAX_BODY, MAX_FIELDS, MAX_HEAD, Server, Wait};
pub use message::{Body, FieldList, Fields, Method, Request, Response, Status};
pub use proxy::{ProxyHeader, ProxyReader, is_trusted_proxy};
pub use route::{NoFallback, Override, Router, Scratch};
pub use services::{Clock, Dropped, Log, Metrics, Services};
pub use transport::Transport;
