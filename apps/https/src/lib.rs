//! The HTTP appliance, with TLS and HTTP/2. `eyot-http` decides what each request gets.
//!
//! | Module | Job |
//! |---|---|
//! | `app` | The start, and what all connections share |
//! | `accept` | From a new connection to the protocol that it speaks |
//! | `client` | The task of an established connection |
//! | `link` | A client's byte stream, with or without TLS |
//! | `port` | What a port answers in place of the site |
//! | `tls` | Certificates, handshakes and records, by rustls |
//! | `acme` | Gets and renews certificates |
//! | `challenges` | The answers that an ACME server validates |
//! | `http2` | HTTP/2 (RFC 9113) by `h2`, with no I/O and no clock of its own |
//! | `memory` | Keeps rustls and `h2` from exhausting the heap |
//! | `guest` | What only an image has: aws-lc and the C library |
//!
//! This library is internal to the appliance, and may change in any release.

#![deny(unsafe_code)]

mod accept;
mod acme;
mod app;
pub mod challenges;
mod client;
pub mod guest;
pub mod http2;
mod link;
mod memory;
mod port;
pub mod tls;

pub use app::{App, run};
pub use memory::Allocator;
