//! HTTP/1.0 and 1.1 (RFC 9112).

mod body;
mod connection;
mod encode;
mod head;
mod pending;
mod server;

pub use body::MAX_BODY;
pub use connection::{Connection, Wait};
pub use head::{MAX_FIELDS, MAX_HEAD};
pub use server::Server;
