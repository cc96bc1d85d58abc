//! Datagrams of either IP version: received, to be sent, in fragments, and quoted in an error.

use crate::checksum::Sum;
use crate::transport::SourceRoute;
use alloc::vec::Vec;
use core::net::IpAddr;

pub(crate) const ICMP: u8 = 1;
pub(crate) const TCP: u8 = 6;
pub(crate) const UDP: u8 = 17;
pub(crate) const ICMPV6: u8 = 58;

/// A whole datagram for us, from a possible source.
#[derive(Clone, Copy)]
pub(crate) struct IpDatagram<'a> {
    pub source: IpAddr,
    pub destination: IpAddr,
    /// Whether it was for us alone, on the link as well as in IP.
    pub unicast: bool,
    pub protocol: u8,
    pub traffic_class: u8,
    pub hop_limit: u8,
    pub return_route: Option<&'a SourceRoute>,
    /// All of it, from the IP header on.
    pub packet: &'a [u8],
    pub payload: &'a [u8],
}

impl IpDatagram<'_> {
    /// Whether the payload's checksum, which covers a pseudo-header, is right.
    #[inline(always)]
    pub fn has_valid_checksum(&self) -> bool {
        Sum::pseudo_header(
            self.source,
            self.destination,
            self.protocol,
            self.payload.len(),
        )
        .bytes(self.payload)
        .is_valid()
    }
}

/// What the sender of a datagram chooses of its IP header. Both addresses are of one version.
#[derive(Clone, Copy)]
pub(crate) struct HeaderFields<'a> {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub protocol: u8,
    pub traffic_class: u8,
    pub hop_limit: u8,
    pub route: Option<&'a SourceRoute>,
    /// Adds IPv6's router alert option, which MLD needs.
    pub router_alert: bool,
}

impl HeaderFields<'_> {
    #[inline(always)]
    pub fn new(source: IpAddr, destination: IpAddr, protocol: u8) -> Self {
        Self {
            source,
            destination,
            protocol,
            traffic_class: 0,
            hop_limit: 64,
            route: None,
            router_alert: false,
        }
    }
}

/// The start of a datagram, as an ICMP error carries it.
pub(crate) struct QuotedPacket<'a> {
    pub source: IpAddr,
    /// The final destination, if there is a source route.
    pub destination: IpAddr,
    pub protocol: u8,
    /// What there is of the transport header. Nothing, for a fragment other than the first.
    pub transport: &'a [u8],
}

impl QuotedPacket<'_> {
    /// Whether the datagram is itself an ICMP error, which no error may answer.
    pub fn is_error(&self) -> bool {
        matches!(
            (self.protocol, self.transport.first()),
            (ICMP, Some(3..=5 | 11 | 12)) | (ICMPV6, Some(..128 | 137))
        )
    }
}

/// What was wrong with a datagram that we received, as an ICMP error would report it.
#[derive(Clone, Copy)]
pub(crate) enum ErrorCause {
    ClosedPort,
    UnknownProtocol,
    ReassemblyTimeout,
    Parameter { code: u8, pointer: usize },
}

/// Which part of its datagram a packet carries.
#[derive(Clone, Copy)]
pub(crate) struct FragmentInfo {
    pub identification: u32,
    pub offset: usize,
    pub length: usize,
    pub more: bool,
}

impl FragmentInfo {
    pub fn is_whole(self) -> bool {
        self.offset == 0 && !self.more
    }
}

pub(crate) struct Fragment<'a> {
    pub source: IpAddr,
    pub destination: IpAddr,
    /// Part of an IPv4 datagram's identity. Zero for IPv6.
    pub protocol: u8,
    pub info: FragmentInfo,
    /// Whether a router marked it for congestion.
    pub marked: bool,
    /// The whole packet, which ends with the `info.length` bytes of the fragment's data.
    pub packet: &'a [u8],
}

/// A datagram whose fragments have all come.
pub(crate) struct Reassembled {
    /// The headers of the first fragment, and then all the data.
    pub bytes: Vec<u8>,
    pub header_length: usize,
    /// Whether any fragment was marked for congestion (RFC 3168 §5.3).
    pub marked: bool,
}
