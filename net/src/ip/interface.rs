//! The network interface: its addresses, routes and neighbours, and what it has to send.

use super::errors::ErrorLimiter;
use super::path::PathMtus;
use super::segments::HEADER_SPACE;
use crate::buffer::Pool;
use crate::link::{Claim, Mac, Neighbours, NextHop, Outbox, Packet};
use crate::secret::Random;
use crate::statistics::{Counter, Reason, Statistics};
use crate::transport::LinkProperties;
use crate::{Config, Instant, Ipv6Config, Offloads, SourceRoute, ipv4, ipv6};
use alloc::vec::Vec;
use core::fmt;
use core::net::IpAddr;

/// One of the stack's addresses. It is displayed as `192.0.2.2/24`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Address {
    /// The address.
    pub ip: IpAddr,
    /// The length of its prefix.
    pub prefix: u8,
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}/{}", self.ip, self.prefix)
    }
}

/// The state below the transports. Each protocol adds its methods in its own file.
pub(crate) struct Interface {
    pub mac: Mac,
    pub link_up: bool,
    pub offloads: Offloads,
    pub source_routes: bool,
    configured_mtu: u16,
    max_mtu: u16,
    /// The time of the call that is being served.
    pub now: Instant,
    /// When the timers of ARP, IPv6, DHCP and reassembly are next to be looked at.
    pub deadline: Instant,
    pub ipv4: ipv4::Host,
    pub ipv6: ipv6::Host,
    pub neighbours: Neighbours,
    pub outbox: Outbox,
    pub path_mtus: PathMtus,
    pub random: Random,
    pub counts: Statistics,
    pub(super) error_limiter: ErrorLimiter,
    /// Where the headers of a TCP segment are put together.
    pub(super) scratch: [u8; HEADER_SPACE],
}

impl Interface {
    pub fn new(config: &Config, pool: &Pool, mut random: Random, now: Instant) -> Self {
        let mac = Mac(config.mac);
        let mtu: u16 = config.mtu.max(ipv4::MIN_MTU);
        let ipv6: Ipv6Config = if mtu < ipv6::MIN_MTU {
            Ipv6Config::Off
        } else {
            config.ipv6
        };
        Self {
            mac,
            link_up: true,
            offloads: config.offloads,
            source_routes: config.source_routes,
            configured_mtu: mtu,
            max_mtu: config.max_mtu.max(mtu),
            now,
            deadline: now,
            ipv4: ipv4::Host::new(config.ipv4, now),
            ipv6: ipv6::Host::new(ipv6, mac, now),
            neighbours: Neighbours::new(pool, random.secret()),
            outbox: Outbox::new(pool),
            path_mtus: PathMtus::default(),
            random,
            counts: Statistics::new(),
            error_limiter: ErrorLimiter::default(),
            scratch: [0; HEADER_SPACE],
        }
    }

    pub fn addresses(&self) -> impl Iterator<Item = Address> {
        self.ipv4
            .address()
            .into_iter()
            .chain(self.ipv6.addresses.usable())
    }

    pub fn has_address(&self, address: IpAddr) -> bool {
        match address {
            IpAddr::V4(address) => self.ipv4.is_ours(address),
            IpAddr::V6(address) => self.ipv6.addresses.is_ours(address),
        }
    }

    /// Whether `address` could be that of one other host.
    pub fn is_peer(&self, address: IpAddr) -> bool {
        match address {
            IpAddr::V4(address) => self.ipv4.is_peer(address),
            IpAddr::V6(address) => self.ipv6.is_peer(address),
        }
    }

    /// The address of ours that suits `destination` best.
    pub fn source_for(&self, destination: IpAddr) -> Option<IpAddr> {
        match destination {
            IpAddr::V4(_) => self.ipv4.address().map(|address| address.ip),
            IpAddr::V6(to) => self.ipv6.addresses.source_for(to, self.now).map(IpAddr::V6),
        }
    }

    #[inline(always)]
    pub fn next_hop(&self, destination: IpAddr, route: Option<&SourceRoute>) -> Option<NextHop> {
        match (destination, route) {
            (IpAddr::V4(destination), None) => self.ipv4.next_hop(destination),
            (IpAddr::V4(_), Some(route)) => self.ipv4.first_hop(route),
            (IpAddr::V6(destination), _) => self.ipv6.routes.next_hop(destination),
        }
    }

    pub fn is_on_link(&self, address: IpAddr) -> bool {
        self.next_hop(address, None)
            .is_some_and(|hop| hop.address == address)
    }

    pub fn ipv4_link(&self) -> LinkProperties {
        LinkProperties {
            mtu: self
                .ipv4
                .mtu
                .unwrap_or(self.configured_mtu)
                .min(self.max_mtu),
            segmentation: self.offloads.checksum && self.offloads.segmentation_ipv4,
        }
    }

    pub fn ipv6_link(&self) -> LinkProperties {
        let mtu: u16 = self.ipv6.mtu.unwrap_or(self.ipv4_link().mtu);
        LinkProperties {
            mtu: mtu.min(self.max_mtu).max(ipv6::MIN_MTU),
            segmentation: self.offloads.checksum && self.offloads.segmentation_ipv6,
        }
    }

    /// Has the next poll look at the timers, as one of them may have changed.
    pub fn wake(&mut self) {
        self.deadline = self.now;
    }

    pub fn learn(&mut self, address: IpAddr, claim: Claim) {
        let resolved: Vec<Packet> =
            self.neighbours
                .learn(address, claim, self.now, &mut self.counts);
        self.counts.drops[Reason::QueueFull] += self.outbox.push_resolved(resolved);
    }

    /// Takes a neighbour's address from a datagram that it sent, when a flood leaves no time to ask.
    #[cold]
    pub fn glean(&mut self, source: IpAddr, sender: Mac) {
        if self.is_on_link(source) {
            self.learn(
                source,
                Claim {
                    overrides: false,
                    ..Claim::of_asker(sender)
                },
            );
        }
    }

    /// Asks for a neighbour's Ethernet address: at `mac`, or else of everyone.
    pub fn probe(&mut self, address: IpAddr, mac: Option<Mac>) {
        self.counts.counters.count(Counter::NeighbourProbes);
        match address {
            IpAddr::V4(address) => self.request_arp(address, mac),
            IpAddr::V6(address) => self.solicit_neighbour(address, mac),
        }
    }

    /// Checks at once that the next hop to `destination` is still where it was.
    pub fn suspect(&mut self, destination: IpAddr) {
        if let Some(hop) = self.next_hop(destination, None)
            && self.neighbours.suspect(hop, self.now, &mut self.counts)
        {
            self.probe(hop.address, None);
        }
    }

    /// Tells switches and neighbours where our addresses are.
    pub fn announce(&mut self) {
        self.ipv4.announcements.start(self.now);
        self.ipv6.announce(self.now);
        self.wake();
    }

    /// Checks all that was learnt from the link, as it may be another link now.
    pub fn reattach(&mut self) {
        self.announce();
        self.ipv6.solicit_routers(self.now);
        self.neighbours.doubt_all(self.now);
        let ipv4: Option<IpAddr> = self.ipv4.gateway().map(IpAddr::V4);
        let ipv6: Option<IpAddr> = self.ipv6.routes.router().map(IpAddr::V6);
        for address in ipv4.into_iter().chain(ipv6) {
            let hop = NextHop {
                address,
                is_router: true,
            };
            if self.neighbours.suspect(hop, self.now, &mut self.counts) {
                self.probe(address, None);
            }
        }
    }
}
