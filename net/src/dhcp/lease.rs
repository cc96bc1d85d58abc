//! What a server grants: an address, its routes, and the times at which to renew it.

use super::message::{Reply, option};
use crate::ipv4::{Binding, MIN_MTU, Route, is_unicast};
use crate::time::{Instant, Span};
use alloc::vec::Vec;
use core::net::Ipv4Addr;

const MAX_ROUTES: usize = 32;
/// A shorter lease would have us do little but renew it.
const MAX_NAME_SERVERS: usize = 3;
const MIN_SECONDS: u32 = 4;
const INFINITE: u32 = u32::MAX;

/// The terms of an offer or of a lease.
#[derive(Clone)]
pub(super) struct Lease {
    pub address: Ipv4Addr,
    pub server: Ipv4Addr,
    prefix: Option<u8>,
    router: Option<Ipv4Addr>,
    routes: Option<Vec<Route>>,
    mtu: Option<u16>,
    /// The first name servers. The rest is zeros.
    name_servers: [u8; 4 * MAX_NAME_SERVERS],
    seconds: Option<u32>,
    pub renew_at: Instant,
    pub rebind_at: Instant,
    pub expires_at: Instant,
}

impl Lease {
    /// Reads a reply to a request that was sent at `asked`. What it omits stays as in `earlier`.
    #[cold]
    pub fn read(reply: &Reply<'_>, earlier: Option<&Self>, asked: Instant) -> Option<Self> {
        let address = |code: u8| {
            reply
                .first(code)
                .map(Ipv4Addr::from_octets)
                .filter(|&ip| is_unicast(ip))
        };
        let server: Ipv4Addr = address(option::SERVER).or(earlier.map(|lease| lease.server))?;
        let mut lease = Self {
            address: Some(reply.address).filter(|&ip| is_unicast(ip))?,
            server,
            prefix: reply.first(option::SUBNET_MASK).and_then(prefix_of),
            router: address(option::ROUTER).filter(|&router| router != reply.address),
            routes: reply
                .value(option::CLASSLESS_ROUTES)
                .and_then(|value| parse_routes(&value)),
            mtu: reply
                .first(option::MTU)
                .map(u16::from_be_bytes)
                .filter(|&mtu| mtu >= MIN_MTU),
            name_servers: earlier.map(|lease| lease.name_servers).unwrap_or_default(),
            seconds: reply.first(option::LEASE_TIME).map(u32::from_be_bytes),
            renew_at: Instant::NEVER,
            rebind_at: Instant::NEVER,
            expires_at: Instant::NEVER,
        };
        if let Some(mut servers) = reply.value(option::NAME_SERVERS) {
            servers.truncate(servers.len() / 4 * 4);
            servers.resize(lease.name_servers.len(), 0);
            lease.name_servers.copy_from_slice(&servers);
        }
        if let Some(earlier) = earlier.filter(|earlier| earlier.address == lease.address) {
            lease.prefix = lease.prefix.or(earlier.prefix);
            // Either option describes the routing as a whole.
            if lease.router.is_none() && lease.routes.is_none() {
                (lease.router, lease.routes) = (earlier.router, earlier.routes.clone());
            }
            lease.mtu = lease.mtu.or(earlier.mtu);
            lease.seconds = lease.seconds.or(earlier.seconds);
        }
        if let Some(seconds) = lease.seconds.filter(|&seconds| seconds != INFINITE) {
            lease.set_times(reply, Span::seconds(seconds.max(MIN_SECONDS).into()), asked);
        }
        Some(lease)
    }

    /// RFC 2131 §4.4.5. Times that are out of order give way to the defaults.
    fn set_times(&mut self, reply: &Reply<'_>, length: Span, asked: Instant) {
        let time = |code: u8, limit: Span| {
            let time = Span::seconds(u32::from_be_bytes(reply.first(code)?).into());
            (Span::ZERO < time && time < limit).then_some(time)
        };
        let rebind: Span = time(option::REBINDING_TIME, length).unwrap_or(length / 8 * 7);
        let renew: Span = time(option::RENEWAL_TIME, rebind).unwrap_or((length / 2).min(rebind));
        self.renew_at = asked.after(renew);
        self.rebind_at = asked.after(rebind);
        self.expires_at = asked.after(length);
    }

    /// Brings every time forward.
    pub fn age(&mut self, by: Span) {
        for time in [
            &mut self.renew_at,
            &mut self.rebind_at,
            &mut self.expires_at,
        ] {
            *time = time.before(by);
        }
    }

    pub fn name_servers(&self) -> impl Iterator<Item = Ipv4Addr> {
        let servers = self.name_servers.as_chunks().0.iter().copied();
        servers
            .map(Ipv4Addr::from_octets)
            .filter(|&ip| is_unicast(ip))
    }

    #[cold]
    pub fn binding(&self) -> Binding {
        let classful: u8 = match self.address.octets()[0] {
            ..128 => 8,
            128..192 => 16,
            192.. => 24,
        };
        // Classless routes replace the router option (RFC 3442).
        let through_router = || {
            self.router
                .into_iter()
                .map(Route::default_through)
                .collect()
        };
        Binding {
            address: self.address,
            prefix: self.prefix.unwrap_or(classful),
            routes: self.routes.clone().unwrap_or_else(through_router),
            mtu: self.mtu,
        }
    }
}

fn prefix_of(mask: [u8; 4]) -> Option<u8> {
    let mask = u32::from_be_bytes(mask);
    (mask != 0 && mask.leading_ones() == mask.count_ones()).then_some(mask.count_ones() as u8)
}

/// RFC 3442: each route is a prefix length, the bytes that it covers, and a router.
fn parse_routes(mut value: &[u8]) -> Option<Vec<Route>> {
    let mut routes: Vec<Route> = Vec::new();
    while let Some(&prefix) = value.split_off_first() {
        let mut network: [u8; 4] = [0; 4];
        let significant = usize::from(prefix).div_ceil(8);
        network
            .get_mut(..significant)?
            .copy_from_slice(value.split_off(..significant)?);
        let router = Ipv4Addr::from_octets(value.split_off(..4)?.try_into().ok()?);
        let gateway: Option<Ipv4Addr> = Some(router).filter(|router| !router.is_unspecified());
        // The default route is often the last, and it is the one that cannot be spared.
        let has_room = routes.len() < MAX_ROUTES - usize::from(prefix > 0);
        if has_room && gateway.is_none_or(is_unicast) {
            routes.push(Route::new(network.into(), prefix, gateway));
        }
    }
    (!routes.is_empty()).then_some(routes)
}
