//! Router discovery (RFC 4861 §6.3) and stateless address autoconfiguration (SLAAC, RFC 4862 §5.5).

use super::message::{NdpMessage, ROUTER_SOLICITATION, SOURCE_MAC, header_fields, mac_option};
use crate::Ipv6Config;
use crate::backoff::BackoffTimer;
use crate::field::Fields;
use crate::ip::{IpLayer, Message};
use crate::ipv6::addresses::{self, expiry};
use crate::ipv6::{Ipv6Addressing, MIN_MTU};
use crate::link::{FrameClass, NeighbourUpdate};
use crate::statistics::Reason;
use crate::time::{Instant, Span};
use core::net::Ipv6Addr;

const ALL_ROUTERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 2);

/// Solicitations go on until a router answers (RFC 7559 §2).
const SOLICITATION_INTERVAL: Span = Span::seconds(4);
const MAX_SOLICITATION_INTERVAL: Span = Span::seconds(3600);

/// The flag of an advertisement that says that addresses come from DHCPv6.
const MANAGED: u8 = 0x80;
const PREFIX_OPTION: u8 = 3;
const MTU_OPTION: u8 = 5;
const RDNSS_OPTION: u8 = 25;
const MAX_NAME_SERVERS: usize = 3;
const ON_LINK: u8 = 0x80;
const AUTONOMOUS: u8 = 0x40;

pub(super) struct RouterDiscovery {
    /// False if IPv6 is off, or its gateway is configured.
    is_enabled: bool,
    uses_slaac: bool,
    /// Addresses are automatic, and a router has said that DHCPv6 has some.
    is_managed: bool,
    solicitations: BackoffTimer,
    /// Each with the end of its lifetime.
    name_servers: [(Ipv6Addr, Instant); MAX_NAME_SERVERS],
}

impl RouterDiscovery {
    pub fn new(config: Ipv6Config, now: Instant) -> Self {
        let mut discovery = Self {
            is_enabled: matches!(
                config,
                Ipv6Config::Auto | Ipv6Config::Static { gateway: None, .. }
            ),
            uses_slaac: config == Ipv6Config::Auto,
            is_managed: false,
            solicitations: BackoffTimer::STOPPED,
            name_servers: [(Ipv6Addr::UNSPECIFIED, Instant::ZERO); _],
        };
        discovery.solicit(now);
        discovery
    }

    pub fn solicit(&mut self, now: Instant) {
        if self.is_enabled {
            self.solicitations =
                BackoffTimer::new(now, SOLICITATION_INTERVAL, MAX_SOLICITATION_INTERVAL);
        }
    }

    pub fn is_managed(&self) -> bool {
        self.is_managed
    }

    /// Whether `address` is the router in use, and came from an advertisement.
    pub fn is_learnt(&self, address: Ipv6Addr, ipv6: &Ipv6Addressing) -> bool {
        self.is_enabled && ipv6.routes.router() == Some(address)
    }

    /// Sends a solicitation if one is due, and returns when the next is.
    pub fn run_timer(&mut self, ip: &mut IpLayer) -> Instant {
        if self.solicitations.fire(ip.now, &mut ip.random)
            && let Some(source) = ip.ipv6.addresses.source_for(ALL_ROUTERS, ip.now)
        {
            // The option would displace the real owner of an optimistic address (RFC 4429 §3.2).
            let option: [u8; 8] = mac_option(SOURCE_MAC, ip.link.mac);
            let is_optimistic: bool = ip.ipv6.addresses.is_tentative(source);
            ip.send_or_drop(&Message {
                class: FrameClass::Control,
                fields: header_fields(source, ALL_ROUTERS),
                mac: None,
                header: [ROUTER_SOLICITATION, 0, 0, 0, 0, 0, 0, 0],
                body: if is_optimistic { &[] } else { &option },
            });
        }
        self.solicitations.deadline()
    }

    /// Returns false if a list had no room for some of what was advertised.
    pub fn on_advertisement(
        &mut self,
        message: &NdpMessage<'_>,
        ip: &mut IpLayer,
    ) -> Result<bool, Reason> {
        let (fixed, options) = message.split::<16>()?;
        if !message.source.is_unicast_link_local() {
            return Err(Reason::DiscoveryInvalid);
        }
        if !self.is_enabled {
            return Err(Reason::IcmpIgnored);
        }
        if let Some(mac) = options.clone().mac(SOURCE_MAC)? {
            ip.update_neighbour(message.source.into(), NeighbourUpdate::from_request(mac));
        }
        let lifetime: u16 = fixed.u16_at(6);
        if lifetime > 0 {
            self.solicitations = BackoffTimer::STOPPED;
        }
        self.is_managed |= self.uses_slaac && fixed[5] & MANAGED != 0;
        let until: Instant = expiry(lifetime.into(), ip.now);
        let mut fitted: bool = ip.ipv6.routes.set_router(message.source, until);
        for option in options {
            match (option[0], option.try_into(), option.try_into()) {
                (PREFIX_OPTION, Ok(option), _) => fitted &= self.on_prefix(option, ip),
                (MTU_OPTION, _, Ok(option)) => ip.ipv6.mtu = parse_mtu(option).or(ip.ipv6.mtu),
                (RDNSS_OPTION, ..) => self.on_name_servers(option, ip.now),
                _ => {}
            }
        }
        Ok(fitted)
    }

    /// RFC 8106 §5.3.1. A server that finds the list full is left out.
    fn on_name_servers(&mut self, option: &[u8], now: Instant) {
        let Some((head, addresses)) = option.split_first_chunk::<8>() else {
            return;
        };
        for address in addresses
            .as_chunks()
            .0
            .iter()
            .copied()
            .map(Ipv6Addr::from_octets)
        {
            let servers = &mut self.name_servers;
            let known: Option<usize> = servers.iter().position(|server| server.0 == address);
            if let Some(index) = known.or_else(|| servers.iter().position(|server| server.1 <= now))
            {
                servers[index] = (address, expiry(head.u32_at(4), now));
            }
        }
    }

    pub fn name_servers(&self, now: Instant) -> impl Iterator<Item = Ipv6Addr> {
        let live = self
            .name_servers
            .iter()
            .filter(move |server| server.1 > now);
        live.map(|server| server.0)
            .filter(|ip| !(ip.is_multicast() || ip.is_unspecified() || ip.is_loopback()))
    }

    /// Returns false if a list had no room.
    fn on_prefix(&self, option: &[u8; 32], ip: &mut IpLayer) -> bool {
        let (length, flags, prefix): (u8, u8, Ipv6Addr) =
            (option[2], option[3], option.ipv6_at(16));
        let valid: Instant = expiry(option.u32_at(4), ip.now);
        let preferred: Instant = expiry(option.u32_at(8), ip.now);
        if length > 128 || prefix.is_unicast_link_local() || prefix.is_multicast() {
            return true;
        }
        let mut fitted = flags & ON_LINK == 0 || ip.ipv6.routes.set_prefix(prefix, length, valid);
        if flags & AUTONOMOUS != 0 && self.uses_slaac && length == 64 && preferred <= valid {
            // It shares the link-local address's solicited-node group, so MLD has nothing to add.
            let address: Ipv6Addr = addresses::from_mac(prefix, ip.link.mac);
            fitted &= ip
                .ipv6
                .addresses
                .add_or_renew(address, length, preferred, valid, ip.now);
        }
        fitted
    }
}

fn parse_mtu(option: &[u8; 8]) -> Option<u16> {
    u16::try_from(option.u32_at(4))
        .ok()
        .filter(|&mtu| mtu >= MIN_MTU)
}
