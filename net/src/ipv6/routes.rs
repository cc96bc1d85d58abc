//! The prefixes that are on the link, and the default routers (RFC 4861 §5).

use crate::Instant;
use crate::link::NextHop;
use alloc::vec::Vec;
use core::net::Ipv6Addr;

const MAX_PREFIXES: usize = 16;
const MAX_ROUTERS: usize = 4;

/// A prefix, or a router's address, and when it expires.
struct Entry {
    bits: u128,
    mask: u128,
    until: Instant,
}

impl Entry {
    fn is_same(&self, other: &Self) -> bool {
        (self.bits, self.mask) == (other.bits, other.mask)
    }
}

#[derive(Default)]
pub(crate) struct Routes {
    prefixes: Vec<Entry>,
    /// How many of the first prefixes are our own, which advertisements cannot change.
    fixed_prefixes: usize,
    /// The first is in use.
    routers: Vec<Entry>,
}

impl Routes {
    #[inline]
    pub fn next_hop(&self, destination: Ipv6Addr) -> Option<NextHop> {
        let bits: u128 = destination.to_bits();
        let on_link: bool = self
            .prefixes
            .iter()
            .any(|prefix| bits & prefix.mask == prefix.bits);
        let address: Ipv6Addr = if on_link { destination } else { self.router()? };
        Some(NextHop {
            address: address.into(),
            is_router: !on_link,
        })
    }

    pub fn router(&self) -> Option<Ipv6Addr> {
        self.routers
            .first()
            .map(|router| Ipv6Addr::from_bits(router.bits))
    }

    /// Turns to the next router if `address`, which does not answer, is the one in use (§6.3.6).
    pub fn on_unreachable(&mut self, address: Ipv6Addr) {
        if self.router() == Some(address) {
            let failed: Entry = self.routers.remove(0);
            self.routers.push(failed);
        }
    }

    /// Adds a prefix that never expires. These come before any that is advertised.
    pub fn add_fixed_prefix(&mut self, prefix: Ipv6Addr, length: u8) {
        self.set_prefix(prefix, length, Instant::NEVER);
        self.fixed_prefixes = self.prefixes.len();
    }

    /// Returns false if there is no room.
    pub fn set_prefix(&mut self, prefix: Ipv6Addr, length: u8, until: Instant) -> bool {
        let mask: u128 = !u128::MAX.unbounded_shr(length.into());
        let new = Entry {
            bits: prefix.to_bits() & mask,
            mask,
            until,
        };
        let is_fixed: bool = self.prefixes[..self.fixed_prefixes]
            .iter()
            .any(|fixed| fixed.is_same(&new));
        is_fixed || set(&mut self.prefixes, new, MAX_PREFIXES)
    }

    /// Returns false if there is no room.
    pub fn set_router(&mut self, router: Ipv6Addr, until: Instant) -> bool {
        set(
            &mut self.routers,
            Entry {
                bits: router.to_bits(),
                mask: u128::MAX,
                until,
            },
            MAX_ROUTERS,
        )
    }

    /// Removes what has expired, and returns when more will.
    pub fn expire(&mut self, now: Instant) -> Instant {
        let mut deadline = Instant::NEVER;
        for entries in [&mut self.prefixes, &mut self.routers] {
            entries.retain(|entry| now < entry.until);
            deadline = entries
                .iter()
                .map(|entry| entry.until)
                .fold(deadline, Instant::min);
        }
        deadline
    }
}

/// A full list refuses new entries, so that a flood of advertisements displaces nothing that works.
#[cold]
fn set(entries: &mut Vec<Entry>, new: Entry, max: usize) -> bool {
    match entries.iter().position(|old| old.is_same(&new)) {
        Some(index) => entries[index] = new,
        None if entries.len() < max => entries.push(new),
        None => return false,
    }
    true
}
