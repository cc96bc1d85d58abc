//! IPv6 (RFC 8200), with ICMPv6, neighbour discovery, autoconfiguration and MLD.

mod addresses;
mod advertisements;
mod discovery;
pub(crate) mod extensions;
pub(crate) mod header;
mod host;
pub(crate) mod icmp;
mod listeners;
mod routes;

pub(crate) use header::Header;
pub(crate) use host::Host;

/// RFC 8200 §5.
pub(crate) const MIN_MTU: u16 = 1280;
