//! What the guest's NIC is plugged into.

use std::net::{Ipv4Addr, SocketAddr};

use anyhow::{Context, Result, bail, ensure};
use eyot_format::settings::{Ipv4Setting, Settings};
use nix::net::if_::if_nametoindex;

use super::forward::{Forward, Reservation};
use super::options::RunOptions;
use super::property::escape;
use crate::app::Protocol;

/// QEMU's name for the back end.
pub const ID: &str = "net0";

#[derive(Debug)]
pub enum Network {
    Tap { name: String, captured: bool },
    User(User),
}

/// QEMU's user networking.
#[derive(Debug)]
pub struct User {
    forwards: Vec<Forward>,
    /// Where forwards that name no guest port lead. It is a guess until the app logs its ports.
    app_port: u16,
    udp: bool,
    isolated: bool,
    subnet: Option<Subnet>,
}

/// The network around a guest that has a static address.
#[derive(Debug, PartialEq, Eq)]
struct Subnet {
    guest: Ipv4Addr,
    prefix: u8,
    gateway: Ipv4Addr,
    name_server: Ipv4Addr,
}

impl Network {
    pub fn plan(
        options: &RunOptions,
        protocol: Protocol,
        settings: &Settings,
    ) -> Result<(Self, Reservation)> {
        if let Some(name) = &options.tap {
            if_nametoindex(name.as_str()).ok().with_context(|| {
                format!("there is no device {name}; make it with `sudo ip tuntap add {name} mode tap user $USER`")
            })?;
            return Ok((
                Self::Tap {
                    name: name.clone(),
                    captured: options.pcap.is_some(),
                },
                Reservation::default(),
            ));
        }
        let (user, reservation): (User, Reservation) = User::plan(options, protocol, settings)?;
        Ok((Self::User(user), reservation))
    }

    /// The value of `-netdev`.
    pub fn backend(&self) -> String {
        match self {
            Self::Tap { name, captured } => {
                // QEMU before 8.1 records the virtio header as if it were part of the frame.
                let header: &str = if *captured { ",vnet_hdr=off" } else { "" };
                format!(
                    "tap,id={ID},ifname={},script=no,downscript=no{header}",
                    escape(name).display()
                )
            }
            Self::User(user) => user.backend(),
        }
    }
}

impl User {
    fn plan(
        options: &RunOptions,
        protocol: Protocol,
        settings: &Settings,
    ) -> Result<(Self, Reservation)> {
        let (default_host, default_guest): (u16, u16) = if protocol == Protocol::Echo {
            (7007, 7)
        } else {
            (8080, 80)
        };
        let app_port: u16 = settings.port.unwrap_or(default_guest);
        let is_known = protocol != Protocol::Unknown || settings.port.is_some();
        let leads_to_app = |forward: &Forward| match forward.guest {
            Some(port) if is_known => port == app_port,
            guest => guest.is_none() || guest != settings.metrics_port,
        };
        let mut forwards: Vec<Forward> = options.forwards.clone();
        if !forwards.iter().any(leads_to_app) {
            forwards.insert(0, Forward::to_app(default_host));
        }
        let is_local = |forward: &Forward| forward.local_address().ip().is_loopback();
        ensure!(
            !options.isolated || forwards.iter().all(is_local),
            "an isolated guest answers only on loopback; leave out --isolate, or the address of -p"
        );
        let udp = protocol != Protocol::Http;
        let subnet: Option<Subnet> = Subnet::around(settings)?;
        // A command that is only printed may well be run later, when a busy port is free.
        let needs_ports =
            !options.dry_run || forwards.iter().any(|forward| forward.host.port() == 0);
        let reservation: Reservation = match needs_ports {
            true => Reservation::new(&mut forwards, udp)?,
            false => Reservation::default(),
        };
        let user = Self {
            forwards,
            app_port,
            udp,
            isolated: options.isolated,
            subnet,
        };
        Ok((user, reservation))
    }

    fn backend(&self) -> String {
        // Forwards are IPv4 only, so an IPv6 address must not make the guest think it is ready.
        let mut backend: String = format!("user,id={ID},ipv6=off");
        if self.isolated {
            backend += ",restrict=on";
        }
        if let Some(Subnet {
            guest,
            prefix,
            gateway,
            name_server,
        }) = &self.subnet
        {
            // Forwards lead to the first address of the DHCP range.
            backend += &format!(
                ",net={guest}/{prefix},host={gateway},dns={name_server},dhcpstart={guest}"
            );
        }
        for forward in &self.forwards {
            for transport in self.transports() {
                let guest: u16 = forward.guest.unwrap_or(self.app_port);
                backend += &format!(",hostfwd={transport}:{}-:{guest}", forward.host);
            }
        }
        backend
    }

    fn transports(&self) -> &'static [&'static str] {
        if self.udp { &["tcp", "udp"] } else { &["tcp"] }
    }

    /// Learns the app's port. Returns the monitor commands that correct a wrong guess.
    pub fn redirect(&mut self, listening: &[u16]) -> Vec<String> {
        let Some(&port) = listening
            .first()
            .filter(|_| !listening.contains(&self.app_port))
        else {
            return Vec::new();
        };
        self.app_port = port;
        let mut commands: Vec<String> = Vec::new();
        for Forward { host, .. } in self
            .forwards
            .iter()
            .filter(|forward| forward.guest.is_none())
        {
            for transport in self.transports() {
                commands.push(format!("hostfwd_remove {ID} {transport}:{host}"));
                commands.push(format!("hostfwd_add {ID} {transport}:{host}-:{port}"));
            }
        }
        commands
    }

    /// The host's address that leads to the app, and the guest's port behind it.
    pub fn app_address(&self, listening: &[u16]) -> (SocketAddr, u16) {
        let guest = |forward: &Forward| -> u16 { forward.guest.unwrap_or(self.app_port) };
        let found: Option<&Forward> = self
            .forwards
            .iter()
            .find(|forward| listening.contains(&guest(forward)));
        let forward: &Forward = found.unwrap_or(&self.forwards[0]);
        (forward.local_address().into(), guest(forward))
    }
}

impl Subnet {
    fn around(settings: &Settings) -> Result<Option<Self>> {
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
}
