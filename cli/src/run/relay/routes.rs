//! Where the relay sends what arrives for each of the guest's ports.

use std::collections::HashMap;
use std::net::SocketAddr;

use tokio::sync::watch::Receiver;

/// For each of the guest's ports, the loopback address at which QEMU forwards to it. The key None
/// stands for the app's port.
pub type Routes = HashMap<Option<u16>, SocketAddr>;

/// The route of one listener, which changes when the VM does.
#[derive(Clone, Debug)]
pub struct Route {
    pub routes: Receiver<Routes>,
    pub guest: Option<u16>,
}

impl Route {
    /// Waits until there is a route. None means that there never will be.
    pub async fn address(&mut self) -> Option<SocketAddr> {
        let guest: Option<u16> = self.guest;
        let routes = self
            .routes
            .wait_for(|routes| routes.contains_key(&guest))
            .await;
        routes.ok()?.get(&guest).copied()
    }
}
