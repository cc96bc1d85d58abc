//! Neighbour solicitations and advertisements (RFC 4861 §7), which DAD uses too.

use super::message::{
    NEIGHBOUR_ADVERTISEMENT, NEIGHBOUR_SOLICITATION, NdpMessage, SOURCE_MAC, TARGET_MAC,
    header_fields, mac_option,
};
use crate::field::{Fields, put};
use crate::ip::{IpLayer, Message};
use crate::ipv6::addresses::{ALL_NODES, AddressList, LINK_LOCAL_PREFIX, solicited_node};
use crate::link::{FrameClass, Mac, NeighbourUpdate};
use crate::statistics::{Counter, Reason};
use core::net::Ipv6Addr;

const ROUTER: u8 = 0x80;
const SOLICITED: u8 = 0x40;
const OVERRIDE: u8 = 0x20;

const SOLICITATION_HEADER: [u8; 8] = [NEIGHBOUR_SOLICITATION, 0, 0, 0, 0, 0, 0, 0];

/// What a message shows that may change our addresses or routes.
pub(super) enum Finding {
    /// Another host has, or wants, this tentative address of ours.
    Duplicate(Ipv6Addr),
    /// This neighbour says that it is no router.
    NotRouter(Ipv6Addr),
}

/// §7.1.1 and §7.2.3.
pub(super) fn on_solicitation(
    message: &NdpMessage<'_>,
    ip: &mut IpLayer,
) -> Result<Option<Finding>, Reason> {
    let (fixed, options) = message.split::<24>()?;
    let (target, mac): (Ipv6Addr, Option<Mac>) = (fixed.ipv6_at(8), options.mac(SOURCE_MAC)?);
    let is_dad_probe: bool = message.source.is_unspecified();
    if is_dad_probe && (mac.is_some() || message.destination != solicited_node(target)) {
        return Err(Reason::DiscoveryInvalid);
    }
    let tentative: bool = ip.ipv6.addresses.is_tentative(target);
    if is_dad_probe && tentative {
        return Ok(Some(Finding::Duplicate(target)));
    }
    if !ip.ipv6.addresses.is_ours(target) {
        return Err(Reason::OtherAddress);
    }
    if is_dad_probe {
        advertise(FrameClass::Reply, target, ALL_NODES, None, OVERRIDE, ip);
        return Ok(None);
    }
    if let Some(mac) = mac {
        ip.update_neighbour(message.source.into(), NeighbourUpdate::from_request(mac));
    }
    // A tentative address must not override its real owner's cache entries (RFC 4429 §3.3).
    let flags: u8 = SOLICITED | if tentative { 0 } else { OVERRIDE };
    advertise(FrameClass::Reply, target, message.source, mac, flags, ip);
    Ok(None)
}

/// §7.1.2 and §7.2.5.
pub(super) fn on_advertisement(
    message: &NdpMessage<'_>,
    ip: &mut IpLayer,
) -> Result<Option<Finding>, Reason> {
    let (fixed, options) = message.split::<24>()?;
    let (flags, target): (u8, Ipv6Addr) = (fixed[4], fixed.ipv6_at(8));
    let update = NeighbourUpdate {
        mac: options.mac(TARGET_MAC)?,
        solicited: flags & SOLICITED != 0,
        overrides: flags & OVERRIDE != 0,
        creates: false,
    };
    if target.is_multicast() || (update.solicited && message.destination.is_multicast()) {
        return Err(Reason::DiscoveryInvalid);
    }
    if ip.ipv6.addresses.is_tentative(target) {
        return Ok(Some(Finding::Duplicate(target)));
    }
    if ip.ipv6.addresses.is_ours(target) {
        ip.counts.counters.count(Counter::AddressConflicts);
        return Ok(None);
    }
    ip.update_neighbour(target.into(), update);
    Ok((flags & ROUTER == 0).then_some(Finding::NotRouter(target)))
}

/// Stops using an address that DAD has found to be a duplicate.
pub(super) fn withdraw(address: Ipv6Addr, ip: &mut IpLayer) {
    ip.counts.counters.count(Counter::AddressConflicts);
    if ip.ipv6.addresses.withdraw(address, ip.now) {
        log::warn!("another host on the link is using {address}; waiting until it is free");
    }
}

/// Asks for the Ethernet address of `target`: at `mac`, or else in its solicited-node group.
#[cold]
pub(crate) fn solicit(target: Ipv6Addr, mac: Option<Mac>, ip: &mut IpLayer) {
    // A solicitation ties its source to our MAC, which a tentative address must not do. The
    // link-local one may: being made from the MAC, it could only clash with a host of that MAC.
    let addresses: &AddressList = &ip.ipv6.addresses;
    let source_for = |destination: Ipv6Addr| addresses.source_for(destination, ip.now);
    let confirmed: Option<Ipv6Addr> =
        source_for(target).filter(|&source| !addresses.is_tentative(source));
    let Some(source) = confirmed.or_else(|| source_for(LINK_LOCAL_PREFIX)) else {
        return;
    };
    ip.send_or_drop(&Message {
        class: FrameClass::Control,
        fields: header_fields(source, mac.map_or(solicited_node(target), |_| target)),
        mac,
        header: SOLICITATION_HEADER,
        body: &target_and_mac(target, SOURCE_MAC, ip.link.mac),
    });
}

/// RFC 4862 §5.4.2.
pub(super) fn send_dad_probe(address: Ipv6Addr, ip: &mut IpLayer) {
    ip.send_or_drop(&Message {
        class: FrameClass::Control,
        fields: header_fields(Ipv6Addr::UNSPECIFIED, solicited_node(address)),
        mac: None,
        header: SOLICITATION_HEADER,
        body: &address.octets(),
    });
}

/// §7.2.6: an unsolicited advertisement.
pub(super) fn announce(address: Ipv6Addr, ip: &mut IpLayer) {
    advertise(FrameClass::Control, address, ALL_NODES, None, OVERRIDE, ip);
}

#[cold]
fn advertise(
    class: FrameClass,
    target: Ipv6Addr,
    to: Ipv6Addr,
    mac: Option<Mac>,
    flags: u8,
    ip: &mut IpLayer,
) {
    ip.send_or_drop(&Message {
        class,
        fields: header_fields(target, to),
        mac,
        header: [NEIGHBOUR_ADVERTISEMENT, 0, 0, 0, flags, 0, 0, 0],
        body: &target_and_mac(target, TARGET_MAC, ip.link.mac),
    });
}

fn target_and_mac(target: Ipv6Addr, kind: u8, mac: Mac) -> [u8; 24] {
    let mut body: [u8; 24] = [0; 24];
    put(&mut body, 0, target.octets());
    put(&mut body, 16, mac_option(kind, mac));
    body
}
