//! Our IPv6 configuration, and its timers.

use super::addresses::{self, Addresses, LINK_LOCAL_PREFIX, Step};
use super::routes::Routes;
use crate::Ipv6Config;
use crate::ip::Interface;
use crate::link::Mac;
use crate::repeat::Repeat;
use crate::time::{Instant, Span};
use core::net::Ipv6Addr;

pub(crate) struct Host {
    pub addresses: Addresses,
    pub routes: Routes,
    /// What a router advertised.
    pub mtu: Option<u16>,
    pub(super) forms_addresses: bool,
    pub(super) heeds_routers: bool,
    pub(super) solicitations: Repeat,
    pub(super) reports: Repeat,
    /// Until when a querier that speaks only MLDv1 is taken to be present.
    pub(super) old_querier_until: Instant,
    announcements: Repeat,
}

impl Host {
    pub fn new(config: Ipv6Config, mac: Mac, now: Instant) -> Self {
        let mut host = Self {
            addresses: Addresses::default(),
            routes: Routes::default(),
            mtu: None,
            forms_addresses: config == Ipv6Config::Auto,
            heeds_routers: matches!(
                config,
                Ipv6Config::Auto | Ipv6Config::Static { gateway: None, .. }
            ),
            solicitations: Repeat::new(3, Span::seconds(4)),
            reports: Repeat::new(2, Span::seconds(1)),
            old_querier_until: Instant::ZERO,
            announcements: Repeat::new(2, Span::seconds(2)),
        };
        if let Ipv6Config::Static {
            address,
            prefix,
            gateway,
        } = config
        {
            host.addresses.add_fixed(address, prefix.min(128), now);
            host.routes.add_fixed_prefix(address, prefix);
            if let Some(gateway) = gateway {
                host.routes.set_router(gateway, Instant::NEVER);
            }
        }
        if config != Ipv6Config::Off {
            host.addresses
                .add_fixed(addresses::from_mac(LINK_LOCAL_PREFIX, mac), 64, now);
            host.routes.add_fixed_prefix(LINK_LOCAL_PREFIX, 10);
            host.reports.start(now);
            host.solicit_routers(now);
        }
        host
    }

    /// Whether `address` could be that of one other host (RFC 4291 §2.5).
    #[inline]
    pub fn is_peer(&self, address: Ipv6Addr) -> bool {
        // The unspecified and loopback addresses, and those that embed IPv4, all start with zeros.
        let is_special = address.to_bits() >> 48 == 0;
        !is_special && !address.is_multicast() && !self.addresses.is_ours(address)
    }

    pub fn announce(&mut self, now: Instant) {
        self.announcements.start(now);
        self.reports.start(now);
    }

    pub fn solicit_routers(&mut self, now: Instant) {
        if self.heeds_routers {
            self.solicitations.start(now);
        }
    }
}

impl Interface {
    /// Does what is due, and returns when there will be more.
    pub fn run_ipv6_timers(&mut self) -> Instant {
        let now: Instant = self.now;
        // Switches must know our groups before another owner's answer can reach us.
        if self.ipv6.reports.fire(now) {
            self.report_groups();
        }
        if self.ipv6.announcements.fire(now) {
            for address in self.ipv6.addresses.confirmed() {
                self.announce_address(address);
            }
        }
        while let Some(step) = self.ipv6.addresses.next_step(now) {
            match step {
                Step::Probe(address) => self.probe_for_duplicate(address),
                Step::Confirmed(address) => self.announce_address(address),
            }
        }
        if self.ipv6.solicitations.fire(now) {
            self.solicit_router();
        }
        let host: &mut Host = &mut self.ipv6;
        (host.routes.expire(now).min(host.addresses.deadline(now)))
            .min(host.reports.deadline())
            .min(host.announcements.deadline())
            .min(host.solicitations.deadline())
    }
}
