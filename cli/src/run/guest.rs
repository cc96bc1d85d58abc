//! One VM, with the private ports at which the relay reaches it.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::mpsc::Sender;
use std::thread;
use std::time::Duration;

use anyhow::Result;

use super::event::{Event, VmEvent};
use super::forward::Forward;
use super::launch::{Launch, Launcher};
use super::listener;
use super::network::{self, Network, User};
use super::relay::Routes;
use super::url::{AppUrl, Scheme};
use super::vm::Vm;
use crate::app::Protocol;

/// Another program may take a free port before QEMU does.
const ROUTE_ATTEMPTS: usize = 3;
/// How long a guest may exceed its own `stop.delay` and `stop.timeout`.
const STOP_MARGIN: Duration = Duration::from_secs(20);

#[derive(Debug)]
pub struct Guest {
    pub vm: Vm,
    launch: Launch,
    routes: Routes,
    events: Sender<Event>,
}

impl Guest {
    pub fn start(
        program: &Path,
        launcher: &Launcher,
        launch: Launch,
        events: Sender<Event>,
    ) -> Result<Self> {
        let keep_output = launcher.options.script.is_some();
        let mut guest = Self {
            vm: Vm::start(program, &launch, keep_output, events.clone())?,
            launch,
            routes: Routes::new(),
            events,
        };
        if let Network::User(user) = &launcher.network {
            // If QEMU has failed, that is an event of its own. `on_listening` tries again.
            let _ = user
                .other_ports()
                .try_for_each(|port| guest.route_to(user, port).map(drop));
        }
        Ok(guest)
    }

    pub fn routes(&self) -> Routes {
        self.routes.clone()
    }

    /// How long its own settings let it take to stop.
    pub fn stop_time(&self) -> Duration {
        self.launch
            .settings
            .stop_delay
            .saturating_add(self.launch.settings.stop_timeout)
    }

    /// How long a stop may take before the VM is killed.
    pub fn kill_timeout(&self) -> Duration {
        self.stop_time().saturating_add(STOP_MARGIN)
    }

    pub fn stop_in_background(self) {
        let timeout: Duration = self.kill_timeout();
        self.vm.stop_in_background(timeout);
    }

    /// Adds the routes to an app that listens at `listening`, and reports when it answers.
    pub fn on_listening(&mut self, network: &Network, mut listening: SocketAddr) -> Result<()> {
        let protocol: Protocol = self.launch.protocol;
        // The guest names its plain port, and has bound both by then.
        if protocol == Protocol::Https {
            listening.set_port(self.launch.settings.tls_port);
        }
        let (address, port, probe): (SocketAddr, u16, Protocol) = match network {
            // The tap may be on a bridge where the host has no address, so nothing is sent there.
            Network::Tap { .. } => (listening, listening.port(), Protocol::Unknown),
            Network::User(user) => {
                for port in user.named_ports() {
                    self.route_to(user, port)?;
                }
                let route: SocketAddr = self.route_to(user, listening.port())?;
                self.routes.insert(None, route);
                let (address, port): (SocketAddr, u16) = user.app_address(listening.port());
                (address, port, protocol)
            }
        };
        let is_web = self.launch.has_site
            || (protocol != Protocol::Echo && matches!(port, 80 | 3000 | 8000 | 8080));
        let scheme: Scheme = match protocol {
            Protocol::Https => Scheme::Https,
            _ if is_web => Scheme::Http,
            _ => Scheme::Tcp,
        };
        let url = AppUrl { address, scheme };
        let (id, events): (u32, Sender<Event>) = (self.vm.id(), self.events.clone());
        let expects_proxy = !self.launch.settings.http_proxy_protocol.is_empty();
        thread::spawn(move || {
            url.wait_for_answer(probe, expects_proxy);
            let _ = events.send(Event::Vm(id, VmEvent::Answered(url)));
        });
        Ok(())
    }

    /// The private address that leads to `port`. It is made on first use.
    fn route_to(&mut self, user: &User, port: u16) -> Result<SocketAddr> {
        if let Some(&address) = self.routes.get(&Some(port)) {
            return Ok(address);
        }
        let attempt = || -> Result<SocketAddr> {
            let free: SocketAddr = listener::bind(&Forward::to_app(0), true)?[0]
                .tcp
                .local_addr()?;
            for rule in user.rules(free, port) {
                self.vm
                    .human_command(&format!("hostfwd_add {} {rule}", network::ID))?;
            }
            Ok(free)
        };
        let address: SocketAddr = listener::retry(ROUTE_ATTEMPTS, attempt)?;
        self.routes.insert(Some(port), address);
        Ok(address)
    }
}
