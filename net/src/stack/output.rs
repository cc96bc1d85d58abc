//! A frame's way to the device: from the queue, or straight from TCP with no copy and no allocation.

use crate::checksum::Sum;
use crate::datagram::{HeaderFields, TCP};
use crate::field::put;
use crate::ip::IpLayer;
use crate::link::{LinkLayer, Mac, QueuedFrame, ethernet};
use crate::statistics::{Counter, Reason};
use crate::transport::{Network, Outgoing};
use crate::{
    ChecksumRequest, Device, Frame, SegmentationRequest, SourceRoute, ipv4, ipv6, resolution,
};
use core::net::IpAddr;

/// Room for the longest Ethernet, IP and TCP headers.
const MAX_HEADERS: usize =
    ethernet::HEADER_LENGTH + ipv4::header::MAX_LENGTH + Outgoing::MAX_HEADER;
const CHECKSUM_OFFSET: usize = 16;

/// Hands queued frames to the device while it has room.
pub(super) fn drain_queue(ip: &mut IpLayer, device: &mut dyn Device) {
    while !ip.link.queue.is_empty() && (!ip.link.is_up || device.has_room()) {
        let Some(mut queued) = ip.link.queue.pop() else {
            return;
        };
        if !ip.link.is_up {
            ip.counts.drops.count(Reason::LinkDown);
            continue;
        }
        if let Some(hop) = queued.next_hop.take() {
            let Some(mac) = ip.link.neighbours.lookup(hop, ip.now, &mut ip.counts) else {
                resolution::hold(hop, queued, ip);
                continue;
            };
            ethernet::write_destination(&mut queued.header, mac);
        }
        ip.counts.counters.count(Counter::FramesSent);
        device.transmit(&queued.frame());
    }
}

/// The network as TCP sees it during one poll.
pub(super) struct SegmentOutput<'a, D> {
    pub ip: &'a mut IpLayer,
    pub headers: &'a mut FrameHeaders,
    pub device: &'a mut D,
}

impl<D: Device> Network for SegmentOutput<'_, D> {
    /// A link that is down takes segments and drops them, so that TCP backs off as for any loss.
    #[inline]
    fn has_room(&mut self) -> bool {
        !self.ip.link.is_up || self.device.has_room()
    }

    #[inline]
    fn send(&mut self, segment: &Outgoing<'_>) {
        send_segment(segment, self.headers, self.ip, self.device);
    }

    fn suspect(&mut self, destination: IpAddr) {
        if let Some(hop) = self.ip.next_hop(&destination, None) {
            resolution::reprobe(hop, self.ip);
        }
    }
}

#[inline(never)]
fn send_segment(
    segment: &Outgoing<'_>,
    headers: &mut FrameHeaders,
    ip: &mut IpLayer,
    device: &mut impl Device,
) {
    if !ip.link.is_up {
        return ip.counts.drops.count(Reason::LinkDown);
    }
    let Some(hop) = ip.next_hop(&segment.destination, segment.route) else {
        return ip.counts.drops.count(Reason::NoRoute);
    };
    let mac: Option<Mac> = ip.link.neighbours.lookup(hop, ip.now, &mut ip.counts);
    let start: usize = headers.write(segment, &ip.link);
    let Some(mac) = mac else {
        return hold_segment(segment, headers, start, ip);
    };
    ethernet::write_destination(&mut headers.0, mac);
    ip.counts.counters.count(Counter::FramesSent);
    device.transmit(&headers.frame(segment, start, &ip.link));
}

/// It finds the next hop again, so that the usual path need not keep it.
#[cold]
fn hold_segment(segment: &Outgoing<'_>, headers: &FrameHeaders, start: usize, ip: &mut IpLayer) {
    if let Some(hop) = ip.next_hop(&segment.destination, segment.route) {
        let copy = QueuedFrame::copy(&headers.frame(segment, start, &ip.link));
        resolution::hold(hop, copy, ip);
    }
}

/// Where the headers of a TCP segment are put together.
pub(super) struct FrameHeaders([u8; MAX_HEADERS]);

impl FrameHeaders {
    pub fn new() -> Self {
        Self([0; MAX_HEADERS])
    }

    /// Writes all the headers but the Ethernet destination, and returns where TCP's starts.
    #[inline(always)]
    fn write(&mut self, segment: &Outgoing<'_>, link: &LinkLayer) -> usize {
        let length: usize = segment.header.len() + segment.payload_length;
        let (start, sum): (usize, Sum) = self.write_lower_headers(segment, length, link.mac);
        let header: &mut [u8] = &mut self.0[start..start + segment.header.len()];
        header.copy_from_slice(segment.header);
        let checksum: [u8; 2] = if link.offloads.checksum {
            sum.partial()
        } else {
            sum.bytes(segment.header).chunks(segment.payload).finish()
        };
        put(header, CHECKSUM_OFFSET, checksum);
        start
    }

    /// Returns where TCP's header starts, and the sum of its pseudo-header.
    #[inline(always)]
    fn write_lower_headers(
        &mut self,
        segment: &Outgoing<'_>,
        length: usize,
        mac: Mac,
    ) -> (usize, Sum) {
        let packet: &mut [u8] = &mut self.0[ethernet::HEADER_LENGTH..];
        // Each arm reads the addresses itself, so that IPv4 copies only four bytes of each.
        let (ether_type, header_length, sum): (u16, usize, Sum) =
            match (&segment.source, &segment.destination) {
                (&IpAddr::V4(source), &IpAddr::V4(destination)) => {
                    let fragment: u32 = ipv4::header::DONT_FRAGMENT;
                    ipv4::header::write(
                        packet,
                        source,
                        destination,
                        &header_fields(segment),
                        fragment,
                        length,
                    );
                    let options: usize = segment.route.map_or(0, SourceRoute::option_length);
                    let sum = Sum::pseudo_header(source.into(), destination.into(), TCP, length);
                    (ethernet::IPV4, ipv4::header::LENGTH + options, sum)
                }
                (&source, &destination) => {
                    ipv6::header::write(packet, &header_fields(segment), TCP, length);
                    let sum = Sum::pseudo_header(source, destination, TCP, length);
                    (ethernet::IPV6, ipv6::header::LENGTH, sum)
                }
            };
        ethernet::write_header(&mut self.0, mac, ether_type);
        (ethernet::HEADER_LENGTH + header_length, sum)
    }

    #[inline(always)]
    fn frame<'a>(&'a self, segment: &Outgoing<'a>, start: usize, link: &LinkLayer) -> Frame<'a> {
        Frame {
            header: &self.0[..start + segment.header.len()],
            payload: segment.payload,
            checksum: link.offloads.checksum.then_some(ChecksumRequest {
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
}

#[inline(always)]
fn header_fields<'a>(segment: &Outgoing<'a>) -> HeaderFields<'a> {
    HeaderFields {
        traffic_class: segment.dscp << 2 | segment.ecn as u8,
        hop_limit: segment.ttl,
        route: segment.route,
        ..HeaderFields::new(segment.source, segment.destination, TCP)
    }
}
