//! Telling the operator where the app can be reached.

use super::layer::{self, SocketLayer};
use super::waiters::WakeSource;
use crate::time::{self, Duration, timeout};
use crate::{settings, spawn};
use core::future::poll_fn;
use core::net::{IpAddr, SocketAddr};
use eyot_format::settings::{Ipv4Setting, Ipv6Setting};
use eyot_net::Error;

/// How long a guest is without an address before it says so.
const ADDRESS_WARNING_DELAY: Duration = Duration::from_secs(10);

/// Logs the `ready` line for the app's first port, as soon as the guest has an address.
pub(super) fn listening(bound: Option<IpAddr>, port: u16) {
    if layer::with(|layer| core::mem::replace(&mut layer.announced, true)) {
        return;
    }
    spawn(async move {
        let wanted = move |address: IpAddr| match bound {
            Some(own) if !own.is_unspecified() => own == address,
            _ => is_routable(address) && bound.is_none_or(|own| own.is_ipv4() == address.is_ipv4()),
        };
        if timeout(ADDRESS_WARNING_DELAY, address(wanted))
            .await
            .is_err()
        {
            log::warn!("no address yet; without a DHCP server, set one: ip=192.0.2.2/24");
        }
        if let Ok(address) = address(wanted).await {
            log::info!("started in {} us", time::now().as_micros());
            report_ready(SocketAddr::new(address, port));
        }
    });
}

/// `eyot run` waits for this line, so it goes straight to the logger, whatever the level.
fn report_ready(address: SocketAddr) {
    log::logger().log(
        &log::Record::builder()
            .args(format_args!("ready: listening on {address}"))
            .build(),
    );
}

/// The link-local IPv6 address is always there, so it counts only if it was asked for.
pub fn is_routable(address: IpAddr) -> bool {
    match address {
        IpAddr::V6(address) if address.is_unicast_link_local() => {
            let is_set = matches!(settings().ip6, Ipv6Setting::Static { address: set, .. } if set == address);
            is_set && settings().ip == Ipv4Setting::Off
        }
        _ => true,
    }
}

/// Waits until the guest has an address that is `wanted`.
pub(super) async fn address(wanted: impl Fn(IpAddr) -> bool) -> crate::Result<IpAddr> {
    let find = |layer: &mut SocketLayer| {
        let mut addresses = layer.stack.addresses().map(|address| address.ip);
        addresses
            .find(|address| wanted(*address))
            .ok_or(Error::WouldBlock)
    };
    poll_fn(|context| layer::poll(WakeSource::Addresses, context, find)).await
}
