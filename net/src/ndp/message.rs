//! The format of NDP's messages and options (RFC 4861 §4).

use crate::datagram::{HeaderFields, ICMPV6, IpDatagram};
use crate::link::Mac;
use crate::statistics::Reason;
use core::net::{IpAddr, Ipv6Addr};

pub(super) const ROUTER_SOLICITATION: u8 = 133;
pub(crate) const ROUTER_ADVERTISEMENT: u8 = 134;
pub(crate) const NEIGHBOUR_SOLICITATION: u8 = 135;
pub(crate) const NEIGHBOUR_ADVERTISEMENT: u8 = 136;

pub(super) const SOURCE_MAC: u8 = 1;
pub(super) const TARGET_MAC: u8 = 2;

/// Only a sender on the link can have a packet arrive with this hop limit.
const HOP_LIMIT: u8 = 255;

/// A message that came from the link.
pub(super) struct NdpMessage<'a> {
    pub source: Ipv6Addr,
    pub destination: Ipv6Addr,
    bytes: &'a [u8],
}

impl<'a> NdpMessage<'a> {
    /// Fragments could hide a message from a switch's filter, so they are refused (RFC 6980).
    pub fn parse(datagram: &IpDatagram<'a>, fragmented: bool) -> Result<Self, Reason> {
        match (datagram.source, datagram.destination, datagram.payload) {
            (IpAddr::V6(source), IpAddr::V6(destination), bytes @ [_, 0, ..])
                if datagram.hop_limit == HOP_LIMIT && !fragmented =>
            {
                Ok(Self {
                    source,
                    destination,
                    bytes,
                })
            }
            _ => Err(Reason::DiscoveryInvalid),
        }
    }

    /// The fixed info of the message, and its options if they are all well formed.
    pub fn split<const FIXED: usize>(&self) -> Result<(&'a [u8; FIXED], NdpOptions<'a>), Reason> {
        let (fixed, rest) = self
            .bytes
            .split_first_chunk()
            .ok_or(Reason::DiscoveryInvalid)?;
        let mut unread: NdpOptions<'a> = NdpOptions(rest);
        while unread.next().is_some() {}
        match unread.0 {
            [] => Ok((fixed, NdpOptions(rest))),
            _ => Err(Reason::DiscoveryInvalid),
        }
    }
}

/// Yields each option whole, with its type and length.
#[derive(Clone)]
pub(super) struct NdpOptions<'a>(&'a [u8]);

impl<'a> Iterator for NdpOptions<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        let units: u8 = *self.0.get(1).filter(|&&units| units > 0)?;
        self.0.split_off(..usize::from(units) * 8)
    }
}

impl NdpOptions<'_> {
    /// The Ethernet address in the option of type `kind`.
    pub fn mac(mut self, kind: u8) -> Result<Option<Mac>, Reason> {
        let Some(option) = self.find(|option| option[0] == kind) else {
            return Ok(None);
        };
        match option[2..].try_into().map(Mac) {
            Ok(mac) if !mac.is_group() => Ok(Some(mac)),
            _ => Err(Reason::DiscoveryInvalid),
        }
    }
}

pub(super) fn header_fields(source: Ipv6Addr, destination: Ipv6Addr) -> HeaderFields<'static> {
    HeaderFields {
        hop_limit: HOP_LIMIT,
        ..HeaderFields::new(source.into(), destination.into(), ICMPV6)
    }
}

pub(super) fn mac_option(kind: u8, mac: Mac) -> [u8; 8] {
    let [a, b, c, d, e, f] = mac.0;
    [kind, 1, a, b, c, d, e, f]
}

/// Whether a message from a `source` that is no peer's belongs to DAD: a probe comes from no
/// address, and its answer from the duplicate one.
pub(crate) fn is_dad_message(source: Ipv6Addr, message: &[u8]) -> bool {
    match message.first() {
        Some(&NEIGHBOUR_SOLICITATION) => source.is_unspecified(),
        Some(&NEIGHBOUR_ADVERTISEMENT) => message.get(8..24) == Some(&source.octets()),
        _ => false,
    }
}
