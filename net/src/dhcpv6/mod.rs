//! A DHCPv6 client (RFC 8415) that leases one address.

mod client;
mod lease;
mod message;

pub(crate) use client::Client;

const SERVER_PORT: u16 = 547;
pub(crate) const CLIENT_PORT: u16 = 546;
