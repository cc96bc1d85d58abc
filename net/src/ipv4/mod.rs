//! IPv4 (RFC 791, RFC 1122), with ARP and ICMP.

mod arp;
pub(crate) mod header;
mod host;
pub(crate) mod icmp;
pub(crate) mod options;

pub(crate) use header::Header;
pub(crate) use host::{Binding, Host, Route, is_unicast};

/// RFC 791 §3.1: what every host must take. It also leaves TCP room for all its options.
pub(crate) const MIN_MTU: u16 = 576;
