//! Path MTU discovery (PMTUD) for UDP and ICMPv6 over IPv6, where routers do not fragment (RFC 8201).
//!
//! TCP keeps its own, which it can check against its sequence numbers.

use crate::ipv6::MIN_MTU;
use crate::time::{Instant, Span};
use core::net::IpAddr;

const MAX_PATHS: usize = 16;
const LIFETIME: Span = Span::seconds(600);

#[derive(Clone, Copy)]
struct Path {
    destination: IpAddr,
    mtu: u16,
    until: Instant,
}

#[derive(Default)]
pub(crate) struct PathMtuCache {
    paths: [Option<Path>; MAX_PATHS],
    oldest: usize,
}

impl PathMtuCache {
    pub fn get(&self, destination: IpAddr) -> u16 {
        let mut paths = self.paths.iter().flatten();
        paths
            .find(|path| path.destination == destination)
            .map_or(u16::MAX, |path| path.mtu)
    }

    /// Removes what has expired, and returns when more will.
    pub fn expire(&mut self, now: Instant) -> Instant {
        for slot in &mut self.paths {
            slot.take_if(|path| path.until <= now);
        }
        self.paths
            .iter()
            .flatten()
            .map(|path| path.until)
            .fold(Instant::NEVER, Instant::min)
    }

    pub fn lower(&mut self, destination: IpAddr, mtu: u32, now: Instant) {
        let mtu = u16::try_from(mtu).unwrap_or(u16::MAX).max(MIN_MTU);
        if mtu >= self.get(destination) {
            return;
        }
        let is_same =
            |path: &Option<Path>| path.is_some_and(|path| path.destination == destination);
        let index: usize = self.paths.iter().position(is_same).unwrap_or_else(|| {
            self.oldest = (self.oldest + 1) % MAX_PATHS;
            self.oldest
        });
        let until: Instant = now.after(LIFETIME);
        self.paths[index] = Some(Path {
            destination,
            mtu,
            until,
        });
    }
}
