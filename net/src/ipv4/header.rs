//! The IPv4 header (RFC 791 §3.1).

use super::options;
use crate::SourceRoute;
use crate::checksum::Sum;
use crate::datagram::{
    Fragment, FragmentInfo, HeaderFields, IpDatagram, QuotedPacket, Reassembled,
};
use crate::field::{Fields, put};
use crate::statistics::Reason;
use crate::transport::Ecn;
use alloc::vec::Vec;
use core::net::Ipv4Addr;

pub(crate) const LENGTH: usize = 20;
pub(crate) const MAX_LENGTH: usize = 60;

/// The second word of an atomic datagram, which needs no identification (RFC 6864).
pub(crate) const DONT_FRAGMENT: u32 = 0x4000;
const MORE_FRAGMENTS: u16 = 0x2000;
const OFFSET_MASK: u16 = 0x1fff;
const MARKED: u8 = Ecn::CongestionExperienced as u8;

/// A packet whose lengths and header checksum are right.
#[derive(Clone, Copy)]
pub(crate) struct Header<'a> {
    fixed: &'a [u8; LENGTH],
    pub options: &'a [u8],
    pub payload: &'a [u8],
    /// The packet without the link's padding.
    pub packet: &'a [u8],
}

impl<'a> Header<'a> {
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Reason> {
        let fixed: &[u8; LENGTH] = bytes.first_chunk().ok_or(Reason::IpMalformed)?;
        let packet: &[u8] = bytes
            .get(..fixed.u16_at(2).into())
            .ok_or(Reason::IpMalformed)?;
        let (options, payload) = split(packet).ok_or(Reason::IpMalformed)?;
        let mut sum = Sum::default().array(fixed);
        if !options.is_empty() {
            sum = sum.bytes(options);
        }
        if !sum.is_valid() {
            return Err(Reason::IpChecksum);
        }
        Ok(Self {
            fixed,
            options,
            payload,
            packet,
        })
    }

    pub fn traffic_class(&self) -> u8 {
        self.fixed[1]
    }

    pub fn protocol(&self) -> u8 {
        self.fixed[9]
    }

    pub fn source(&self) -> Ipv4Addr {
        self.fixed.ipv4_at(12)
    }

    pub fn destination(&self) -> Ipv4Addr {
        self.fixed.ipv4_at(16)
    }

    pub fn is_fragment(&self) -> bool {
        self.fixed.u16_at(6) & (MORE_FRAGMENTS | OFFSET_MASK) != 0
    }

    #[inline(always)]
    pub fn datagram(&self, unicast: bool, return_route: Option<&'a SourceRoute>) -> IpDatagram<'a> {
        IpDatagram {
            source: self.source().into(),
            destination: self.destination().into(),
            unicast,
            protocol: self.protocol(),
            traffic_class: self.traffic_class(),
            hop_limit: self.fixed[8],
            return_route,
            packet: self.packet,
            payload: self.payload,
        }
    }

    pub fn fragment(&self) -> Fragment<'a> {
        Fragment {
            source: self.source().into(),
            destination: self.destination().into(),
            protocol: self.protocol(),
            info: FragmentInfo {
                identification: self.fixed.u16_at(4).into(),
                offset: usize::from(self.fixed.u16_at(6) & OFFSET_MASK) * 8,
                length: self.payload.len(),
                more: self.fixed.u16_at(6) & MORE_FRAGMENTS != 0,
            },
            marked: self.traffic_class() & MARKED == MARKED,
            packet: self.packet,
        }
    }
}

/// The options and the payload of a packet of version 4.
#[inline(always)]
fn split(packet: &[u8]) -> Option<(&[u8], &[u8])> {
    let (fixed, rest) = packet.split_first_chunk::<LENGTH>()?;
    match fixed[0] {
        0x45..=0x4f => rest.split_at_checked(usize::from(fixed[0] - 0x45) * 4),
        _ => None,
    }
}

pub(crate) fn quote(packet: &[u8]) -> Option<QuotedPacket<'_>> {
    let fixed: &[u8; LENGTH] = packet.first_chunk()?;
    let (options, payload) = split(packet)?;
    Some(QuotedPacket {
        source: fixed.ipv4_at(12).into(),
        destination: options::final_destination(options)
            .unwrap_or(fixed.ipv4_at(16))
            .into(),
        protocol: fixed[9],
        transport: if fixed.u16_at(6) & OFFSET_MASK == 0 {
            payload
        } else {
            &[]
        },
    })
}

/// Makes the first fragment's header that of the whole datagram.
pub(crate) fn rebuild(reassembled: Reassembled) -> Result<Vec<u8>, Reason> {
    let mut packet: Vec<u8> = reassembled.bytes;
    let length = u16::try_from(packet.len()).map_err(|_| Reason::FragmentInvalid)?;
    if reassembled.marked {
        packet[1] |= MARKED;
    }
    put(&mut packet, 2, length.to_be_bytes());
    put(&mut packet, 6, [0, 0]);
    update_checksum(&mut packet[..reassembled.header_length]);
    Ok(packet)
}

/// The header's second word: identification, flags and offset.
pub(crate) fn fragment_word(info: FragmentInfo) -> u32 {
    let more: u16 = if info.more { MORE_FRAGMENTS } else { 0 };
    info.identification << 16 | u32::from(more) | (info.offset / 8) as u32
}

/// Writes a header, with a source route if `fields` has one.
#[inline(always)]
pub(crate) fn write(
    packet: &mut [u8],
    source: Ipv4Addr,
    destination: Ipv4Addr,
    fields: &HeaderFields<'_>,
    fragment_word: u32,
    payload_length: usize,
) {
    let length: u32 = (LENGTH + payload_length) as u32;
    let first: u32 = 0x45 << 24 | u32::from(fields.traffic_class) << 16 | length;
    let third = u32::from(fields.hop_limit) << 24 | u32::from(fields.protocol) << 16;
    let sum = Sum::default().word(first).word(fragment_word).word(third);
    put(packet, 0, first.to_be_bytes());
    put(packet, 4, fragment_word.to_be_bytes());
    put(packet, 8, [fields.hop_limit, fields.protocol]);
    put(
        packet,
        10,
        sum.array(&source.octets())
            .array(&destination.octets())
            .finish(),
    );
    put(packet, 12, source.octets());
    put(packet, 16, destination.octets());
    if let Some(route) = fields.route {
        add_route(packet, route, destination, payload_length);
    }
}

/// A source-routed packet is addressed to its first hop, and names its destination last.
#[cold]
fn add_route(packet: &mut [u8], route: &SourceRoute, destination: Ipv4Addr, payload_length: usize) {
    let header: &mut [u8] = &mut packet[..LENGTH + route.option_length()];
    let first_hop: Ipv4Addr = options::write_route(&mut header[LENGTH..], route, destination);
    header[0] = 0x40 | (header.len() / 4) as u8;
    put(
        header,
        2,
        ((header.len() + payload_length) as u16).to_be_bytes(),
    );
    put(header, 16, first_hop.octets());
    update_checksum(header);
}

fn update_checksum(header: &mut [u8]) {
    put(header, 10, [0, 0]);
    put(header, 10, Sum::default().bytes(header).finish());
}
