//! Ethernet, IPv4, IPv6 and ICMP errors.

use super::bytes::{array, be16, be32, checksum, put16};
use std::net::{IpAddr, Ipv4Addr};

/// An Ethernet address.
pub type Mac = [u8; 6];

pub(super) const ETHERNET_HEADER: usize = 14;
const ETHERTYPE_IPV4: u16 = 0x0800;
const ETHERTYPE_IPV6: u16 = 0x86DD;
const DONT_FRAGMENT: u16 = 0x4000;
const LOOSE_ROUTE: u8 = 131;
const STRICT_ROUTE: u8 = 137;

/// The ECN field (RFC 3168 §5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ecn {
    /// The transport does not use ECN.
    NotEct = 0b00,
    /// ECT(1).
    Ect1 = 0b01,
    /// ECT(0).
    Ect0 = 0b10,
    /// Congestion experienced.
    Ce = 0b11,
}

/// An IPv4 or IPv6 header.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IpHeader {
    /// The sender.
    pub source: IpAddr,
    /// The receiver, or the next router of a source route.
    pub destination: IpAddr,
    /// The time to live, or hop limit.
    pub ttl: u8,
    /// The Diffserv code point.
    pub dscp: u8,
    /// The ECN field.
    pub ecn: Ecn,
    /// The IPv4 identification.
    pub identification: u16,
    /// Whether routers may not fragment. Always true of IPv6.
    pub dont_fragment: bool,
    /// IPv4 options, which building pads to whole words.
    pub options: Vec<u8>,
}

impl IpHeader {
    /// A plain header.
    pub fn new(source: IpAddr, destination: IpAddr) -> Self {
        Self {
            source,
            destination,
            ttl: 64,
            dscp: 0,
            ecn: Ecn::NotEct,
            identification: 0,
            dont_fragment: true,
            options: Vec::new(),
        }
    }

    /// The bytes that the header takes.
    pub fn length(&self) -> usize {
        match self.source {
            IpAddr::V4(_) => 20 + self.options.len().next_multiple_of(4),
            IpAddr::V6(_) => 40,
        }
    }

    /// The source route option, if there is one: whether it is strict, and the addresses to come.
    pub fn source_route(&self) -> Option<(bool, Vec<Ipv4Addr>)> {
        let mut rest: &[u8] = &self.options;
        loop {
            match *rest.first()? {
                0 => return None,
                1 => rest = &rest[1..],
                kind @ (LOOSE_ROUTE | STRICT_ROUTE) => {
                    let ahead: &[u8] = rest.get(usize::from(rest[2]) - 1..usize::from(rest[1]))?;
                    let hops = ahead.as_chunks::<4>().0.iter().copied().map(Ipv4Addr::from);
                    return Some((kind == STRICT_ROUTE, hops.collect()));
                }
                _ => rest = rest.get(usize::from(*rest.get(1)?).max(2)..)?,
            }
        }
    }

    /// Where the datagram ends up, which is the address that transport checksums cover.
    pub fn final_destination(&self) -> IpAddr {
        let last: Option<Ipv4Addr> = self.source_route().and_then(|(_, mut hops)| hops.pop());
        last.map_or(self.destination, IpAddr::V4)
    }

    fn set_traffic_class(&mut self, class: u8) {
        self.dscp = class >> 2;
        self.ecn = [Ecn::NotEct, Ecn::Ect1, Ecn::Ect0, Ecn::Ce][usize::from(class & 3)];
    }
}

/// An IP datagram.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Datagram {
    /// The header.
    pub header: IpHeader,
    /// The protocol, or next header.
    pub protocol: u8,
    /// All that follows the header.
    pub payload: Vec<u8>,
}

impl Datagram {
    /// The protocol number of ICMP.
    pub const ICMP: u8 = 1;
    /// The protocol number of TCP.
    pub const TCP: u8 = 6;
    /// The protocol number of ICMPv6.
    pub const ICMPV6: u8 = 58;

    /// A TCP or ICMP datagram whose checksum, zero in `payload`, is filled in.
    pub fn sealed(header: IpHeader, protocol: u8, payload: Vec<u8>) -> Self {
        let mut datagram = Self {
            header,
            protocol,
            payload,
        };
        let sum: u16 = datagram.transport_checksum();
        let at: usize = if protocol == Self::TCP { 16 } else { 2 };
        put16(&mut datagram.payload, at, sum);
        datagram
    }

    /// Reads an Ethernet frame; `None` if it does not carry IP.
    pub fn parse(frame: &[u8]) -> Option<Self> {
        match be16(frame, 12) {
            ETHERTYPE_IPV4 => Some(Self::parse_ipv4(&frame[ETHERNET_HEADER..])),
            ETHERTYPE_IPV6 => Some(Self::parse_ipv6(&frame[ETHERNET_HEADER..])),
            _ => None,
        }
    }

    fn parse_ipv4(bytes: &[u8]) -> Self {
        assert_eq!(bytes[0] >> 4, 4, "wrong IP version");
        let length = usize::from(bytes[0] & 15) * 4;
        assert_eq!(checksum(&[&bytes[..length]]), 0, "bad IPv4 checksum");
        let address = |at: usize| IpAddr::from(array::<4>(bytes, at));
        let mut header = IpHeader::new(address(12), address(16));
        header.set_traffic_class(bytes[1]);
        header.identification = be16(bytes, 4);
        header.dont_fragment = be16(bytes, 6) & DONT_FRAGMENT != 0;
        header.ttl = bytes[8];
        header.options = bytes[20..length].to_vec();
        Self {
            header,
            protocol: bytes[9],
            payload: bytes[length..usize::from(be16(bytes, 2))].to_vec(),
        }
    }

    fn parse_ipv6(bytes: &[u8]) -> Self {
        assert_eq!(bytes[0] >> 4, 6, "wrong IP version");
        let address = |at: usize| IpAddr::from(array::<16>(bytes, at));
        let mut header = IpHeader::new(address(8), address(24));
        header.set_traffic_class((be32(bytes, 0) >> 20) as u8);
        header.ttl = bytes[7];
        Self {
            header,
            protocol: bytes[6],
            payload: bytes[40..][..usize::from(be16(bytes, 4))].to_vec(),
        }
    }

    /// Whether the TCP or ICMP checksum is right.
    pub fn is_checksum_good(&self) -> bool {
        self.transport_checksum() == 0
    }

    fn transport_checksum(&self) -> u16 {
        if self.protocol == Self::ICMP {
            return checksum(&[&self.payload]);
        }
        checksum(&[
            &octets(self.header.source),
            &octets(self.header.final_destination()),
            &[0, self.protocol],
            &(self.payload.len() as u32).to_be_bytes(),
            &self.payload,
        ])
    }

    /// The header and the payload.
    pub fn to_bytes(&self) -> Vec<u8> {
        let header: &IpHeader = &self.header;
        let class: u8 = header.dscp << 2 | header.ecn as u8;
        let mut bytes: Vec<u8> = Vec::with_capacity(header.length() + self.payload.len());
        if header.source.is_ipv4() {
            bytes.extend([0x40 | (header.length() / 4) as u8, class]);
            bytes.extend(((header.length() + self.payload.len()) as u16).to_be_bytes());
            bytes.extend(header.identification.to_be_bytes());
            bytes.extend((u16::from(header.dont_fragment) * DONT_FRAGMENT).to_be_bytes());
            bytes.extend([header.ttl, self.protocol, 0, 0]);
        } else {
            bytes.extend((6 << 28 | u32::from(class) << 20).to_be_bytes());
            bytes.extend((self.payload.len() as u16).to_be_bytes());
            bytes.extend([self.protocol, header.ttl]);
        }
        bytes.extend(octets(header.source));
        bytes.extend(octets(header.destination));
        if header.source.is_ipv4() {
            bytes.extend(&header.options);
            bytes.resize(header.length(), 0);
            let sum: u16 = checksum(&[&bytes]);
            put16(&mut bytes, 10, sum);
        }
        bytes.extend(&self.payload);
        bytes
    }

    /// The Ethernet frame.
    pub fn to_frame(&self, source: Mac, destination: Mac) -> Vec<u8> {
        let ethertype: u16 = match self.header.source {
            IpAddr::V4(_) => ETHERTYPE_IPV4,
            IpAddr::V6(_) => ETHERTYPE_IPV6,
        };
        let bytes: Vec<u8> = self.to_bytes();
        [&destination[..], &source, &ethertype.to_be_bytes(), &bytes].concat()
    }

    /// The ICMP or ICMPv6 error that `router` would send about this datagram.
    ///
    /// `detail` is the second word: an MTU or a pointer. IPv4 quotes the least that it may.
    pub fn icmp_error(&self, router: IpAddr, kind: u8, code: u8, detail: u32) -> Self {
        let (protocol, most): (u8, usize) = match router {
            IpAddr::V4(_) => (Self::ICMP, self.header.length() + 8),
            IpAddr::V6(_) => (Self::ICMPV6, 1280 - 48),
        };
        let mut quoted: Vec<u8> = self.to_bytes();
        quoted.truncate(most);
        let message: Vec<u8> = [&[kind, code, 0, 0], &detail.to_be_bytes(), &quoted[..]].concat();
        Self::sealed(IpHeader::new(router, self.header.source), protocol, message)
    }
}

pub(super) fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    }
}
