//! The IP layer: which addresses are ours, where a datagram goes next, and sending one.

use super::output::{Fragmenter, Message};
use super::path_mtu::PathMtuCache;
use super::reassembly::FragmentReassembler;
use crate::buffer::Pool;
use crate::ipv4::Ipv4Addressing;
use crate::ipv6::{self, Ipv6Addressing};
use crate::link::{LinkLayer, Mac, NeighbourUpdate, NextHop, QueuedFrame, ethernet};
use crate::secret::Random;
use crate::statistics::{Reason, Statistics};
use crate::transport::LinkProperties;
use crate::{Address, Config, Error, Instant, Offloads, SourceRoute};
use alloc::vec::Vec;
use core::net::IpAddr;

/// What every protocol above IP works with. It knows none of them.
pub(crate) struct IpLayer {
    /// The time of the call that is being served.
    pub now: Instant,
    pub link: LinkLayer,
    pub ipv4: Ipv4Addressing,
    pub ipv6: Ipv6Addressing,
    /// Ours as a destination and a source, but unknown to the link.
    extra_addresses: Vec<IpAddr>,
    pub path_mtus: PathMtuCache,
    pub reassembler: FragmentReassembler,
    pub random: Random,
    pub counts: Statistics,
}

/// Where a frame goes on the link.
#[derive(Clone, Copy)]
enum LinkDestination {
    Known(Mac),
    Neighbour(NextHop),
}

impl IpLayer {
    pub fn new(config: &Config, pool: &Pool, mut random: Random, now: Instant) -> Self {
        Self {
            now,
            link: LinkLayer::new(config, pool, random.secret()),
            ipv4: Ipv4Addressing::new(config.ipv4, config.source_routes),
            ipv6: Ipv6Addressing::new(config.ipv6, Mac(config.mac), now),
            extra_addresses: config.extra_addresses.clone(),
            path_mtus: PathMtuCache::default(),
            reassembler: FragmentReassembler::new(pool, random.secret()),
            random,
            counts: Statistics::new(),
        }
    }

    pub fn addresses(&self) -> impl Iterator<Item = Address> {
        self.ipv4
            .address()
            .into_iter()
            .chain(self.ipv6.addresses.usable())
    }

    #[inline(never)]
    pub fn has_address(&self, address: IpAddr) -> bool {
        let is_own: bool = match address {
            IpAddr::V4(address) => self.ipv4.is_ours(address),
            IpAddr::V6(address) => self.ipv6.addresses.is_ours(address),
        };
        is_own || self.extra_addresses.contains(&address)
    }

    /// Whether a packet is to one of the extra addresses, and does not claim to be from one.
    #[cold]
    pub fn is_for_extra_address(&self, source: IpAddr, destination: IpAddr) -> bool {
        self.has_address(destination) && !self.has_address(source)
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
            IpAddr::V4(_) => self.ipv4.ip().map(IpAddr::V4),
            IpAddr::V6(to) => self.ipv6.addresses.source_for(to, self.now).map(IpAddr::V6),
        }
    }

    /// The address to answer `peer` from: the one that it wrote to, unless that was a group.
    pub fn reply_source(&self, addressed: IpAddr, peer: IpAddr) -> Option<IpAddr> {
        if self.has_address(addressed) {
            Some(addressed)
        } else {
            self.source_for(peer)
        }
    }

    /// It borrows the address, as a copy would cost each TCP segment all 17 of its bytes.
    #[inline(always)]
    pub fn next_hop(&self, destination: &IpAddr, route: Option<&SourceRoute>) -> Option<NextHop> {
        match (destination, route) {
            (&IpAddr::V4(destination), None) => self.ipv4.next_hop(destination),
            (IpAddr::V4(_), Some(route)) => self.ipv4.first_hop(route),
            (&IpAddr::V6(destination), _) => self.ipv6.routes.next_hop(destination),
        }
    }

    pub fn ipv4_link(&self) -> LinkProperties {
        let offloads: Offloads = self.link.offloads;
        LinkProperties {
            mtu: self.link.mtu(self.ipv4.mtu()),
            segmentation: offloads.checksum && offloads.segmentation_ipv4,
        }
    }

    pub fn ipv6_link(&self) -> LinkProperties {
        let offloads: Offloads = self.link.offloads;
        LinkProperties {
            mtu: self
                .link
                .mtu(self.ipv6.mtu.or(self.ipv4.mtu()))
                .max(ipv6::MIN_MTU),
            segmentation: offloads.checksum && offloads.segmentation_ipv6,
        }
    }

    /// Updates the neighbour cache, and queues the frames that waited for that neighbour.
    #[cold]
    pub fn update_neighbour(&mut self, address: IpAddr, update: NeighbourUpdate) {
        let resolved: Vec<QueuedFrame> =
            self.link
                .neighbours
                .update(address, update, self.now, &mut self.counts);
        self.counts.drops[Reason::QueueFull] += self.link.queue.push_resolved(resolved);
    }

    /// Queues a message, whole or not at all.
    pub fn send(&mut self, message: &Message<'_>) -> Result<(), Error> {
        let destination: LinkDestination =
            self.link_destination(message).ok_or(Error::Unreachable)?;
        let fragmenter: Fragmenter<'_> =
            Fragmenter::new(message, self.path_mtu(message.fields.destination))?;
        let (count, bytes): (usize, usize) = (fragmenter.frame_count(), fragmenter.total_bytes());
        if !self.link.queue.try_reserve(message.class, count, bytes) {
            return Err(Error::WouldBlock);
        }
        if !self.link.queue.can_allocate(message.class) {
            return Err(Error::OutOfMemory);
        }
        // Predictable identifications would let an off-path attacker corrupt reassembly (RFC 7739).
        let identification: u32 = self.random.next() as u32;
        for frame in fragmenter.frames(self.link.mac, identification) {
            self.link
                .queue
                .push(message.class, destination.address(frame));
        }
        Ok(())
    }

    /// Queues a message whose sender cannot try again, or counts it as dropped.
    #[cold]
    pub fn send_or_drop(&mut self, message: &Message<'_>) {
        match self.send(message) {
            Ok(()) => {}
            Err(Error::WouldBlock | Error::OutOfMemory) => {
                self.counts.drops.count(Reason::QueueFull)
            }
            Err(_) => self.counts.drops.count(Reason::NoRoute),
        }
    }

    #[inline(never)]
    fn link_destination(&self, message: &Message<'_>) -> Option<LinkDestination> {
        let mac: Mac = match (message.mac, message.fields.destination) {
            (Some(mac), _) => mac,
            (_, IpAddr::V4(to)) if self.ipv4.is_broadcast(to) => Mac::BROADCAST,
            (_, IpAddr::V6(to)) if to.is_multicast() => Mac::of_group(to),
            (_, to) => {
                return self
                    .next_hop(&to, message.fields.route)
                    .map(LinkDestination::Neighbour);
            }
        };
        Some(LinkDestination::Known(mac))
    }

    fn path_mtu(&self, destination: IpAddr) -> u16 {
        match destination {
            IpAddr::V4(_) => self.ipv4_link().mtu,
            IpAddr::V6(_) => self.ipv6_link().mtu.min(self.path_mtus.get(destination)),
        }
    }
}

impl LinkDestination {
    fn address(self, mut frame: Vec<u8>) -> QueuedFrame {
        match self {
            Self::Known(mac) => {
                ethernet::write_destination(&mut frame, mac);
                QueuedFrame::new(frame, None)
            }
            Self::Neighbour(hop) => QueuedFrame::new(frame, Some(hop)),
        }
    }
}
