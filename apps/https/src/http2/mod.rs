//! HTTP/2 (RFC 9113). `h2` does the framing, HPACK and flow control; this adds the limits and the
//! timeouts, and has `eyot-http` answer each request.

mod connection;
mod incident;
mod message;
mod pipe;
mod stream;
mod streams;

pub use connection::Connection;
pub(crate) use incident::register_metrics;

pub(crate) const ALPN: &[u8] = b"h2";
/// No HTTP/1.1 request starts so (RFC 9113 §3.4).
pub(crate) const PREFACE_START: &[u8] = b"PRI * HTTP/2.0";
