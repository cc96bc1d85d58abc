//! What IPv4 and IPv6 share: routing, output, fragments and path MTUs.

mod layer;
mod output;
mod path_mtu;
mod reassembly;

pub(crate) use layer::IpLayer;
pub(crate) use output::Message;
