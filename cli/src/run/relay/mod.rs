//! Carries forwarded traffic between the host's ports and QEMU.
//!
//! QEMU's own forwards listen with a backlog of one, only on IPv4, and only while that QEMU runs.
//! So `eyot` owns the host's ports, and relays to forwards that QEMU has on private loopback ports.

mod routes;
mod tcp;
mod udp;

use std::{future, io, thread};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::net::{TcpListener, UdpSocket};
use tokio::runtime::{Builder, EnterGuard, Handle, Runtime};
use tokio::sync::watch::Sender;

use super::listener::Listener;
use routes::Route;
pub use routes::Routes;

/// It runs on a thread of its own until `eyot` ends.
#[derive(Debug)]
pub struct Relay {
    runtime: Handle,
    routes: Sender<Routes>,
    /// Each connection holds a receiver until it has passed on all that the guest sent.
    sending: Sender<()>,
}

impl Relay {
    /// Starts with no routes. Datagrams from ports below `min_udp_source` are dropped.
    pub fn start(listeners: Vec<Listener>, min_udp_source: u16) -> io::Result<Self> {
        // A connection takes two descriptors, and the usual soft limit is 1024. QEMU inherits this.
        let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
        let runtime: Runtime = Builder::new_current_thread().enable_all().build()?;
        let relay = Self {
            runtime: runtime.handle().clone(),
            routes: Sender::default(),
            sending: Sender::default(),
        };
        for listener in listeners {
            relay.serve(listener, min_udp_source)?;
        }
        thread::spawn(move || runtime.block_on(future::pending::<()>()));
        Ok(relay)
    }

    fn serve(&self, listener: Listener, min_udp_source: u16) -> io::Result<()> {
        let _context: EnterGuard<'_> = self.runtime.enter();
        let route = Route {
            routes: self.routes.subscribe(),
            guest: listener.guest,
        };
        if let Some(socket) = listener.udp {
            tokio::spawn(udp::serve(
                UdpSocket::from_std(socket)?,
                route.clone(),
                min_udp_source,
            ));
        }
        let socket = TcpListener::from_std(listener.tcp)?;
        tokio::spawn(tcp::serve(socket, route, self.sending.clone()));
        Ok(())
    }

    /// Sends new clients to these addresses. Those that have none wait.
    pub fn set_routes(&self, routes: Routes) {
        self.routes.send_replace(routes);
    }

    /// Makes new clients wait. Open connections go on.
    pub fn pause(&self) {
        self.set_routes(Routes::new());
    }

    /// Calls `done` once no connection has more to send to its client.
    pub fn when_drained(&self, done: impl FnOnce() + Send + 'static) {
        let sending: Sender<()> = self.sending.clone();
        self.runtime.spawn(async move {
            sending.closed().await;
            done();
        });
    }
}
