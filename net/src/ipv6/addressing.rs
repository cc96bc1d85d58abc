//! Our IPv6 addresses and routes, which start as configured and which NDP keeps up to date.

use super::addresses::{self, AddressList, LINK_LOCAL_PREFIX};
use super::routes::Routes;
use crate::link::Mac;
use crate::{Instant, Ipv6Config};
use core::net::Ipv6Addr;

#[derive(Default)]
pub(crate) struct Ipv6Addressing {
    pub addresses: AddressList,
    pub routes: Routes,
    /// What a router advertised.
    pub mtu: Option<u16>,
}

impl Ipv6Addressing {
    pub fn new(config: Ipv6Config, mac: Mac, now: Instant) -> Self {
        let mut ipv6 = Self::default();
        if let Ipv6Config::Static {
            address,
            prefix,
            gateway,
        } = config
        {
            ipv6.addresses.add_fixed(address, prefix.min(128), now);
            ipv6.routes.add_fixed_prefix(address, prefix);
            if let Some(gateway) = gateway {
                ipv6.routes.set_router(gateway, Instant::NEVER);
            }
        }
        if config != Ipv6Config::Off {
            let link_local: Ipv6Addr = addresses::from_mac(LINK_LOCAL_PREFIX, mac);
            ipv6.addresses.add_fixed(link_local, 64, now);
            ipv6.routes.add_fixed_prefix(LINK_LOCAL_PREFIX, 10);
        }
        ipv6
    }

    /// Whether `address` could be that of one other host (RFC 4291 §2.5).
    #[inline]
    pub fn is_peer(&self, address: Ipv6Addr) -> bool {
        // The unspecified and loopback addresses, and those that embed IPv4, all start with zeros.
        let is_special = address.to_bits() >> 48 == 0;
        !is_special && !address.is_multicast() && !self.addresses.is_ours(address)
    }
}
