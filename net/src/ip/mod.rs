//! What IPv4 and IPv6 share: the interface, output, reassembly and ICMP errors.

mod datagram;
mod errors;
mod interface;
mod output;
mod path;
mod reassembly;
mod segments;

pub use interface::Address;

pub(crate) use datagram::{Datagram, Envelope, ICMP, ICMPV6, Quote, TCP, UDP};
pub(crate) use errors::{Icmp, Problem};
pub(crate) use interface::Interface;
pub(crate) use output::Part;
pub(crate) use reassembly::{Fragment, Joined, Reassembly};
pub(crate) use segments::Segments;
