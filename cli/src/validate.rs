//! Settings that each parse, but cannot work together or with the app.
//!
//! These checks run on the host only, so they add nothing to an image.

use std::net::{IpAddr, Ipv4Addr};

use anyhow::{Result, ensure};
use eyot_format::settings::{Congestion, Ipv4Setting, Ipv6Setting, Settings};

use crate::message::say;

/// RFC 8200 §5.
const MIN_IPV6_MTU: u16 = 1280;

/// Refuses what cannot work, and warns of what is probably a mistake. `default_port` is the app's
/// port without the `port` setting, if that is known.
pub fn validate(settings: &Settings, default_port: Option<u16>) -> Result<()> {
    check(settings, default_port)?;
    for warning in warnings(settings) {
        say(format_args!("warning: {warning}"));
    }
    Ok(())
}

/// For an HTTPS image, which listens on one more port.
pub fn check_tls_port(settings: &Settings) -> Result<()> {
    let others = [
        ("port", settings.port.or(Some(80))),
        ("metrics.port", settings.metrics_port),
    ];
    for (key, port) in others {
        ensure!(
            port != Some(settings.tls_port),
            "settings `{key}` and `tls.port` are both {}; choose another for one of them",
            settings.tls_port
        );
    }
    Ok(())
}

fn check(settings: &Settings, default_port: Option<u16>) -> Result<()> {
    if let Some(port) = settings.port.or(default_port) {
        ensure!(
            settings.metrics_port != Some(port),
            "setting `metrics.port` is the app's port, {port}; choose another"
        );
    }
    settings.http_user_timeout().map_err(anyhow::Error::msg)?;
    ensure!(
        settings.tcp_pacing || settings.tcp_congestion != Congestion::Bbr,
        "setting `tcp.congestion=bbr` needs `tcp.pacing=on`"
    );
    check_addresses(settings)
}

fn check_addresses(settings: &Settings) -> Result<()> {
    if let Ipv4Setting::Static { address, prefix } = settings.ip {
        check_ipv4(address, prefix, settings.gateway)?;
    }
    let mtu_allows_ipv6 = settings.mtu.is_none_or(|mtu| mtu >= MIN_IPV6_MTU);
    if let Ipv6Setting::Static { address, .. } = settings.ip6 {
        ensure!(
            mtu_allows_ipv6,
            "setting `ip6` needs an `mtu` of at least {MIN_IPV6_MTU}"
        );
        ensure!(
            settings.gateway6 != Some(address),
            "setting `gateway6` is the guest's own address, {address}; name the router"
        );
    }
    if settings.ip == Ipv4Setting::Off {
        ensure!(
            settings.ip6 != Ipv6Setting::Off,
            "settings `ip` and `ip6` leave the guest with no address; turn one on"
        );
        ensure!(
            mtu_allows_ipv6,
            "with `ip` off, the guest needs IPv6, and so an `mtu` of at least {MIN_IPV6_MTU}"
        );
    }
    for address in &settings.ip_extra {
        let is_on: bool = match address {
            IpAddr::V4(_) => settings.ip != Ipv4Setting::Off,
            IpAddr::V6(_) => settings.ip6 != Ipv6Setting::Off && mtu_allows_ipv6,
        };
        ensure!(
            is_on,
            "setting `ip.extra` has {address}, but that version of IP is off; turn it on"
        );
    }
    Ok(())
}

fn check_ipv4(address: Ipv4Addr, prefix: u8, gateway: Option<Ipv4Addr>) -> Result<()> {
    ensure!(
        gateway != Some(address),
        "setting `gateway` is the guest's own address, {address}; name the router"
    );
    // RFC 3021: a /31 has no broadcast address.
    let broadcast: Option<Ipv4Addr> =
        (prefix < 31).then(|| address | Ipv4Addr::from_bits(u32::MAX >> prefix));
    let gateway = gateway.map(|gateway| ("gateway", gateway));
    for (key, host) in [("ip", address)].into_iter().chain(gateway) {
        ensure!(
            Some(host) != broadcast,
            "setting `{key}` is {host}, the broadcast address of its /{prefix}; name one host"
        );
        // RFC 1122 §3.2.1.3.
        ensure!(
            host.octets()[0] != 0,
            "setting `{key}` is {host}, but no host has an address in 0.0.0.0/8; choose another"
        );
    }
    Ok(())
}

/// A quote is legal in a field's name (RFC 9110 §5.6.2), but was surely meant for a shell.
fn warnings(settings: &Settings) -> impl Iterator<Item = String> {
    let headers = settings
        .http_header
        .iter()
        .map(|text| ("http.header", text));
    let cache_control = settings.http_cache_control.iter();
    headers
        .chain(cache_control.map(|text| ("http.cache_control", text)))
        .filter(|(_, text)| text.starts_with(['\'', '"', '`', '‘', '“']))
        .map(|(key, text)| {
            format!("setting `{key}` starts with a stray quote, which clients will get: {text}")
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_that_would_end_the_boot_are_refused() {
        for (words, cause) in [
            ("tcp.congestion=bbr tcp.pacing=off", "`tcp.pacing=on`"),
            ("ip=off ip.extra=192.0.2.9", "has 192.0.2.9"),
            ("ip6=off ip.extra=2001:db8::9", "has 2001:db8::9"),
            ("mtu=576 ip.extra=2001:db8::9", "has 2001:db8::9"),
        ] {
            let mut settings = Settings::default();
            settings.apply_packed(words).unwrap();
            let error = check(&settings, Some(80)).expect_err(words).to_string();
            assert!(error.contains(cause), "{error}");
        }
    }

    #[test]
    fn unusual_settings_that_work_are_accepted() {
        for words in [
            "port=81 metrics.port=80",
            "ip=192.0.2.255/31 gateway=192.0.2.254",
            "ip=192.0.2.255/32 gateway=198.51.100.255",
            "ip=192.0.2.127/24",
            "ip=192.0.2.255/24 ip=dhcp",
            "ip=off mtu=1280",
            "mtu=576",
            "tcp.pacing=off",
            "ip6=off ip.extra=192.0.2.9",
            "http.header=X-It's:'fine'",
        ] {
            let mut settings = Settings::default();
            settings.apply_packed(words).unwrap();
            check(&settings, Some(80)).expect(words);
            assert_eq!(warnings(&settings).next(), None);
        }
    }
}
