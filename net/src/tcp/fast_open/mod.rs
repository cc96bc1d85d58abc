//! TCP Fast Open (TFO, RFC 7413): a client that shows a cookie may put its request in the SYN, and
//! the server may reply before the handshake ends. `connection::opening` takes the steps.

mod client;
mod server;

pub(super) use client::{CookieCache, SynPlan};
pub(super) use server::{PendingLimit, ServerCookie, Validity, validate};
