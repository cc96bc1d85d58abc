//! The timers of everything but TCP.

use super::Stack;
use crate::dhcp::{self, Change, Transmission};
use crate::ip::{Envelope, Interface, Problem, Quote, TCP, UDP};
use crate::link::{Class, Due, Packet, ethernet};
use crate::statistics::{Counter, Reason};
use crate::{IcmpError, Instant, ipv4, udp};
use core::net::{IpAddr, Ipv4Addr};

impl Stack {
    #[cold]
    pub(super) fn run_timers(&mut self) {
        while let Some(due) = self.interface.neighbours.next_due(self.interface.now) {
            match due {
                Due::Probe(address, mac) => self.interface.probe(address, mac),
                Due::Failed(address, held) => self.on_neighbour_failed(address, &held),
            }
        }
        if self.interface.now >= self.interface.deadline {
            self.interface.deadline = (self.run_dhcp_timer())
                .min(self.interface.run_arp_timer())
                .min(self.interface.run_ipv6_timers())
                .min(self.interface.path_mtus.expire(self.interface.now))
                .min(self.run_reassembly_timer());
            self.publish();
        }
    }

    /// RFC 4861 §7.2.2: the senders of the frames that waited hear of it as from ICMP.
    fn on_neighbour_failed(&mut self, address: IpAddr, held: &[Packet]) {
        if let IpAddr::V6(address) = address {
            self.interface.ipv6.routes.on_unreachable(address);
        }
        for packet in held {
            self.interface
                .counts
                .drops
                .count(Reason::NeighbourUnreachable);
            if let Some(Quote {
                source,
                destination,
                protocol: TCP,
                transport,
            }) = Quote::parse(&packet.header[ethernet::HEADER_LENGTH..])
            {
                self.tcp.on_icmp(
                    source,
                    destination,
                    transport,
                    IcmpError::Unreachable,
                    self.interface.now,
                );
            }
        }
    }

    fn run_reassembly_timer(&mut self) -> Instant {
        let interface: &mut Interface = &mut self.interface;
        while let Some(first) = self
            .reassembly
            .next_expired(interface.now, &mut interface.counts)
        {
            if Quote::parse(&first).is_some_and(|quote| interface.has_address(quote.destination)) {
                interface.report(&first, Problem::ReassemblyTimeout);
            }
        }
        self.reassembly.deadline()
    }

    fn run_dhcp_timer(&mut self) -> Instant {
        let Some(client) = &mut self.dhcp else {
            return Instant::NEVER;
        };
        let interface: &mut Interface = &mut self.interface;
        interface.apply(client.expire(interface.now));
        if let Some(message) = client.poll(interface.now, &mut interface.random) {
            interface.send_dhcp(&message);
        }
        client.deadline()
    }
}

impl Interface {
    pub(super) fn apply(&mut self, change: Option<Change>) {
        match change {
            Some(Change::Granted(binding)) => {
                self.counts.counters.count(Counter::DhcpLeases);
                self.ipv4.bind(binding, self.now);
            }
            Some(Change::Lost) => self.ipv4 = ipv4::Host::unbound(),
            None => {}
        }
    }

    fn send_dhcp(&mut self, message: &Transmission) {
        // A lease need not give a route to its own server.
        let destination: Ipv4Addr = match self.ipv4.next_hop(message.destination) {
            Some(_) => message.destination,
            None => Ipv4Addr::BROADCAST,
        };
        let envelope: Envelope<'_> = Envelope::new(message.source.into(), destination.into(), UDP);
        let header: [u8; 8] = udp::header(dhcp::CLIENT_PORT, dhcp::SERVER_PORT, &message.bytes);
        self.send_or_drop(Class::Control, &envelope, None, header, &message.bytes);
    }
}
