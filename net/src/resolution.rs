//! Address resolution for both IP versions: has ARP or NDP send what the neighbour cache calls for.

use crate::ip::IpLayer;
use crate::link::{Mac, NeighbourTimeout, NeighbourUpdate, NextHop, QueuedFrame};
use crate::statistics::{Counter, Reason};
use crate::{arp, ndp};
use alloc::vec::Vec;
use core::net::IpAddr;

/// Keeps a frame until its next hop is resolved.
#[cold]
pub(crate) fn hold(hop: NextHop, frame: QueuedFrame, ip: &mut IpLayer) {
    if ip.link.neighbours.hold(hop, frame, ip.now, &mut ip.counts) {
        probe(hop.address, None, ip);
    }
}

/// Checks at once that `hop` still has the Ethernet address that we know.
#[cold]
pub(crate) fn reprobe(hop: NextHop, ip: &mut IpLayer) {
    if ip.link.neighbours.reprobe(hop, ip.now, &mut ip.counts) {
        probe(hop.address, None, ip);
    }
}

/// Checks the gateways at once, and every other neighbour when it is next used.
pub(crate) fn reprobe_all(ip: &mut IpLayer) {
    ip.link.neighbours.expire_all(ip.now);
    let ipv4: Option<IpAddr> = ip.ipv4.gateway().map(IpAddr::V4);
    let ipv6: Option<IpAddr> = ip.ipv6.routes.router().map(IpAddr::V6);
    for address in ipv4.into_iter().chain(ipv6) {
        reprobe(
            NextHop {
                address,
                is_router: true,
            },
            ip,
        );
    }
}

/// Takes a neighbour's address from a frame that it sent, when a flood leaves no time to ask.
#[cold]
pub(crate) fn learn_from_frame(source: IpAddr, mac: Mac, ip: &mut IpLayer) {
    let is_on_link: bool = ip
        .next_hop(&source, None)
        .is_some_and(|hop| hop.address == source);
    if is_on_link {
        let update = NeighbourUpdate {
            overrides: false,
            ..NeighbourUpdate::from_request(mac)
        };
        ip.update_neighbour(source, update);
    }
}

/// Sends the probes that are due. Stops at a neighbour that never answered, and returns the frames
/// that waited for it, so call it until it returns `None`.
pub(crate) fn run_timers(ip: &mut IpLayer) -> Option<Vec<QueuedFrame>> {
    loop {
        match ip.link.neighbours.next_timeout(ip.now)? {
            NeighbourTimeout::Probe(address, mac) => probe(address, mac, ip),
            NeighbourTimeout::Failed(address, held) => {
                if let IpAddr::V6(address) = address {
                    ip.ipv6.routes.on_unreachable(address);
                }
                ip.counts.drops[Reason::NeighbourUnreachable] += held.len() as u64;
                return Some(held);
            }
        }
    }
}

/// Asks for a neighbour's Ethernet address: at `mac`, or else by broadcast or multicast.
#[cold]
fn probe(address: IpAddr, mac: Option<Mac>, ip: &mut IpLayer) {
    ip.counts.counters.count(Counter::NeighbourProbes);
    match address {
        IpAddr::V4(address) => arp::request(address, mac, ip),
        IpAddr::V6(address) => ndp::solicit(address, mac, ip),
    }
}
