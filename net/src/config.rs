//! What a stack is told when it is made.

use crate::{Offloads, tcp};
use alloc::vec::Vec;
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// The settings of a [`Stack`](crate::Stack). Start from [`Config::new`] and change fields.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// The device's Ethernet address.
    pub mac: [u8; 6],
    /// The link's MTU, until DHCP or a router gives another. Below 1280 there is no IPv6.
    /// Less than 576 is taken as 576. Default: 1500.
    pub mtu: u16,
    /// The most that DHCP or a router may raise the MTU to. Default: 1500.
    pub max_mtu: u16,
    /// The work that the device does on outgoing frames. Default: none.
    pub offloads: Offloads,
    /// The budget in bytes, from which every bound is derived. Default: 16 MiB.
    pub memory: usize,
    /// Where the IPv4 address comes from.
    pub ipv4: Ipv4Config,
    /// Where IPv6 addresses come from.
    pub ipv6: Ipv6Config,
    /// More addresses to accept packets at and answer from, for a balancer that leaves the
    /// destination unchanged. ARP and NDP never tell of them. Default: none.
    pub extra_addresses: Vec<IpAddr>,
    /// Accepts and sends IPv4 source routes, which let a peer pose as another. Default: false.
    pub source_routes: bool,
    /// The settings of TCP.
    pub tcp: tcp::Config,
}

impl Config {
    /// The defaults, for a device with the Ethernet address `mac`.
    pub fn new(mac: [u8; 6]) -> Self {
        Self {
            mac,
            mtu: 1500,
            max_mtu: 1500,
            offloads: Offloads::default(),
            memory: 16 << 20,
            ipv4: Ipv4Config::default(),
            ipv6: Ipv6Config::default(),
            extra_addresses: Vec::new(),
            source_routes: false,
            tcp: tcp::Config::default(),
        }
    }
}

/// Where the IPv4 address comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ipv4Config {
    /// There is none.
    Off,
    /// A DHCP server leases it, with routes and an MTU.
    #[default]
    Dhcp,
    /// It is fixed.
    Static {
        /// Our address.
        address: Ipv4Addr,
        /// The length of the subnet's prefix. More than 32 counts as 32.
        prefix: u8,
        /// The default router, which may lie outside the subnet.
        gateway: Option<Ipv4Addr>,
    },
}

/// Where IPv6 addresses come from. Unless IPv6 is off, there is also a link-local one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ipv6Config {
    /// There are none.
    Off,
    /// They are formed from the prefixes that routers advertise (SLAAC, RFC 4862), and
    /// leased by DHCPv6 if a router says so.
    #[default]
    Auto,
    /// There is a fixed one.
    Static {
        /// Our address.
        address: Ipv6Addr,
        /// The length of the link's prefix. More than 128 counts as 128.
        prefix: u8,
        /// The default router. Without one, routes are learnt from router advertisements.
        gateway: Option<Ipv6Addr>,
    },
}
