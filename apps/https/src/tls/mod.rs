//! TLS 1.3 and 1.2, by rustls and aws-lc.

mod certificates;
mod config;
mod handshake;
mod handshakes;
mod outcome;
mod session;
mod tickets;

pub use certificates::Certificates;
pub use config::provider;

pub(crate) use certificates::certified_key;
pub(crate) use config::server_config;
pub(crate) use handshake::handshake;
pub(crate) use handshakes::Handshakes;
pub(crate) use outcome::{Outcome, register_metrics};
pub(crate) use session::{MAX_RECORD, Session};
