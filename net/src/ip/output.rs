//! Sends ICMP and UDP: builds datagrams, cuts them into fragments, and hands them to the device.

use super::{Envelope, ICMP, Interface, UDP};
use crate::checksum::Sum;
use crate::field::put;
use crate::link::{Class, Mac, NextHop, Packet, ethernet};
use crate::statistics::{Counter, Reason};
use crate::{Device, Error, SourceRoute, ipv4, ipv6};
use alloc::vec::Vec;
use core::net::IpAddr;

/// ICMP and UDP both have headers of this length.
const MESSAGE_HEADER: usize = 8;

/// Which part of its datagram a packet carries.
#[derive(Clone, Copy)]
pub(crate) struct Part {
    pub identification: u32,
    pub offset: usize,
    pub length: usize,
    pub more: bool,
}

impl Part {
    pub fn is_whole(self) -> bool {
        self.offset == 0 && !self.more
    }
}

/// Where a frame goes on the link.
#[derive(Clone, Copy)]
enum Target {
    Known(Mac),
    Neighbour(NextHop),
}

impl Interface {
    /// Sends a message that nobody waits to hear the fate of, and counts it if it is dropped.
    pub fn send_or_drop(
        &mut self,
        class: Class,
        envelope: &Envelope<'_>,
        mac: Option<Mac>,
        header: [u8; MESSAGE_HEADER],
        body: &[u8],
    ) {
        match self.send(class, envelope, mac, header, body) {
            Ok(()) => {}
            Err(Error::WouldBlock | Error::OutOfMemory) => {
                self.counts.drops.count(Reason::QueueFull)
            }
            Err(_) => self.counts.drops.count(Reason::NoRoute),
        }
    }

    /// Queues a message, whole or not at all, and fills in its checksum. `mac` overrides routing.
    pub fn send(
        &mut self,
        class: Class,
        envelope: &Envelope<'_>,
        mac: Option<Mac>,
        mut header: [u8; MESSAGE_HEADER],
        body: &[u8],
    ) -> Result<(), Error> {
        let target: Target = mac
            .map(Target::Known)
            .or_else(|| self.target(envelope))
            .ok_or(Error::Unreachable)?;
        let total: usize = MESSAGE_HEADER + body.len();
        let step: usize = self.fragment_size(envelope, total)?;
        let frames: usize = total.div_ceil(step);
        let overhead: usize = ethernet::HEADER_LENGTH + header_length(envelope, frames > 1);
        if !self
            .outbox
            .has_room(class, frames, frames * overhead + total)
        {
            return Err(Error::WouldBlock);
        }
        if !self.outbox.can_allocate(class) {
            return Err(Error::OutOfMemory);
        }
        fill_checksum(envelope, &mut header, body);
        // Predictable identifications would let a stranger spoil reassembly (RFC 7739).
        let identification: u32 = self.random.next() as u32;
        for offset in (0..total).step_by(step) {
            let end: usize = total.min(offset + step);
            let part = Part {
                identification,
                offset,
                length: end - offset,
                more: end < total,
            };
            let mut frame: Vec<u8> = Vec::with_capacity(overhead + part.length);
            frame.resize(overhead, 0);
            self.write_headers(&mut frame, envelope, part);
            if offset == 0 {
                frame.extend_from_slice(&header);
            }
            frame.extend_from_slice(
                &body[offset.saturating_sub(MESSAGE_HEADER)..end - MESSAGE_HEADER],
            );
            self.outbox.push(class, target.packet(frame));
        }
        Ok(())
    }

    fn target(&self, envelope: &Envelope<'_>) -> Option<Target> {
        match envelope.destination {
            IpAddr::V4(to) if self.ipv4.is_broadcast(to) => Some(Target::Known(Mac::BROADCAST)),
            IpAddr::V6(to) if to.is_multicast() => Some(Target::Known(Mac::of_group(to))),
            to => self.next_hop(to, envelope.route).map(Target::Neighbour),
        }
    }

    /// How much of a message of `total` bytes goes in each packet.
    fn fragment_size(&self, envelope: &Envelope<'_>, total: usize) -> Result<usize, Error> {
        let headers: usize = header_length(envelope, false);
        let (mtu, counted): (u16, usize) = match envelope.destination {
            IpAddr::V4(_) => (self.ipv4_link().mtu, headers),
            to => {
                let mtu: u16 = self.ipv6_link().mtu.min(self.path_mtus.get(to));
                (mtu, headers - ipv6::header::LENGTH)
            }
        };
        if counted + total > usize::from(u16::MAX) {
            Err(Error::MessageTooLong)
        } else if headers + total <= usize::from(mtu) {
            Ok(total)
        } else {
            Ok((usize::from(mtu) - header_length(envelope, true)) & !7)
        }
    }

    fn write_headers(&self, frame: &mut [u8], envelope: &Envelope<'_>, part: Part) {
        let packet: &mut [u8] = &mut frame[ethernet::HEADER_LENGTH..];
        let ether_type: u16 = match (envelope.source, envelope.destination) {
            (IpAddr::V4(source), IpAddr::V4(destination)) => {
                let fragment: u32 = ipv4::header::fragment_word(part);
                ipv4::header::write(packet, source, destination, envelope, fragment, part.length);
                ethernet::IPV4
            }
            _ => {
                ipv6::extensions::write(packet, envelope, part);
                ethernet::IPV6
            }
        };
        ethernet::write_header(frame, self.mac, ether_type);
    }

    /// Hands queued frames to the device while it has room.
    pub fn drain(&mut self, device: &mut dyn Device) {
        while !self.outbox.is_empty() && (!self.link_up || device.has_room()) {
            let Some(mut packet) = self.outbox.pop() else {
                return;
            };
            if !self.link_up {
                self.counts.drops.count(Reason::LinkDown);
                continue;
            }
            if let Some(hop) = packet.next_hop.take() {
                let Some(mac) = self.neighbours.lookup(hop, self.now, &mut self.counts) else {
                    self.hold(hop, packet);
                    continue;
                };
                ethernet::write_destination(&mut packet.header, mac);
            }
            self.counts.counters.count(Counter::FramesSent);
            device.transmit(&packet.frame());
        }
    }

    /// Keeps a frame until its next hop is resolved.
    pub(super) fn hold(&mut self, hop: NextHop, packet: Packet) {
        if self
            .neighbours
            .hold(hop, packet, self.now, &mut self.counts)
        {
            self.probe(hop.address, None);
        }
    }
}

impl Target {
    fn packet(self, mut frame: Vec<u8>) -> Packet {
        match self {
            Self::Known(mac) => {
                ethernet::write_destination(&mut frame, mac);
                Packet::new(frame, None)
            }
            Self::Neighbour(hop) => Packet::new(frame, Some(hop)),
        }
    }
}

/// The length of the IP header, with its options or extension headers.
fn header_length(envelope: &Envelope<'_>, fragmented: bool) -> usize {
    match envelope.destination {
        IpAddr::V4(_) => {
            ipv4::header::LENGTH + envelope.route.map_or(0, SourceRoute::option_length)
        }
        IpAddr::V6(_) => ipv6::header::LENGTH + ipv6::extensions::length(envelope, fragmented),
    }
}

fn fill_checksum(envelope: &Envelope<'_>, header: &mut [u8; MESSAGE_HEADER], body: &[u8]) {
    let Envelope {
        source,
        destination,
        protocol,
        ..
    } = *envelope;
    let start: Sum = match protocol {
        ICMP => Sum::default(),
        _ => Sum::pseudo_header(source, destination, protocol, MESSAGE_HEADER + body.len()),
    };
    match (protocol, start.array(header).bytes(body).finish()) {
        // Zero would mean that there is no checksum (RFC 768).
        (UDP, [0, 0]) => put(header, 6, [0xff, 0xff]),
        (UDP, checksum) => put(header, 6, checksum),
        (_, checksum) => put(header, 2, checksum),
    }
}
