//! The values of `ip`, `ip6` and their gateways.

use super::keyword::{is_any, parse_switch};
use alloc::vec::Vec;
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// Where the IPv4 address comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ipv4Setting {
    /// No IPv4.
    Off,
    /// From a DHCP server.
    Dhcp,
    /// From the setting itself.
    Static {
        /// The guest's address.
        address: Ipv4Addr,
        /// The subnet's prefix length.
        prefix: u8,
    },
}

/// Where IPv6 addresses come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ipv6Setting {
    /// No IPv6.
    Off,
    /// From router advertisements.
    Auto,
    /// From the setting itself.
    Static {
        /// The guest's address.
        address: Ipv6Addr,
        /// The subnet's prefix length.
        prefix: u8,
    },
}

/// The places in Linux's `ip=client:server:gateway:mask:host:device:method:...`.
const CLIENT: usize = 0;
const GATEWAY: usize = 2;
const MASK: usize = 3;
const METHOD: usize = 6;

pub(super) fn parse_ipv4(text: &str) -> Option<Ipv4Setting> {
    if text.contains(':') {
        return parse_linux_form(text);
    }
    let Some((address, prefix)) = text.split_once('/') else {
        return parse_method(text);
    };
    Some(Ipv4Setting::Static {
        address: parse_ipv4_host(address)?,
        prefix: parse_mask(prefix)?,
    })
}

fn parse_method(text: &str) -> Option<Ipv4Setting> {
    if is_any(text, "dhcp auto any") {
        return Some(Ipv4Setting::Dhcp);
    }
    let on = !is_any(text, "static") && parse_switch(text)?;
    Some(if on {
        Ipv4Setting::Dhcp
    } else {
        Ipv4Setting::Off
    })
}

/// As in Linux, an address wins over the method, and one without a mask gets that of its class.
fn parse_linux_form(text: &str) -> Option<Ipv4Setting> {
    let fields: Vec<&str> = text.split(':').collect();
    let field = |place: usize| fields.get(place).copied().filter(|field| !field.is_empty());
    let method: Ipv4Setting = field(METHOD).map_or(Some(Ipv4Setting::Dhcp), parse_method)?;
    if let Some(gateway) = field(GATEWAY).filter(|gateway| *gateway != "0.0.0.0") {
        parse_ipv4_host(gateway)?;
    }
    let Some(client) = field(CLIENT) else {
        // `ip=::1` is an IPv6 address under the wrong key, not a request for DHCP.
        return text.parse::<Ipv6Addr>().is_err().then_some(method);
    };
    let address: Ipv4Addr = parse_ipv4_host(client)?;
    let prefix: u8 = match (field(MASK), address.octets()[0]) {
        (Some(mask), _) => parse_mask(mask)?,
        (None, ..128) => 8,
        (None, 128..192) => 16,
        (None, 192..) => 24,
    };
    Some(Ipv4Setting::Static { address, prefix })
}

/// The gateway that a value of `ip` names, if it is in Linux's form.
pub(super) fn linux_gateway(text: &str) -> Option<Ipv4Addr> {
    parse_ipv4_host(text.split(':').nth(GATEWAY)?)
}

/// Reads `24` or `255.255.255.0`.
fn parse_mask(text: &str) -> Option<u8> {
    let Ok(mask) = text.parse().map(Ipv4Addr::to_bits) else {
        return text.parse().ok().filter(|prefix| *prefix <= 32);
    };
    (mask.leading_ones() == mask.count_ones()).then_some(mask.count_ones() as u8)
}

pub(super) fn parse_ipv4_host(text: &str) -> Option<Ipv4Addr> {
    let address: Ipv4Addr = text.parse().ok()?;
    let unusable = address.is_unspecified()
        || address.is_loopback()
        || address.is_multicast()
        || address.is_broadcast();
    (!unusable).then_some(address)
}

pub(super) fn parse_ipv6(text: &str) -> Option<Ipv6Setting> {
    if is_any(text, "auto slaac") {
        return Some(Ipv6Setting::Auto);
    }
    if let Some(on) = parse_switch(text) {
        return Some(if on {
            Ipv6Setting::Auto
        } else {
            Ipv6Setting::Off
        });
    }
    let (address, prefix) = text.split_once('/').unwrap_or((text, "64"));
    Some(Ipv6Setting::Static {
        address: parse_ipv6_host(address)?,
        prefix: prefix.parse().ok().filter(|prefix| *prefix <= 128)?,
    })
}

pub(super) fn parse_ipv6_host(text: &str) -> Option<Ipv6Addr> {
    let address: Ipv6Addr = text.parse().ok()?;
    let unusable = address.is_unspecified()
        || address.is_loopback()
        || address.is_multicast()
        || address.to_ipv4_mapped().is_some();
    (!unusable).then_some(address)
}

/// Reads `192.0.2.0/24, 2001:db8::1`. An address alone is a prefix of its full length.
pub(super) fn parse_prefixes(text: &str) -> Option<Vec<(IpAddr, u8)>> {
    let mut prefixes: Vec<(IpAddr, u8)> = Vec::new();
    for word in text.split([',', ' ']).filter(|word| !word.is_empty()) {
        let mut parts = word.splitn(2, '/');
        let address: IpAddr = parts.next()?.parse().ok()?;
        let max: u8 = if address.is_ipv4() { 32 } else { 128 };
        let length: u8 = parts.next().map_or(Ok(max), str::parse).ok()?;
        prefixes.push((length <= max).then_some((address, length))?);
    }
    Some(prefixes)
}

pub(super) fn parse_hosts(text: &str) -> Option<Vec<IpAddr>> {
    let mut hosts: Vec<IpAddr> = Vec::new();
    for word in text.split(',').map(str::trim_ascii) {
        hosts.push(match parse_ipv4_host(word) {
            Some(host) => host.into(),
            None => parse_ipv6_host(word)?.into(),
        });
    }
    Some(hosts)
}
