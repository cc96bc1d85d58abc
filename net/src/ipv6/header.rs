//! The fixed IPv6 header (RFC 8200 §3).

use crate::datagram::{HeaderFields, IpDatagram};
use crate::field::{Fields, put};
use crate::statistics::Reason;
use core::net::{IpAddr, Ipv6Addr};

pub(crate) const LENGTH: usize = 40;
pub(crate) const NEXT_HEADER_OFFSET: usize = 6;

/// A packet whose version and length are right.
#[derive(Clone, Copy)]
pub(crate) struct Header<'a> {
    fixed: &'a [u8; LENGTH],
    /// The packet without the link's padding.
    pub packet: &'a [u8],
}

impl<'a> Header<'a> {
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Reason> {
        let fixed: &[u8; LENGTH] = bytes.first_chunk().ok_or(Reason::IpMalformed)?;
        match bytes.get(..LENGTH + usize::from(fixed.u16_at(4))) {
            Some(packet) if fixed[0] >> 4 == 6 => Ok(Self { fixed, packet }),
            _ => Err(Reason::IpMalformed),
        }
    }

    pub fn traffic_class(&self) -> u8 {
        (self.fixed.u16_at(0) >> 4) as u8
    }

    pub fn next_header(&self) -> u8 {
        self.fixed[NEXT_HEADER_OFFSET]
    }

    pub fn source(&self) -> Ipv6Addr {
        self.fixed.ipv6_at(8)
    }

    pub fn destination(&self) -> Ipv6Addr {
        self.fixed.ipv6_at(24)
    }

    /// The datagram whose extension headers lead to `payload`.
    #[inline(always)]
    pub fn datagram(&self, unicast: bool, protocol: u8, payload: &'a [u8]) -> IpDatagram<'a> {
        IpDatagram {
            source: self.source().into(),
            destination: self.destination().into(),
            unicast,
            protocol,
            traffic_class: self.traffic_class(),
            hop_limit: self.fixed[7],
            return_route: None,
            packet: self.packet,
            payload,
        }
    }
}

#[inline(always)]
pub(crate) fn write(
    packet: &mut [u8],
    fields: &HeaderFields<'_>,
    next_header: u8,
    payload_length: usize,
) {
    put(
        packet,
        0,
        (6 << 28 | u32::from(fields.traffic_class) << 20).to_be_bytes(),
    );
    put(packet, 4, (payload_length as u16).to_be_bytes());
    put(packet, NEXT_HEADER_OFFSET, [next_header, fields.hop_limit]);
    put(packet, 8, octets(fields.source));
    put(packet, 24, octets(fields.destination));
}

#[inline(always)]
fn octets(address: IpAddr) -> [u8; 16] {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
        IpAddr::V6(address) => address.octets(),
    }
}
