//! IPv6 (RFC 8200): its headers, and our addresses and routes.

pub(crate) mod addresses;
mod addressing;
pub(crate) mod extensions;
pub(crate) mod header;
mod routes;

pub(crate) use addressing::Ipv6Addressing;
pub(crate) use header::Header;

/// RFC 8200 §5.
pub(crate) const MIN_MTU: u16 = 1280;
