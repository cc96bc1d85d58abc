//! Turns an ICMP or UDP message into frames: its checksum, its fragments and their headers.

use crate::checksum::Sum;
use crate::datagram::{FragmentInfo, HeaderFields, ICMP, UDP};
use crate::field::put;
use crate::link::{FrameClass, Mac, ethernet};
use crate::{Error, SourceRoute, ipv4, ipv6};
use alloc::vec::Vec;
use core::net::IpAddr;

/// ICMP and UDP both have headers of this length.
const MESSAGE_HEADER: usize = 8;

/// An ICMP or UDP message to be sent.
pub(crate) struct Message<'a> {
    pub class: FrameClass,
    pub fields: HeaderFields<'a>,
    /// The frame's destination. With `None`, routing and the neighbour cache decide.
    pub mac: Option<Mac>,
    /// With a zero checksum.
    pub header: [u8; MESSAGE_HEADER],
    pub body: &'a [u8],
}

/// How a message is cut into frames for one MTU.
pub(super) struct Fragmenter<'a> {
    message: &'a Message<'a>,
    /// The bytes of the message, with its header.
    length: usize,
    /// The bytes of the message in each frame but the last.
    step: usize,
    /// The bytes of Ethernet and IP headers in each frame.
    overhead: usize,
}

impl<'a> Fragmenter<'a> {
    pub fn new(message: &'a Message<'a>, mtu: u16) -> Result<Self, Error> {
        let (length, mtu): (usize, usize) = (MESSAGE_HEADER + message.body.len(), mtu.into());
        let mut headers: usize = header_length(&message.fields, false);
        // IPv6's length field leaves out the fixed header.
        let uncounted: usize = match message.fields.destination {
            IpAddr::V4(_) => 0,
            IpAddr::V6(_) => ipv6::header::LENGTH,
        };
        if headers - uncounted + length > usize::from(u16::MAX) {
            return Err(Error::MessageTooLong);
        }
        let mut step: usize = length;
        if headers + length > mtu {
            headers = header_length(&message.fields, true);
            step = (mtu - headers) & !7;
        }
        Ok(Self {
            message,
            length,
            step,
            overhead: ethernet::HEADER_LENGTH + headers,
        })
    }

    pub fn frame_count(&self) -> usize {
        self.length.div_ceil(self.step)
    }

    /// The bytes of all the frames together.
    pub fn total_bytes(&self) -> usize {
        self.frame_count() * self.overhead + self.length
    }

    /// The frames, complete but for their Ethernet destination.
    pub fn frames(&self, source: Mac, identification: u32) -> impl Iterator<Item = Vec<u8>> {
        (0..self.length).step_by(self.step).map(move |offset| {
            let end: usize = self.length.min(offset + self.step);
            let info = FragmentInfo {
                identification,
                offset,
                length: end - offset,
                more: end < self.length,
            };
            let mut frame: Vec<u8> = Vec::with_capacity(self.overhead + info.length);
            frame.resize(self.overhead, 0);
            write_headers(&mut frame, source, &self.message.fields, info);
            if offset == 0 {
                frame.extend_from_slice(&header_with_checksum(self.message));
            }
            let body: &[u8] = self.message.body;
            frame.extend_from_slice(
                &body[offset.saturating_sub(MESSAGE_HEADER)..end - MESSAGE_HEADER],
            );
            frame
        })
    }
}

/// Like the checksum, it stays out of line to keep images small.
#[inline(never)]
fn write_headers(frame: &mut [u8], mac: Mac, fields: &HeaderFields<'_>, info: FragmentInfo) {
    let packet: &mut [u8] = &mut frame[ethernet::HEADER_LENGTH..];
    let ether_type: u16 = match (fields.source, fields.destination) {
        (IpAddr::V4(source), IpAddr::V4(destination)) => {
            let fragment: u32 = ipv4::header::fragment_word(info);
            ipv4::header::write(packet, source, destination, fields, fragment, info.length);
            ethernet::IPV4
        }
        _ => {
            ipv6::extensions::write(packet, fields, info);
            ethernet::IPV6
        }
    };
    ethernet::write_header(frame, mac, ether_type);
}

/// The length of the IP header, with its options or extension headers.
fn header_length(fields: &HeaderFields<'_>, fragmented: bool) -> usize {
    match fields.destination {
        IpAddr::V4(_) => ipv4::header::LENGTH + fields.route.map_or(0, SourceRoute::option_length),
        IpAddr::V6(_) => ipv6::header::LENGTH + ipv6::extensions::length(fields, fragmented),
    }
}

#[inline(never)]
fn header_with_checksum(message: &Message<'_>) -> [u8; MESSAGE_HEADER] {
    let Message {
        ref fields,
        mut header,
        body,
        ..
    } = *message;
    let length: usize = MESSAGE_HEADER + body.len();
    let start: Sum = match fields.protocol {
        ICMP => Sum::default(),
        protocol => Sum::pseudo_header(fields.source, fields.destination, protocol, length),
    };
    match (fields.protocol, start.array(&header).bytes(body).finish()) {
        // Zero would mean that there is no checksum (RFC 768).
        (UDP, [0, 0]) => put(&mut header, 6, [0xff, 0xff]),
        (UDP, checksum) => put(&mut header, 6, checksum),
        (_, checksum) => put(&mut header, 2, checksum),
    }
    header
}
