//! A frame's way up: each layer checks its header, and hands the rest to the next.
//!
//! The way to TCP is inlined into one function, and all that is rare is kept out of it.

use super::Stack;
use crate::datagram::{
    ErrorCause, Fragment, ICMP, ICMPV6, IpDatagram, QuotedPacket, Reassembled, TCP, UDP,
};
use crate::icmp::{self, IcmpMessage};
use crate::ipv4::Ipv4Addressing;
use crate::ipv6::Ipv6Addressing;
use crate::ipv6::extensions::{self, Content, Rejection};
use crate::link::{Mac, ethernet};
use crate::statistics::{Counter, Reason};
use crate::transport::{Ecn, Incoming};
use crate::{
    IcmpError, Instant, Received, SourceRoute, dhcp, dhcpv6, ipv4, ipv6, ndp, resolution, udp,
};
use alloc::vec::Vec;
use core::net::IpAddr;

/// What is known of a packet from outside its IP header.
#[derive(Clone, Copy)]
struct FrameInfo {
    sender: Mac,
    /// The frame was a broadcast or a multicast.
    to_group: bool,
    fragmented: bool,
    received: Received,
}

impl FrameInfo {
    /// What the device said of one fragment does not hold for the datagram.
    fn reassembled(self) -> Self {
        Self {
            fragmented: true,
            received: Received::default(),
            ..self
        }
    }
}

impl Stack {
    /// Takes in an Ethernet frame, without its check sequence. Any answer waits for the next poll.
    ///
    /// A frame that is malformed or unwanted is counted in [`drops`](Self::drops).
    pub fn receive(&mut self, frame: &[u8], received: Received, now: Instant) {
        self.ip.now = now;
        self.ip.counts.counters.count(Counter::FramesReceived);
        if let Err(reason) = self.on_frame(frame, received) {
            self.ip.counts.drops.count(reason);
        }
    }

    #[inline(always)]
    fn on_frame(&mut self, frame: &[u8], received: Received) -> Result<(), Reason> {
        let header: ethernet::Header<'_> = ethernet::Header::parse(frame, self.ip.link.mac)?;
        let info = FrameInfo {
            sender: header.source,
            to_group: header.to_group,
            fragmented: false,
            received,
        };
        match header.ether_type {
            ethernet::IPV4 => self.on_ipv4(header.payload, info),
            ethernet::IPV6 => self.on_ipv6(header.payload, info),
            ethernet::ARP => self.control.arp.receive(header.payload, &mut self.ip),
            _ => Err(Reason::UnknownEtherType),
        }
    }

    #[inline(always)]
    fn on_ipv4(&mut self, packet: &[u8], info: FrameInfo) -> Result<(), Reason> {
        let header: ipv4::Header<'_> = ipv4::Header::parse(packet)?;
        let is_plain = header.options.is_empty() && !header.is_fragment();
        if header.protocol() != TCP || !is_plain {
            return self.on_other_ipv4(packet, info);
        }
        let unicast: bool = self.check_ipv4_addresses(&header, info)?;
        self.on_tcp(&header.datagram(unicast, None), info)
    }

    /// Everything but plain TCP.
    #[inline(never)]
    fn on_other_ipv4(&mut self, packet: &[u8], info: FrameInfo) -> Result<(), Reason> {
        let header: ipv4::Header<'_> = ipv4::Header::parse(packet)?;
        if self.is_for_dhcp(&header) {
            return self.on_dhcp(&header.datagram(false, None), info);
        }
        let unicast: bool = self.check_ipv4_addresses(&header, info)?;
        if header.is_fragment() {
            let Some(reassembled) = self.reassemble(&header.fragment())? else {
                return Ok(());
            };
            return self.on_other_ipv4(&ipv4::header::rebuild(reassembled)?, info.reassembled());
        }
        let route: Option<SourceRoute> = self.check_ipv4_options(&header, unicast)?;
        self.on_datagram(&header.datagram(unicast, route.as_ref()), info)
    }

    /// RFC 1122 §3.2.1.3 and §3.3.6. Returns whether the packet is for us alone.
    #[inline(always)]
    fn check_ipv4_addresses(
        &self,
        header: &ipv4::Header<'_>,
        info: FrameInfo,
    ) -> Result<bool, Reason> {
        let ipv4: &Ipv4Addressing = &self.ip.ipv4;
        let is_ours = ipv4.is_ours(header.destination())
            || (self.ip).is_for_extra_address(header.source().into(), header.destination().into());
        let unicast = is_ours && !info.to_group;
        if !unicast && (ipv4.ip().is_none() || !ipv4.is_broadcast(header.destination())) {
            return Err(Reason::OtherAddress);
        }
        if !ipv4.is_peer(header.source()) {
            return Err(Reason::ImpossibleSource);
        }
        Ok(unicast)
    }

    /// Returns the way back along the packet's source route, if it has one.
    fn check_ipv4_options(
        &mut self,
        header: &ipv4::Header<'_>,
        unicast: bool,
    ) -> Result<Option<SourceRoute>, Reason> {
        match ipv4::options::find_route(header.options) {
            Ok(None) => Ok(None),
            Ok(Some(route)) if route.complete && self.ip.ipv4.accepts_source_routes() => {
                Ok(route.reversed(header.source()))
            }
            // An unfinished route asks us to forward, which a host does not do.
            Ok(Some(_)) => Err(Reason::SourceRouted),
            Err(offset) => {
                if unicast {
                    let pointer: usize = ipv4::header::LENGTH + offset;
                    self.control.errors.send(
                        header.packet,
                        ErrorCause::Parameter { code: 0, pointer },
                        &mut self.ip,
                    );
                }
                Err(Reason::BadOption)
            }
        }
    }

    fn on_ipv6(&mut self, packet: &[u8], info: FrameInfo) -> Result<(), Reason> {
        let header: ipv6::Header<'_> = ipv6::Header::parse(packet)?;
        let ipv6: &Ipv6Addressing = &self.ip.ipv6;
        let is_ours = ipv6.addresses.is_ours(header.destination())
            || (self.ip).is_for_extra_address(header.source().into(), header.destination().into());
        let unicast = is_ours && !info.to_group;
        if !unicast && !ipv6.addresses.is_member(header.destination()) {
            return Err(Reason::OtherAddress);
        }
        if header.next_header() == TCP && ipv6.is_peer(header.source()) {
            let payload: &[u8] = &header.packet[ipv6::header::LENGTH..];
            return self.on_tcp(&header.datagram(unicast, TCP, payload), info);
        }
        self.on_other_ipv6(&header, unicast, info)
    }

    #[inline(never)]
    fn on_other_ipv6(
        &mut self,
        header: &ipv6::Header<'_>,
        unicast: bool,
        info: FrameInfo,
    ) -> Result<(), Reason> {
        let is_peer: bool = self.ip.ipv6.is_peer(header.source());
        match extensions::walk(header, unicast) {
            Ok(Content::Transport {
                protocol,
                payload,
                atomic_fragment,
            }) if is_peer
                || (protocol == ICMPV6 && ndp::is_dad_message(header.source(), payload)) =>
            {
                let fragmented = info.fragmented || atomic_fragment;
                self.on_datagram(
                    &header.datagram(unicast, protocol, payload),
                    FrameInfo { fragmented, ..info },
                )
            }
            _ if !is_peer => Err(Reason::ImpossibleSource),
            Ok(Content::Fragment(fragment)) if !info.fragmented => {
                let packet: Option<Vec<u8>> = self.reassemble(&fragment)?.map(extensions::rebuild);
                packet.map_or(Ok(()), |packet| self.on_ipv6(&packet, info.reassembled()))
            }
            Ok(_) => Err(Reason::FragmentInvalid),
            Err(Rejection { reason, cause }) => {
                if let Some(cause) = cause {
                    self.control.errors.send(header.packet, cause, &mut self.ip);
                }
                Err(reason)
            }
        }
    }

    #[cold]
    fn reassemble(&mut self, fragment: &Fragment<'_>) -> Result<Option<Reassembled>, Reason> {
        let reassembled: Option<Reassembled> =
            self.ip
                .reassembler
                .add(fragment, self.ip.now, &mut self.ip.counts)?;
        self.control.schedule(self.ip.reassembler.deadline());
        Ok(reassembled)
    }

    fn on_datagram(&mut self, datagram: &IpDatagram<'_>, info: FrameInfo) -> Result<(), Reason> {
        self.note_sender(datagram, info);
        let message: IcmpMessage<'_> = match (datagram.protocol, datagram.source) {
            (TCP, _) => return self.on_tcp(datagram, info),
            (UDP, _) => return self.on_udp(datagram, info),
            (ICMP, IpAddr::V4(_)) => icmp::v4::parse(datagram)?,
            (ICMPV6, IpAddr::V6(_)) => icmp::v6::parse(datagram)?,
            _ => {
                return Err(self.reject(
                    datagram,
                    ErrorCause::UnknownProtocol,
                    Reason::UnknownProtocol,
                ));
            }
        };
        match message {
            IcmpMessage::EchoRequest { reply_type } => {
                icmp::answer_echo(datagram, reply_type, &mut self.ip)
            }
            IcmpMessage::Error(error, body) => self.on_icmp_error(error, body),
            IcmpMessage::Informational(kind) => {
                self.control
                    .on_icmpv6(kind, datagram, info.fragmented, &mut self.ip)
            }
        }
    }

    #[inline(always)]
    fn on_tcp(&mut self, datagram: &IpDatagram<'_>, info: FrameInfo) -> Result<(), Reason> {
        if !datagram.unicast {
            return Err(Reason::TcpNotUnicast);
        }
        if !info.received.checksum_verified && !datagram.has_valid_checksum() {
            return Err(Reason::TcpChecksum);
        }
        self.note_sender(datagram, info);
        let incoming: Incoming<'_> = Incoming {
            source: datagram.source,
            destination: datagram.destination,
            dscp: datagram.traffic_class >> 2,
            ecn: match datagram.traffic_class & 0b11 {
                0b00 => Ecn::NotCapable,
                0b01 => Ecn::Capable1,
                0b10 => Ecn::Capable0,
                _ => Ecn::CongestionExperienced,
            },
            return_route: datagram.return_route,
            coalesced: info.received.coalesced,
            payload: datagram.payload,
        };
        self.tcp.receive(&incoming, self.ip.now);
        Ok(())
    }

    fn on_udp(&mut self, datagram: &IpDatagram<'_>, info: FrameInfo) -> Result<(), Reason> {
        let message: udp::Message<'_> =
            udp::Message::parse(datagram, info.received.checksum_verified)?;
        if datagram.source.is_ipv6()
            && message.destination_port == dhcpv6::CLIENT_PORT
            && self.control.uses_dhcpv6()
        {
            return self
                .control
                .on_dhcpv6(&message, &mut self.ip, &mut self.tcp);
        }
        let local: IpAddr = self
            .ip
            .reply_source(datagram.destination, datagram.source)
            .ok_or(Reason::OtherAddress)?;
        match self.udp.deliver(datagram, &message, local) {
            Err(Reason::UdpNoPort) => {
                Err(self.reject(datagram, ErrorCause::ClosedPort, Reason::UdpNoPort))
            }
            result => result.inspect(|()| self.ip.counts.counters.count(Counter::UdpReceived)),
        }
    }

    #[inline(always)]
    fn note_sender(&mut self, datagram: &IpDatagram<'_>, info: FrameInfo) {
        if self.ip.link.neighbours.is_flooded(self.ip.now) {
            resolution::learn_from_frame(datagram.source, info.sender, &mut self.ip);
        }
    }

    fn reject(&mut self, datagram: &IpDatagram<'_>, cause: ErrorCause, reason: Reason) -> Reason {
        if datagram.unicast {
            self.control
                .errors
                .send(datagram.packet, cause, &mut self.ip);
        }
        reason
    }

    #[cold]
    fn on_icmp_error(&mut self, error: IcmpError, body: &[u8]) -> Result<(), Reason> {
        let quote: QuotedPacket<'_> = icmp::accept_error(body, &mut self.ip)?;
        match (quote.protocol, error) {
            (TCP, _) => self.tcp.on_icmp(
                quote.source,
                quote.destination,
                quote.transport,
                error,
                self.ip.now,
            ),
            (_, IcmpError::TooBig { mtu }) if quote.destination.is_ipv6() => {
                self.ip.path_mtus.lower(quote.destination, mtu, self.ip.now);
                self.control.schedule(self.ip.now);
            }
            _ => return Err(Reason::IcmpIgnored),
        }
        Ok(())
    }

    /// A server writes to the address that it offers, so its replies pass no address check.
    fn is_for_dhcp(&self, header: &ipv4::Header<'_>) -> bool {
        let to_client = header.payload.get(2..4) == Some(&dhcp::CLIENT_PORT.to_be_bytes());
        self.control.uses_dhcp() && header.protocol() == UDP && !header.is_fragment() && to_client
    }

    fn on_dhcp(&mut self, datagram: &IpDatagram<'_>, info: FrameInfo) -> Result<(), Reason> {
        let message: udp::Message<'_> =
            udp::Message::parse(datagram, info.received.checksum_verified)?;
        self.control.on_dhcp(&message, &mut self.ip, &mut self.tcp)
    }
}
