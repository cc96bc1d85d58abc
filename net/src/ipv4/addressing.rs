//! Our IPv4 address and routes.

use crate::link::NextHop;
use crate::{Address, Ipv4Config, SourceRoute};
use alloc::vec::Vec;
use core::net::Ipv4Addr;

/// An address and what goes with it, from the settings or from a lease.
pub(crate) struct Binding {
    pub address: Ipv4Addr,
    pub prefix: u8,
    pub routes: Vec<Route>,
    pub mtu: Option<u16>,
}

#[derive(Clone, Copy)]
pub(crate) struct Route {
    network: u32,
    mask: u32,
    /// Taken to be on the link wherever its address lies, as clouds that lease a /32 expect.
    gateway: Option<Ipv4Addr>,
}

impl Route {
    pub fn new(network: Ipv4Addr, prefix: u8, gateway: Option<Ipv4Addr>) -> Self {
        let mask: u32 = !u32::MAX.unbounded_shr(prefix.into());
        Self {
            network: network.to_bits() & mask,
            mask,
            gateway,
        }
    }

    pub fn default_through(gateway: Ipv4Addr) -> Self {
        Self::new(Ipv4Addr::UNSPECIFIED, 0, Some(gateway))
    }
}

pub(crate) struct Ipv4Addressing {
    address: Option<Ipv4Addr>,
    prefix: u8,
    /// The subnet's broadcast address, or the general one if it has none.
    broadcast: Ipv4Addr,
    /// The longest prefix comes first.
    routes: Vec<Route>,
    /// What DHCP gave.
    mtu: Option<u16>,
    accepts_source_routes: bool,
}

/// Whether `address` could belong to a single host. Some clouds hand out 240.0.0.0/4.
#[inline(always)]
pub(crate) fn is_unicast(address: Ipv4Addr) -> bool {
    !matches!(address.octets()[0], 0 | 127 | 224..240) && !address.is_broadcast()
}

impl Ipv4Addressing {
    pub fn new(config: Ipv4Config, accepts_source_routes: bool) -> Self {
        let mut addressing = Self {
            address: None,
            prefix: 0,
            broadcast: Ipv4Addr::BROADCAST,
            routes: Vec::new(),
            mtu: None,
            accepts_source_routes,
        };
        if let Ipv4Config::Static {
            address,
            prefix,
            gateway,
        } = config
        {
            addressing.bind(Binding {
                address,
                prefix: prefix.min(32),
                routes: gateway.into_iter().map(Route::default_through).collect(),
                mtu: None,
            });
        }
        addressing
    }

    pub fn unbind(&mut self) {
        *self = Self::new(Ipv4Config::Off, self.accepts_source_routes);
    }

    #[cold]
    pub fn bind(&mut self, binding: Binding) {
        self.address = Some(binding.address);
        let subnet = Route::new(binding.address, binding.prefix, None);
        self.prefix = binding.prefix;
        self.mtu = binding.mtu;
        self.broadcast = match binding.prefix {
            // Such subnets have no address to spare (RFC 3021).
            31.. => Ipv4Addr::BROADCAST,
            _ => Ipv4Addr::from_bits(subnet.network | !subnet.mask),
        };
        self.routes.clear();
        for route in binding.routes.into_iter().chain([subnet]) {
            let index: usize = self
                .routes
                .partition_point(|other| other.mask >= route.mask);
            self.routes.insert(index, route);
        }
    }

    pub fn address(&self) -> Option<Address> {
        self.address.map(|ip| Address {
            ip: ip.into(),
            prefix: self.prefix,
        })
    }

    pub fn ip(&self) -> Option<Ipv4Addr> {
        self.address
    }

    pub fn mtu(&self) -> Option<u16> {
        self.mtu
    }

    pub fn accepts_source_routes(&self) -> bool {
        self.accepts_source_routes
    }

    pub fn gateway(&self) -> Option<Ipv4Addr> {
        self.routes.iter().find(|route| route.mask == 0)?.gateway
    }

    #[inline(always)]
    pub fn is_ours(&self, address: Ipv4Addr) -> bool {
        self.address == Some(address)
    }

    pub fn is_broadcast(&self, address: Ipv4Addr) -> bool {
        address.is_broadcast() || address == self.broadcast
    }

    /// Whether `address` could be that of one other host (RFC 1122 §3.2.1.3).
    #[inline(always)]
    pub fn is_peer(&self, address: Ipv4Addr) -> bool {
        is_unicast(address) && address != self.broadcast && !self.is_ours(address)
    }

    #[inline(always)]
    pub fn next_hop(&self, destination: Ipv4Addr) -> Option<NextHop> {
        let bits: u32 = destination.to_bits();
        let route: &Route = self
            .routes
            .iter()
            .find(|route| bits & route.mask == route.network)?;
        Some(NextHop {
            address: route.gateway.unwrap_or(destination).into(),
            is_router: route.gateway.is_some(),
        })
    }

    /// A strict route allows no router of our choosing before its first hop.
    #[cold]
    pub fn first_hop(&self, route: &SourceRoute) -> Option<NextHop> {
        let first: Ipv4Addr = *route.hops.first()?;
        let is_usable = route.hops.len() <= SourceRoute::MAX_HOPS && self.is_peer(first);
        self.next_hop(first)
            .filter(|hop| is_usable && (!route.strict || hop.address == first))
    }
}
