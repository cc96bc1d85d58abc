//! The interface between IP and the transports above it (RFC 9293 §3.9.2).

use crate::Chunk;
use alloc::vec::Vec;
use core::net::{IpAddr, Ipv4Addr};

/// The ECN field of an IP header (RFC 3168 §5).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Ecn {
    #[default]
    NotCapable = 0b00,
    Capable1 = 0b01,
    Capable0 = 0b10,
    CongestionExperienced = 0b11,
}

/// The routers that an IPv4 datagram must pass on its way to the destination (RFC 791 §3.1).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SourceRoute {
    /// The routers in order, without the destination: one to [`SourceRoute::MAX_HOPS`] of them.
    pub hops: Vec<Ipv4Addr>,
    /// Whether the datagram may pass these routers only.
    pub strict: bool,
}

impl SourceRoute {
    /// The most routers that fit an IPv4 header.
    pub const MAX_HOPS: usize = 9;

    /// The bytes that the option adds to an IPv4 header, padding included.
    pub(crate) fn option_length(&self) -> usize {
        4 + 4 * self.hops.len()
    }
}

/// A datagram for a unicast address of ours, from a possible source, with a good checksum.
#[derive(Clone, Copy)]
pub(crate) struct Incoming<'a> {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub dscp: u8,
    pub ecn: Ecn,
    /// The way back along the source route that the datagram came by.
    pub return_route: Option<&'a SourceRoute>,
    /// See [`Received::coalesced`](crate::Received::coalesced).
    pub coalesced: Option<u16>,
    /// The transport header and its data.
    pub payload: &'a [u8],
}

/// A TCP segment on its way down. IP fills in the checksum, and forbids fragmentation.
pub(crate) struct Outgoing<'a> {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub ttl: u8,
    pub dscp: u8,
    pub ecn: Ecn,
    pub route: Option<&'a SourceRoute>,
    /// The TCP header with a zero checksum: at most [`Outgoing::MAX_HEADER`] bytes.
    pub header: &'a [u8],
    pub payload: &'a [Chunk],
    /// The total length of `payload`.
    pub payload_length: usize,
    /// Set when the device is to cut the payload into segments of this size.
    pub segment_size: Option<u16>,
}

impl Outgoing<'_> {
    /// More than TCP's usual 60, for the Extended Data Offset option.
    pub const MAX_HEADER: usize = 192;
}

/// What TCP asks of IP.
pub(crate) trait Network {
    /// Whether [`send`](Self::send) may be called.
    fn has_room(&mut self) -> bool;

    fn send(&mut self, segment: &Outgoing<'_>);

    /// Negative advice: the path to `destination` seems dead (RFC 9293 §3.8.3).
    fn suspect(&mut self, destination: IpAddr);
}

/// What the link offers to one IP version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LinkProperties {
    pub mtu: u16,
    pub segmentation: bool,
}

/// An ICMP or ICMPv6 error about a datagram that we sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum IcmpError {
    /// The network or host cannot be reached at present. Failed address resolution says so too.
    Unreachable,
    /// The host does not serve the protocol or port.
    Refused,
    /// The datagram ran out of hops, or of time for reassembly.
    TimeExceeded,
    /// A header field was not understood.
    ParameterProblem,
    /// The datagram exceeds the MTU of a link on the path.
    TooBig {
        /// That link's MTU, or zero if the router did not say.
        mtu: u32,
    },
}
