//! Neighbour solicitations and advertisements (RFC 4861 §7).

use super::addresses::{ALL_NODES, LINK_LOCAL_PREFIX, solicited_node};
use crate::field::{Fields, put};
use crate::ip::{Datagram, Envelope, ICMPV6, Interface};
use crate::link::{Claim, Class, Mac};
use crate::statistics::{Counter, Reason};
use core::net::{IpAddr, Ipv6Addr};

pub(super) const SOLICITATION: u8 = 135;
pub(super) const ADVERTISEMENT: u8 = 136;

pub(super) const SOURCE_MAC: u8 = 1;
const TARGET_MAC: u8 = 2;

const ROUTER: u8 = 0x80;
const SOLICITED: u8 = 0x40;
const OVERRIDE: u8 = 0x20;

/// Only a sender on the link can have a packet arrive with this hop limit.
const HOP_LIMIT: u8 = 255;

/// A neighbour discovery message that came from the link.
pub(super) struct Message<'a> {
    pub source: Ipv6Addr,
    destination: Ipv6Addr,
    bytes: &'a [u8],
}

impl<'a> Message<'a> {
    /// Fragments could hide a message from a switch's filter, so they are refused (RFC 6980).
    pub fn check(datagram: &Datagram<'a>, fragmented: bool) -> Result<Self, Reason> {
        match (datagram.source, datagram.destination, datagram.payload) {
            (IpAddr::V6(source), IpAddr::V6(destination), bytes @ [_, 0, ..])
                if datagram.hop_limit == HOP_LIMIT && !fragmented =>
            {
                Ok(Self {
                    source,
                    destination,
                    bytes,
                })
            }
            _ => Err(Reason::DiscoveryInvalid),
        }
    }

    /// The fixed part of the message, and its options if they are all well formed.
    pub fn split<const FIXED: usize>(&self) -> Result<(&'a [u8; FIXED], Options<'a>), Reason> {
        let (fixed, rest) = self
            .bytes
            .split_first_chunk()
            .ok_or(Reason::DiscoveryInvalid)?;
        let mut unread: Options<'a> = Options(rest);
        while unread.next().is_some() {}
        match unread.0 {
            [] => Ok((fixed, Options(rest))),
            _ => Err(Reason::DiscoveryInvalid),
        }
    }
}

/// Yields each option whole, with its type and length.
#[derive(Clone)]
pub(super) struct Options<'a>(&'a [u8]);

impl<'a> Iterator for Options<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        let units: u8 = *self.0.get(1).filter(|&&units| units > 0)?;
        self.0.split_off(..usize::from(units) * 8)
    }
}

impl Options<'_> {
    /// The Ethernet address in the option of type `kind`.
    pub fn mac(mut self, kind: u8) -> Result<Option<Mac>, Reason> {
        let Some(option) = self.find(|option| option[0] == kind) else {
            return Ok(None);
        };
        match option[2..].try_into().map(Mac) {
            Ok(mac) if !mac.is_group() => Ok(Some(mac)),
            _ => Err(Reason::DiscoveryInvalid),
        }
    }
}

pub(super) fn envelope(source: IpAddr, destination: Ipv6Addr) -> Envelope<'static> {
    Envelope {
        hop_limit: HOP_LIMIT,
        ..Envelope::new(source, destination.into(), ICMPV6)
    }
}

pub(super) fn mac_option(kind: u8, mac: Mac) -> [u8; 8] {
    let [a, b, c, d, e, f] = mac.0;
    [kind, 1, a, b, c, d, e, f]
}

impl Interface {
    /// §7.1.1 and §7.2.3.
    pub(super) fn on_neighbour_solicitation(
        &mut self,
        message: &Message<'_>,
    ) -> Result<(), Reason> {
        let (fixed, options) = message.split::<24>()?;
        let (target, mac): (Ipv6Addr, Option<Mac>) = (fixed.ipv6_at(8), options.mac(SOURCE_MAC)?);
        let is_detection: bool = message.source.is_unspecified();
        if is_detection && (mac.is_some() || message.destination != solicited_node(target)) {
            return Err(Reason::DiscoveryInvalid);
        }
        let unconfirmed: bool = self.ipv6.addresses.is_unconfirmed(target);
        if is_detection && unconfirmed {
            self.yield_address(target);
        } else if !self.ipv6.addresses.is_ours(target) {
            return Err(Reason::OtherAddress);
        } else if is_detection {
            self.advertise(Class::Answer, target, ALL_NODES, None, OVERRIDE);
        } else {
            if let Some(mac) = mac {
                self.learn(message.source.into(), Claim::of_asker(mac));
            }
            // An address that may be another's must not displace it (RFC 4429 §3.3).
            let flags: u8 = if unconfirmed {
                SOLICITED
            } else {
                SOLICITED | OVERRIDE
            };
            self.advertise(Class::Answer, target, message.source, mac, flags);
        }
        Ok(())
    }

    /// §7.1.2 and §7.2.5.
    pub(super) fn on_neighbour_advertisement(
        &mut self,
        message: &Message<'_>,
    ) -> Result<(), Reason> {
        let (fixed, options) = message.split::<24>()?;
        let (flags, target): (u8, Ipv6Addr) = (fixed[4], fixed.ipv6_at(8));
        let claim = Claim {
            mac: options.mac(TARGET_MAC)?,
            solicited: flags & SOLICITED != 0,
            overrides: flags & OVERRIDE != 0,
            creates: false,
        };
        if target.is_multicast() || (claim.solicited && message.destination.is_multicast()) {
            return Err(Reason::DiscoveryInvalid);
        }
        if self.ipv6.addresses.is_unconfirmed(target) {
            self.yield_address(target);
        } else if self.ipv6.addresses.is_ours(target) {
            self.counts.counters.count(Counter::AddressConflicts);
        } else {
            self.learn(target.into(), claim);
            if flags & ROUTER == 0
                && self.ipv6.heeds_routers
                && self.ipv6.routes.router() == Some(target)
            {
                self.ipv6.routes.set_router(target, self.now);
                self.wake();
            }
        }
        Ok(())
    }

    /// Asks for a neighbour's Ethernet address: at `mac`, or else in its group.
    pub fn solicit_neighbour(&mut self, target: Ipv6Addr, mac: Option<Mac>) {
        // The question teaches our MAC, which an unconfirmed address must not do. The link-local
        // one may: being made from the MAC, it could only be taken by a host with that same MAC.
        let source_for =
            |destination: Ipv6Addr| self.ipv6.addresses.source_for(destination, self.now);
        let confirmed: Option<Ipv6Addr> =
            source_for(target).filter(|&source| !self.ipv6.addresses.is_unconfirmed(source));
        let Some(source) = confirmed.or_else(|| source_for(LINK_LOCAL_PREFIX)) else {
            return;
        };
        let destination: Ipv6Addr = if mac.is_some() {
            target
        } else {
            solicited_node(target)
        };
        let header: [u8; 8] = [SOLICITATION, 0, 0, 0, 0, 0, 0, 0];
        let body: [u8; 24] = self.target_and_mac(target, SOURCE_MAC);
        self.send_or_drop(
            Class::Control,
            &envelope(source.into(), destination),
            mac,
            header,
            &body,
        );
    }

    /// RFC 4862 §5.4.2.
    pub(super) fn probe_for_duplicate(&mut self, address: Ipv6Addr) {
        let envelope: Envelope<'_> =
            envelope(Ipv6Addr::UNSPECIFIED.into(), solicited_node(address));
        let header: [u8; 8] = [SOLICITATION, 0, 0, 0, 0, 0, 0, 0];
        self.send_or_drop(Class::Control, &envelope, None, header, &address.octets());
    }

    /// §7.2.6: an unsolicited advertisement.
    pub(super) fn announce_address(&mut self, address: Ipv6Addr) {
        self.advertise(Class::Control, address, ALL_NODES, None, OVERRIDE);
    }

    fn advertise(
        &mut self,
        class: Class,
        target: Ipv6Addr,
        to: Ipv6Addr,
        mac: Option<Mac>,
        flags: u8,
    ) {
        let header: [u8; 8] = [ADVERTISEMENT, 0, 0, 0, flags, 0, 0, 0];
        let body: [u8; 24] = self.target_and_mac(target, TARGET_MAC);
        self.send_or_drop(class, &envelope(target.into(), to), mac, header, &body);
    }

    fn target_and_mac(&self, target: Ipv6Addr, kind: u8) -> [u8; 24] {
        let mut body: [u8; 24] = [0; 24];
        put(&mut body, 0, target.octets());
        put(&mut body, 16, mac_option(kind, self.mac));
        body
    }

    fn yield_address(&mut self, address: Ipv6Addr) {
        self.counts.counters.count(Counter::AddressConflicts);
        if self.ipv6.addresses.withdraw(address, self.now) {
            log::warn!("another host on the link is using {address}; waiting until it is free");
        }
        self.wake();
    }
}
