//! From settings to the stack's configuration.
//!
//! No `match` here has a catch-all arm, so a new value of a setting does not compile until it is
//! mapped.

#![deny(clippy::wildcard_enum_match_arm)]

use crate::memory_policy::CONNECTION_OVERHEAD;
use crate::nic::{Nic, STANDARD_MTU};
use crate::{Settings, machine, settings};
use core::net::IpAddr;
use eyot_format::settings::Negotiation;
use eyot_format::settings::exhaustive::{self, Ipv4Setting, Ipv6Setting};
use eyot_net::tcp::{self, Congestion, Extension, KeepAlive, Options};
use eyot_net::{Config, Ipv4Config, Ipv6Config};

/// RFC 8200 §5.
const MIN_IPV6_MTU: u16 = 1280;

/// The options that the `tcp.` settings ask for. `bind` and `connect` use these.
pub fn default_options() -> Options {
    let settings: &Settings = settings();
    let mut options = Options::default();
    options.no_delay = settings.tcp_nodelay;
    options.keep_alive = settings.tcp_keepalive.map(|idle| KeepAlive {
        idle,
        interval: settings.tcp_keepalive_interval,
        probes: settings.tcp_keepalive_probes,
    });
    options.ttl = settings.tcp_ttl;
    options.dscp = settings.tcp_dscp;
    options.r2 = settings.tcp_retry_timeout;
    options.r2_syn = settings.tcp_connect_timeout;
    options.user_timeout = settings.tcp_user_timeout;
    options.receive_buffer = settings.tcp_receive_buffer;
    options.send_buffer = settings.tcp_send_buffer;
    options.congestion = match settings.tcp_congestion.into() {
        exhaustive::Congestion::NewReno => Congestion::NewReno,
        exhaustive::Congestion::Cubic => Congestion::Cubic,
        exhaustive::Congestion::Bbr => Congestion::Bbr,
    };
    options.fast_open = settings.tcp_fast_open;
    options.edo = settings.tcp_edo;
    options.seq64 = match settings.tcp_seq64 {
        Negotiation::Off => Extension::Off,
        Negotiation::On => Extension::Offer,
        Negotiation::Require => Extension::Require,
    };
    options
}

pub(super) fn stack_config(nic: &impl Nic, mac: [u8; 6], memory: usize) -> Config {
    let settings: &Settings = settings();
    let mut config = Config::new(mac);
    config.mtu = settings.mtu.or(nic.mtu()).unwrap_or(STANDARD_MTU);
    config.max_mtu = settings.mtu.unwrap_or(nic.max_mtu());
    config.offloads = nic.offloads();
    config.memory = memory;
    config.ipv4 = ipv4_config(settings);
    config.ipv6 = ipv6_config(settings, config.mtu);
    config.extra_addresses = settings.ip_extra.clone();
    config.source_routes = settings.ip_source_routes;
    config.tcp = tcp_config(settings);
    fail_if_unusable(&config, nic.max_mtu());
    config
}

/// Ends the VM if the settings contradict each other, or ask for more than the NIC's `max_mtu`.
fn fail_if_unusable(config: &Config, max_mtu: u16) {
    if config.max_mtu > max_mtu {
        machine::fail(format_args!(
            "setting `mtu` is more than this NIC takes; use at most {max_mtu}"
        ));
    }
    if matches!(
        (config.ipv4, config.ipv6),
        (Ipv4Config::Off, Ipv6Config::Off)
    ) {
        machine::fail("settings `ip` and `ip6` leave the guest with no address; turn one on");
    }
    let is_off = |address: &&IpAddr| match address {
        IpAddr::V4(_) => config.ipv4 == Ipv4Config::Off,
        IpAddr::V6(_) => config.ipv6 == Ipv6Config::Off,
    };
    if let Some(address) = config.extra_addresses.iter().find(is_off) {
        machine::fail(format_args!(
            "setting `ip.extra` has {address}, but that version of IP is off; turn it on"
        ));
    }
    if !config.tcp.pacing && default_options().congestion == Congestion::Bbr {
        machine::fail("setting `tcp.congestion=bbr` needs `tcp.pacing=on`");
    }
}

fn ipv4_config(settings: &Settings) -> Ipv4Config {
    let ip = Ipv4Setting::from(settings.ip);
    // Not an error: the command line may have overridden a packed static address.
    if settings.gateway.is_some() && !matches!(ip, Ipv4Setting::Static { .. }) {
        log::warn!("setting `gateway` is ignored without a static `ip`");
    }
    match ip {
        Ipv4Setting::Dhcp => Ipv4Config::Dhcp,
        Ipv4Setting::Static { address, prefix } => Ipv4Config::Static {
            address,
            prefix,
            gateway: settings.gateway,
        },
        Ipv4Setting::Off => Ipv4Config::Off,
    }
}

fn ipv6_config(settings: &Settings, mtu: u16) -> Ipv6Config {
    let ip6 = Ipv6Setting::from(settings.ip6);
    if settings.gateway6.is_some() && !matches!(ip6, Ipv6Setting::Static { .. }) {
        log::warn!("setting `gateway6` is ignored without a static `ip6`");
    }
    match ip6 {
        Ipv6Setting::Auto if mtu < MIN_IPV6_MTU => Ipv6Config::Off,
        Ipv6Setting::Auto => Ipv6Config::Auto,
        Ipv6Setting::Static { .. } if mtu < MIN_IPV6_MTU => {
            machine::fail("setting `ip6` needs an `mtu` of at least 1280")
        }
        Ipv6Setting::Static { address, prefix } => Ipv6Config::Static {
            address,
            prefix,
            gateway: settings.gateway6,
        },
        Ipv6Setting::Off => Ipv6Config::Off,
    }
}

fn tcp_config(settings: &Settings) -> tcp::Config {
    let mut config = tcp::Config::default();
    config.rto_min = settings.tcp_rto_min;
    config.segment_lifetime = settings.tcp_msl;
    config.quiet_time = settings.tcp_quiet_time;
    config.orphan_timeout = settings.tcp_orphan_timeout;
    config.timestamps = settings.tcp_timestamps;
    config.sack = settings.tcp_sack;
    config.rack = settings.tcp_rack;
    config.ecn = settings.tcp_ecn;
    config.abe = settings.tcp_abe;
    config.pacing = settings.tcp_pacing;
    config.sharing = settings.tcp_sharing;
    config.syn_cookies = settings.tcp_syn_cookies;
    config.connections_per_address = settings.tcp_connections_per_address;
    (config.reset_ttl, config.reset_dscp) = (settings.tcp_ttl, settings.tcp_dscp);
    config.connection_overhead = CONNECTION_OVERHEAD;
    config
}
