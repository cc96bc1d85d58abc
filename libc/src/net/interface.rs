//! The guest's own addresses, and the wait for them after boot.

use super::address::Family;
use crate::errno::{Result, require};
use crate::shared::Shared;
use crate::thread::WaitList;
use alloc::vec::Vec;
use core::net::{IpAddr, SocketAddr};
use eyot_kernel::platform::{is_routable, with_stack};
use eyot_kernel::settings;
use eyot_kernel::time::{self, Instant};

/// A program starts before DHCP or a router has answered. Until this long after boot, a call
/// that needs the network waits for the first address.
const FIRST_ADDRESS_DUE: Instant = Instant::from_micros(30_000_000);
/// Once there is one, a call waits only until this for one that suits it.
const LAST_ADDRESS_DUE: Instant = Instant::from_micros(3_000_000);

pub static ADDRESS_WAITERS: Shared<WaitList> = Shared(WaitList::new());

fn find(wanted: impl Fn(IpAddr) -> bool) -> Option<IpAddr> {
    with_stack(|stack| stack.addresses().map(|own| own.ip).find(|own| wanted(*own)))
}

fn wait_for<T>(attempt: impl Fn() -> Option<T>) -> Option<T> {
    attempt().or_else(|| {
        ADDRESS_WAITERS.wait_for(Some(FIRST_ADDRESS_DUE), || find(is_routable));
        ADDRESS_WAITERS.wait_for(Some(LAST_ADDRESS_DUE), attempt)
    })
}

/// Whether what is sent to `address` stays in the guest.
pub fn is_own(address: IpAddr) -> bool {
    address.is_loopback() || find(|own| own == address).is_some()
}

pub fn check_bindable(address: IpAddr) -> Result<()> {
    let is_bindable =
        address.is_unspecified() || wait_for(|| is_own(address).then_some(())).is_some();
    require(is_bindable, libc::EADDRNOTAVAIL)
}

/// As on Linux, an unspecified destination means this host.
pub fn destination(address: SocketAddr) -> SocketAddr {
    match address.ip() {
        ip if ip.is_unspecified() => (Family::of(ip).loopback(), address.port()).into(),
        _ => address,
    }
}

fn find_source(destination: IpAddr) -> Option<IpAddr> {
    find(|own| {
        own.is_ipv4() == destination.is_ipv4() && is_routable(own) == is_routable(destination)
    })
}

pub fn has_route_to(destination: IpAddr) -> bool {
    destination.is_loopback() || find_source(destination).is_some()
}

/// The address that a socket which is bound to `bound` sends from.
pub fn source_for(bound: IpAddr, destination: IpAddr) -> Result<IpAddr> {
    if !bound.is_unspecified() {
        require(bound.is_ipv4() == destination.is_ipv4(), libc::ENETUNREACH)?;
        require(!bound.is_loopback() || is_own(destination), libc::EINVAL)?;
        Ok(bound)
    } else if destination.is_loopback() {
        Ok(Family::of(destination).loopback())
    } else if is_own(destination) {
        Ok(destination)
    } else {
        wait_for(|| find_source(destination)).ok_or(libc::ENETUNREACH)
    }
}

/// The servers that the `dns` setting names, or else those that the network has.
pub fn name_servers() -> Vec<IpAddr> {
    if !settings().dns.is_empty() {
        return settings().dns.clone();
    }
    let learnt =
        || -> Vec<IpAddr> { with_stack(|stack| stack.name_servers(time::now()).collect()) };
    wait_for(|| Some(learnt()).filter(|servers| !servers.is_empty())).unwrap_or_default()
}
