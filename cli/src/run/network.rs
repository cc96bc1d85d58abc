//! What the guest's NIC is plugged into.

use std::net::SocketAddr;

use anyhow::{Context, Result, ensure};
use eyot_format::settings::Settings;
use nix::net::if_::if_nametoindex;

use super::forward::Forward;
use super::listener::{self, Listener};
use super::options::RunOptions;
use super::property::escape;
use super::subnet::Subnet;
use crate::app::Protocol;
use crate::message::say;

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
    /// The app's port, if that is known before the app logs it.
    app_port: Option<u16>,
    udp: bool,
    isolated: bool,
    /// Whether QEMU listens for the forwards itself, as it must when `eyot` only prints the command.
    is_standalone: bool,
}

impl Network {
    /// Checks the options, and binds the host's ports.
    pub fn plan(
        options: &RunOptions,
        protocol: Protocol,
        settings: &Settings,
    ) -> Result<(Self, Vec<Listener>)> {
        if let Some(name) = &options.tap {
            if_nametoindex(name.as_str()).ok().with_context(|| {
                format!("there is no device {name}; make it with `sudo ip tuntap add {name} mode tap user $USER`")
            })?;
            let (name, captured) = (name.clone(), options.pcap.is_some());
            return Ok((Self::Tap { name, captured }, Vec::new()));
        }
        let mut user = User::plan(options, protocol, settings)?;
        // A command that is only printed may well be run later, when a busy port is free.
        let needs_ports =
            !options.dry_run || user.forwards.iter().any(|forward| forward.host.port() == 0);
        let listeners: Vec<Listener> = match needs_ports {
            true => listener::bind_all(&mut user.forwards, user.udp)?,
            false => Vec::new(),
        };
        Ok((Self::User(user), listeners))
    }

    /// The value of `-netdev`.
    pub fn backend(&self, settings: &Settings) -> Result<String> {
        match self {
            Self::Tap { name, captured } => {
                // QEMU before 8.1 records the virtio header as if it were part of the frame.
                let header: &str = if *captured { ",vnet_hdr=off" } else { "" };
                Ok(format!(
                    "tap,id={ID},ifname={},script=no,downscript=no{header}",
                    escape(name).display()
                ))
            }
            Self::User(user) => user.backend(settings),
        }
    }

    /// A setting that the guest needs to answer other machines, if QEMU hands it their addresses.
    pub fn missing_gateway(&self, settings: &Settings) -> Option<String> {
        let is_needed = matches!(self, Self::User(user) if user.is_standalone && !user.is_local());
        let subnet = Subnet::around(settings).ok()??;
        (is_needed && settings.gateway.is_none()).then(|| format!("gateway={}", subnet.gateway))
    }

    /// A setting that makes an HTTPS guest redirect to the host's port, and not to its own.
    pub fn missing_public_port(&self, settings: &Settings) -> Option<String> {
        let (Self::User(user), None) = (self, settings.tls_public_port) else {
            return None;
        };
        let (address, _) = user.app_address(settings.tls_port);
        Some(format!("tls.public_port={}", address.port()))
    }
}

impl User {
    fn plan(options: &RunOptions, protocol: Protocol, settings: &Settings) -> Result<Self> {
        let (default_host, app_port): (u16, Option<u16>) = match protocol {
            Protocol::Echo => (7007, settings.port.or(Some(7))),
            Protocol::Http => (8080, settings.port.or(Some(80))),
            Protocol::Https => (8443, Some(settings.tls_port)),
            Protocol::Unknown => (8080, settings.port),
        };
        let leads_to_app = |forward: &Forward| match (forward.guest, app_port) {
            (Some(port), Some(app_port)) => port == app_port,
            (guest, _) => guest.is_none() || guest != settings.metrics_port,
        };
        let mut forwards: Vec<Forward> = options.forwards.clone();
        if !forwards.iter().any(leads_to_app) {
            forwards.insert(0, Forward::to_app(default_host));
        }
        if protocol == Protocol::Https && options.forwards.is_empty() {
            forwards.push(Forward {
                guest: settings.port.or(Some(80)),
                ..Forward::to_app(8080)
            });
        }
        let user = Self {
            forwards,
            app_port,
            udp: !matches!(protocol, Protocol::Http | Protocol::Https),
            isolated: options.isolated,
            is_standalone: options.dry_run,
        };
        ensure!(
            !user.isolated || user.is_local(),
            "an isolated guest answers only on loopback; leave out --isolate, or the address of -p"
        );
        // A wrong address is the user's first problem, whatever ports are in use.
        Subnet::around(settings)?;
        Ok(user)
    }

    fn is_local(&self) -> bool {
        self.forwards
            .iter()
            .all(|forward| forward.host.ip().is_loopback())
    }

    fn backend(&self, settings: &Settings) -> Result<String> {
        // Forwards reach the guest by IPv4, so an IPv6 address must not make it think it is ready.
        let mut properties: Vec<String> = vec![format!("user,id={ID},ipv6=off")];
        properties.extend(self.isolated.then(|| "restrict=on".to_owned()));
        properties.extend(Subnet::around(settings)?.map(|subnet| subnet.properties()));
        for Forward { host, guest, .. } in self.forwards.iter().filter(|_| self.is_standalone) {
            if host.is_ipv6() {
                say(format_args!(
                    "warning: QEMU alone cannot forward {host}, so it is left out"
                ));
                continue;
            }
            let rules = self.rules(*host, guest.or(self.app_port).unwrap_or(80));
            properties.extend(rules.map(|rule| format!("hostfwd={rule}")));
        }
        Ok(properties.join(","))
    }

    /// QEMU's `hostfwd` rules that lead from `host` to a port of the guest.
    pub fn rules(&self, host: SocketAddr, guest: u16) -> impl Iterator<Item = String> {
        let transports = ["tcp"].into_iter().chain(self.udp.then_some("udp"));
        transports.map(move |transport| format!("{transport}:{host}-:{guest}"))
    }

    /// The guest's ports that forwards name.
    pub fn named_ports(&self) -> impl Iterator<Item = u16> {
        self.forwards.iter().filter_map(|forward| forward.guest)
    }

    /// Those of them that may be served before the app is ready, such as that of the metrics.
    pub fn other_ports(&self) -> impl Iterator<Item = u16> {
        self.named_ports()
            .filter(|&port| Some(port) != self.app_port)
    }

    /// The host's address that leads to an app on `app_port`, and the guest's port behind it.
    pub fn app_address(&self, app_port: u16) -> (SocketAddr, u16) {
        let guest = |forward: &Forward| -> u16 { forward.guest.unwrap_or(app_port) };
        let found: Option<&Forward> = self
            .forwards
            .iter()
            .find(|forward| guest(forward) == app_port);
        let forward: &Forward = found.unwrap_or(&self.forwards[0]);
        (forward.local_address(), guest(forward))
    }
}
