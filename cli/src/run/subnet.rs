//! The network that QEMU must emulate around a guest with a static address.

use std::net::Ipv4Addr;

use anyhow::{Result, bail, ensure};
use eyot_format::settings::{Ipv4Setting, Settings};

#[derive(Debug, PartialEq, Eq)]
pub struct Subnet {
    guest: Ipv4Addr,
    prefix: u8,
    pub gateway: Ipv4Addr,
    name_server: Ipv4Addr,
}

impl Subnet {
    /// None if the guest uses DHCP.
    pub fn around(settings: &Settings) -> Result<Option<Self>> {
        let (guest, prefix): (Ipv4Addr, u8) = match settings.ip {
            Ipv4Setting::Off => bail!("forwarded ports need IPv4; with ip=off, use --tap"),
            Ipv4Setting::Static { address, prefix } => (address, prefix),
            _ => return Ok(None),
        };
        let advice: &str = "use --tap, or --set ip=dhcp";
        ensure!(
            (4..=29).contains(&prefix),
            "QEMU's user networking cannot be a /{prefix}; {advice}"
        );
        let base = |address: Ipv4Addr| -> u32 { address.to_bits() & (u32::MAX << (32 - prefix)) };
        let spare = |taken: Ipv4Addr| -> Ipv4Addr {
            let mut hosts = (1..=3).map(|host| Ipv4Addr::from_bits(base(guest) + host));
            hosts
                .find(|&host| host != guest && host != taken)
                .expect("two cannot take three")
        };
        let gateway: Ipv4Addr = settings.gateway.unwrap_or(spare(guest));
        ensure!(
            base(gateway) == base(guest) && gateway != guest,
            "QEMU's user networking needs a gateway beside {guest} in its /{prefix}; {advice}"
        );
        Ok(Some(Self {
            guest,
            prefix,
            gateway,
            name_server: spare(gateway),
        }))
    }

    /// The properties for `-netdev user`. Forwards lead to the first address of the DHCP range.
    pub fn properties(&self) -> String {
        let Self {
            guest,
            prefix,
            gateway,
            name_server,
        } = self;
        format!("net={guest}/{prefix},host={gateway},dns={name_server},dhcpstart={guest}")
    }
}
