//! Sends TCP's segments: straight to the device, with no copy of their data and no allocation.

use super::{Envelope, Interface, TCP};
use crate::checksum::Sum;
use crate::field::put;
use crate::link::{Mac, NextHop, Packet, ethernet};
use crate::statistics::{Counter, Reason};
use crate::transport::{Network, Outgoing};
use crate::{ChecksumRequest, Device, Frame, SegmentationRequest, SourceRoute, ipv4, ipv6};
use core::net::IpAddr;

/// Room for the longest Ethernet, IP and TCP headers.
pub(super) const HEADER_SPACE: usize =
    ethernet::HEADER_LENGTH + ipv4::header::MAX_LENGTH + Outgoing::MAX_HEADER;
const CHECKSUM_OFFSET: usize = 16;

/// The network as TCP sees it during one poll.
pub(crate) struct Segments<'a, D> {
    pub interface: &'a mut Interface,
    pub device: &'a mut D,
}

impl<D: Device> Network for Segments<'_, D> {
    /// A link that is down swallows segments, so that TCP backs off as for any other loss.
    #[inline]
    fn has_room(&mut self) -> bool {
        !self.interface.link_up || self.device.has_room()
    }

    #[inline(never)]
    fn send(&mut self, segment: &Outgoing<'_>) {
        let interface: &mut Interface = self.interface;
        if !interface.link_up {
            return interface.counts.drops.count(Reason::LinkDown);
        }
        let Some(hop) = interface.next_hop(segment.destination, segment.route) else {
            return interface.counts.drops.count(Reason::NoRoute);
        };
        let start: usize = interface.write_segment(segment);
        let mac: Option<Mac> =
            interface
                .neighbours
                .lookup(hop, interface.now, &mut interface.counts);
        let Some(mac) = mac else {
            return interface.hold_segment(hop, segment, start);
        };
        ethernet::write_destination(&mut interface.scratch, mac);
        interface.counts.counters.count(Counter::FramesSent);
        self.device.transmit(&interface.frame(segment, start));
    }

    fn suspect(&mut self, destination: IpAddr) {
        self.interface.suspect(destination);
    }
}

impl Interface {
    /// Puts all the headers in `scratch`, and returns where TCP's starts.
    #[inline(always)]
    fn write_segment(&mut self, segment: &Outgoing<'_>) -> usize {
        let length: usize = segment.header.len() + segment.payload_length;
        let start: usize = self.write_lower_headers(segment, length);
        let header: &mut [u8] = &mut self.scratch[start..start + segment.header.len()];
        header.copy_from_slice(segment.header);
        let sum = Sum::pseudo_header(segment.source, segment.destination, TCP, length);
        let checksum: [u8; 2] = if self.offloads.checksum {
            sum.partial()
        } else {
            sum.bytes(segment.header).chunks(segment.payload).finish()
        };
        put(header, CHECKSUM_OFFSET, checksum);
        start
    }

    #[inline(always)]
    fn write_lower_headers(&mut self, segment: &Outgoing<'_>, length: usize) -> usize {
        let envelope: Envelope<'_> = Envelope {
            traffic_class: segment.dscp << 2 | segment.ecn as u8,
            hop_limit: segment.ttl,
            route: segment.route,
            ..Envelope::new(segment.source, segment.destination, TCP)
        };
        let packet: &mut [u8] = &mut self.scratch[ethernet::HEADER_LENGTH..];
        let (ether_type, header_length): (u16, usize) = match (segment.source, segment.destination)
        {
            (IpAddr::V4(source), IpAddr::V4(destination)) => {
                let fragment: u32 = ipv4::header::DONT_FRAGMENT;
                ipv4::header::write(packet, source, destination, &envelope, fragment, length);
                let options: usize = segment.route.map_or(0, SourceRoute::option_length);
                (ethernet::IPV4, ipv4::header::LENGTH + options)
            }
            _ => {
                ipv6::header::write(packet, &envelope, TCP, length);
                (ethernet::IPV6, ipv6::header::LENGTH)
            }
        };
        ethernet::write_header(&mut self.scratch, self.mac, ether_type);
        ethernet::HEADER_LENGTH + header_length
    }

    #[inline(always)]
    fn frame<'a>(&'a self, segment: &Outgoing<'a>, start: usize) -> Frame<'a> {
        Frame {
            header: &self.scratch[..start + segment.header.len()],
            payload: segment.payload,
            checksum: self.offloads.checksum.then_some(ChecksumRequest {
                start: start as u16,
                offset: CHECKSUM_OFFSET as u16,
            }),
            segmentation: segment
                .segment_size
                .map(|segment_size| SegmentationRequest {
                    segment_size,
                    ipv6: segment.destination.is_ipv6(),
                }),
        }
    }

    #[cold]
    fn hold_segment(&mut self, hop: NextHop, segment: &Outgoing<'_>, start: usize) {
        let packet = Packet::copy(&self.frame(segment, start));
        self.hold(hop, packet);
    }
}
