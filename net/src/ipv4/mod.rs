//! IPv4 (RFC 791, RFC 1122): its header and options, and our address and routes.

mod addressing;
pub(crate) mod header;
pub(crate) mod options;

pub(crate) use addressing::{Binding, Ipv4Addressing, Route, is_unicast};
pub(crate) use header::Header;

/// RFC 791 §3.1: what every host must take. It also leaves TCP room for all its options.
pub(crate) const MIN_MTU: u16 = 576;
