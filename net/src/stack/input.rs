//! A frame's way up: each layer checks its header, and hands the rest to the next.
//!
//! The way to TCP is inlined into one function, and all that is rare is kept out of it.

use super::Stack;
use crate::ip::{Datagram, Fragment, ICMP, ICMPV6, Icmp, Joined, Problem, TCP, UDP};
use crate::ipv6::extensions::{self, Content, Refusal};
use crate::link::{Mac, ethernet};
use crate::statistics::{Counter, Reason};
use crate::transport::{Ecn, Incoming};
use crate::{IcmpError, Received, SourceRoute, dhcp, ipv4, ipv6, udp};
use alloc::vec::Vec;
use core::net::IpAddr;

/// How a packet came.
#[derive(Clone, Copy)]
struct Arrival {
    sender: Mac,
    /// The frame was a broadcast or a multicast.
    to_group: bool,
    fragmented: bool,
    received: Received,
}

impl Arrival {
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
    #[inline(always)]
    pub(super) fn on_frame(&mut self, frame: &[u8], received: Received) -> Result<(), Reason> {
        let header: ethernet::Header<'_> = ethernet::Header::parse(frame, self.interface.mac)?;
        let arrival = Arrival {
            sender: header.source,
            to_group: header.to_group,
            fragmented: false,
            received,
        };
        match header.ether_type {
            ethernet::IPV4 => self.on_ipv4(header.payload, arrival),
            ethernet::IPV6 => self.on_ipv6(header.payload, arrival),
            ethernet::ARP => self.interface.on_arp(header.payload),
            _ => Err(Reason::UnknownEtherType),
        }
    }

    #[inline(always)]
    fn on_ipv4(&mut self, packet: &[u8], arrival: Arrival) -> Result<(), Reason> {
        let header: ipv4::Header<'_> = ipv4::Header::parse(packet)?;
        let is_plain = header.options.is_empty() && !header.is_fragment();
        if header.protocol() != TCP || !is_plain {
            return self.on_other_ipv4(packet, arrival);
        }
        let unicast: bool = self.check_ipv4_addresses(&header, arrival)?;
        self.on_tcp(&header.datagram(unicast, None), arrival)
    }

    /// Everything but plain TCP.
    #[inline(never)]
    fn on_other_ipv4(&mut self, packet: &[u8], arrival: Arrival) -> Result<(), Reason> {
        let header: ipv4::Header<'_> = ipv4::Header::parse(packet)?;
        if self.is_for_dhcp(&header) {
            return self.on_dhcp(&header.datagram(false, None), arrival);
        }
        let unicast: bool = self.check_ipv4_addresses(&header, arrival)?;
        if header.is_fragment() {
            let Some(joined) = self.reassemble(&header.fragment())? else {
                return Ok(());
            };
            return self.on_other_ipv4(&ipv4::header::rebuild(joined)?, arrival.reassembled());
        }
        let route: Option<SourceRoute> = self.check_ipv4_options(&header, unicast)?;
        self.on_datagram(&header.datagram(unicast, route.as_ref()), arrival)
    }

    /// RFC 1122 §3.2.1.3 and §3.3.6. Returns whether the packet is for us alone.
    #[inline(always)]
    fn check_ipv4_addresses(
        &self,
        header: &ipv4::Header<'_>,
        arrival: Arrival,
    ) -> Result<bool, Reason> {
        let host: &ipv4::Host = &self.interface.ipv4;
        let unicast = host.is_ours(header.destination()) && !arrival.to_group;
        if !unicast && (host.ip().is_none() || !host.is_broadcast(header.destination())) {
            return Err(Reason::OtherAddress);
        }
        if !host.is_peer(header.source()) {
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
            Ok(Some(route)) if route.complete && self.interface.source_routes => {
                Ok(route.reversed(header.source()))
            }
            // An unfinished route asks us to forward, which a host does not do.
            Ok(Some(_)) => Err(Reason::SourceRouted),
            Err(offset) => {
                if unicast {
                    let pointer: usize = ipv4::header::LENGTH + offset;
                    self.interface
                        .report(header.packet, Problem::Parameter { code: 0, pointer });
                }
                Err(Reason::BadOption)
            }
        }
    }

    fn on_ipv6(&mut self, packet: &[u8], arrival: Arrival) -> Result<(), Reason> {
        let header: ipv6::Header<'_> = ipv6::Header::parse(packet)?;
        let host: &ipv6::Host = &self.interface.ipv6;
        let unicast = host.addresses.is_ours(header.destination()) && !arrival.to_group;
        if !unicast && !host.addresses.is_member(header.destination()) {
            return Err(Reason::OtherAddress);
        }
        if header.next_header() == TCP && host.is_peer(header.source()) {
            let payload: &[u8] = &header.packet[ipv6::header::LENGTH..];
            return self.on_tcp(&header.datagram(unicast, TCP, payload), arrival);
        }
        self.on_other_ipv6(&header, unicast, arrival)
    }

    #[inline(never)]
    fn on_other_ipv6(
        &mut self,
        header: &ipv6::Header<'_>,
        unicast: bool,
        arrival: Arrival,
    ) -> Result<(), Reason> {
        let is_peer: bool = self.interface.ipv6.is_peer(header.source());
        match extensions::walk(header, unicast) {
            Ok(Content::Transport {
                protocol,
                payload,
                atomic_fragment,
            }) if is_peer
                || (protocol == ICMPV6 && ipv6::icmp::is_detection(header.source(), payload)) =>
            {
                let fragmented = arrival.fragmented || atomic_fragment;
                self.on_datagram(
                    &header.datagram(unicast, protocol, payload),
                    Arrival {
                        fragmented,
                        ..arrival
                    },
                )
            }
            _ if !is_peer => Err(Reason::ImpossibleSource),
            Ok(Content::Fragment(fragment)) if !arrival.fragmented => {
                let packet: Option<Vec<u8>> = self.reassemble(&fragment)?.map(extensions::rebuild);
                packet.map_or(Ok(()), |packet| {
                    self.on_ipv6(&packet, arrival.reassembled())
                })
            }
            Ok(_) => Err(Reason::FragmentInvalid),
            Err(Refusal { reason, problem }) => {
                if let Some(problem) = problem {
                    self.interface.report(header.packet, problem);
                }
                Err(reason)
            }
        }
    }

    fn reassemble(&mut self, fragment: &Fragment<'_>) -> Result<Option<Joined>, Reason> {
        let joined: Option<Joined> =
            self.reassembly
                .add(fragment, self.interface.now, &mut self.interface.counts)?;
        self.interface.deadline = self.interface.deadline.min(self.reassembly.deadline());
        Ok(joined)
    }

    fn on_datagram(&mut self, datagram: &Datagram<'_>, arrival: Arrival) -> Result<(), Reason> {
        self.note_sender(datagram, arrival);
        let error: Option<Icmp<'_>> = match (datagram.protocol, datagram.source) {
            (TCP, _) => return self.on_tcp(datagram, arrival),
            (UDP, _) => return self.on_udp(datagram, arrival),
            (ICMP, IpAddr::V4(_)) => self.interface.on_icmp(datagram)?,
            (ICMPV6, IpAddr::V6(_)) => self.interface.on_icmpv6(datagram, arrival.fragmented)?,
            _ => {
                return Err(self.refuse(
                    datagram,
                    Problem::UnknownProtocol,
                    Reason::UnknownProtocol,
                ));
            }
        };
        error.map_or(Ok(()), |error| self.on_icmp_error(&error))
    }

    #[inline(always)]
    fn on_tcp(&mut self, datagram: &Datagram<'_>, arrival: Arrival) -> Result<(), Reason> {
        if !datagram.unicast {
            return Err(Reason::TcpNotUnicast);
        }
        if !arrival.received.checksum_verified && !datagram.has_valid_checksum() {
            return Err(Reason::TcpChecksum);
        }
        self.note_sender(datagram, arrival);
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
            coalesced: arrival.received.coalesced,
            payload: datagram.payload,
        };
        self.tcp.receive(&incoming, self.interface.now);
        Ok(())
    }

    fn on_udp(&mut self, datagram: &Datagram<'_>, arrival: Arrival) -> Result<(), Reason> {
        let message: udp::Message<'_> =
            udp::Message::parse(datagram, arrival.received.checksum_verified)?;
        let local: IpAddr = self
            .interface
            .reply_source(datagram.destination, datagram.source)
            .ok_or(Reason::OtherAddress)?;
        match self.udp.deliver(datagram, &message, local) {
            Err(Reason::UdpNoPort) => {
                Err(self.refuse(datagram, Problem::ClosedPort, Reason::UdpNoPort))
            }
            result => {
                result.inspect(|()| self.interface.counts.counters.count(Counter::UdpReceived))
            }
        }
    }

    #[inline(always)]
    fn note_sender(&mut self, datagram: &Datagram<'_>, arrival: Arrival) {
        if self.interface.neighbours.is_flooded(self.interface.now) {
            self.interface.glean(datagram.source, arrival.sender);
        }
    }

    fn refuse(&mut self, datagram: &Datagram<'_>, problem: Problem, reason: Reason) -> Reason {
        if datagram.unicast {
            self.interface.report(datagram.packet, problem);
        }
        reason
    }

    fn on_icmp_error(&mut self, Icmp { error, quote }: &Icmp<'_>) -> Result<(), Reason> {
        match (quote.protocol, *error) {
            (TCP, _) => self.tcp.on_icmp(
                quote.source,
                quote.destination,
                quote.transport,
                *error,
                self.interface.now,
            ),
            (_, IcmpError::TooBig { mtu }) if quote.destination.is_ipv6() => {
                self.interface
                    .path_mtus
                    .lower(quote.destination, mtu, self.interface.now);
                self.interface.wake();
            }
            _ => return Err(Reason::IcmpIgnored),
        }
        Ok(())
    }

    /// A server writes to the address that it offers, so its replies pass no address check.
    fn is_for_dhcp(&self, header: &ipv4::Header<'_>) -> bool {
        let to_client = header.payload.get(2..4) == Some(&dhcp::CLIENT_PORT.to_be_bytes());
        self.dhcp.is_some() && header.protocol() == UDP && !header.is_fragment() && to_client
    }

    fn on_dhcp(&mut self, datagram: &Datagram<'_>, arrival: Arrival) -> Result<(), Reason> {
        let message: udp::Message<'_> =
            udp::Message::parse(datagram, arrival.received.checksum_verified)?;
        let (Some(client), dhcp::SERVER_PORT) = (&mut self.dhcp, message.source_port) else {
            return Err(Reason::DhcpUnexpected);
        };
        self.interface
            .apply(client.receive(message.data, self.interface.now)?);
        self.interface.wake();
        self.publish();
        Ok(())
    }
}
