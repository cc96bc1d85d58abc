//! What the messages of ICMP and ICMPv6 have in common.

use crate::datagram::QuotedPacket;
use crate::{IcmpError, ipv4, ipv6};

/// A received message whose checksum is right.
pub(crate) enum IcmpMessage<'a> {
    EchoRequest {
        reply_type: u8,
    },
    /// An error, and the start of the datagram that caused it.
    Error(IcmpError, &'a [u8]),
    /// Any other informational message of ICMPv6, such as those of NDP and MLD, by its type.
    Informational(u8),
}

/// Reads the start of a datagram of either version.
#[cold]
pub(crate) fn parse_quote(packet: &[u8]) -> Option<QuotedPacket<'_>> {
    match packet.first()? >> 4 {
        4 => ipv4::header::quote(packet),
        6 => ipv6::extensions::quote(packet),
        _ => None,
    }
}
