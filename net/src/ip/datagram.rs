//! Datagrams of either IP version: received, to be sent, and quoted in an error.

use crate::checksum::Sum;
use crate::{SourceRoute, ipv4, ipv6};
use core::net::IpAddr;

pub(crate) const ICMP: u8 = 1;
pub(crate) const TCP: u8 = 6;
pub(crate) const UDP: u8 = 17;
pub(crate) const ICMPV6: u8 = 58;

/// A whole datagram for us, from a possible source.
#[derive(Clone, Copy)]
pub(crate) struct Datagram<'a> {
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

impl Datagram<'_> {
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

/// The IP header of a datagram to be sent. Both addresses are of one version.
#[derive(Clone, Copy)]
pub(crate) struct Envelope<'a> {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub protocol: u8,
    pub traffic_class: u8,
    pub hop_limit: u8,
    pub route: Option<&'a SourceRoute>,
    /// Adds IPv6's router alert option, which MLD needs.
    pub router_alert: bool,
}

impl Envelope<'_> {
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
pub(crate) struct Quote<'a> {
    pub source: IpAddr,
    /// The final destination, if there is a source route.
    pub destination: IpAddr,
    pub protocol: u8,
    /// What there is of the transport header. Nothing, for a fragment other than the first.
    pub transport: &'a [u8],
}

impl<'a> Quote<'a> {
    pub fn parse(packet: &'a [u8]) -> Option<Self> {
        match packet.first()? >> 4 {
            4 => ipv4::header::quote(packet),
            6 => ipv6::extensions::quote(packet),
            _ => None,
        }
    }

    /// Whether the datagram is itself an ICMP error, which no error may answer.
    pub fn is_error(&self) -> bool {
        matches!(
            (self.protocol, self.transport.first()),
            (ICMP, Some(3..=5 | 11 | 12)) | (ICMPV6, Some(..128 | 137))
        )
    }
}
