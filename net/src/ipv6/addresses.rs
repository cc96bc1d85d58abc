//! Our IPv6 addresses: their lifetimes, and duplicate address detection (DAD, RFC 4862).
//!
//! DAD is optimistic (RFC 4429): an address works at once, and is withdrawn if it is taken.

use crate::Address;
use crate::link::Mac;
use crate::time::{Instant, Span};
use alloc::vec::Vec;
use core::net::Ipv6Addr;

const MAX_ADDRESSES: usize = 8;
/// How long another owner has to answer a probe.
const DAD_TIME: Span = Span::seconds(1);
/// Nobody will come to restart an appliance, so an address that was taken is tried again.
const RETRY_TIME: Span = Span::seconds(10);
/// An advertisement cannot cut a lifetime below this (§5.5.3 e).
const SAFE_LIFETIME: Span = Span::seconds(2 * 60 * 60);

pub(crate) const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
pub(crate) const LINK_LOCAL_PREFIX: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 0);

#[derive(Clone, Copy, PartialEq, Eq)]
enum DadState {
    /// The probe is to be sent at this time.
    Due(Instant),
    /// The probe is out, and the address is ours if nobody answers by this time.
    Waiting(Instant),
    Done,
}

struct Entry {
    ip: Ipv6Addr,
    prefix: u8,
    usable: bool,
    dad: DadState,
    preferred_until: Instant,
    valid_until: Instant,
}

/// What DAD needs to have sent.
pub(crate) enum DadStep {
    Probe(Ipv6Addr),
    /// Nobody else has the address.
    Confirmed(Ipv6Addr),
}

#[derive(Default)]
pub(crate) struct AddressList(Vec<Entry>);

/// The address that `mac` gives within a 64-bit prefix (RFC 4291, Appendix A).
pub(crate) fn from_mac(prefix: Ipv6Addr, mac: Mac) -> Ipv6Addr {
    let [a, b, c, d, e, f] = mac.0;
    let identifier = u64::from_be_bytes([a ^ 2, b, c, 0xff, 0xfe, d, e, f]);
    Ipv6Addr::from_bits(prefix.to_bits() >> 64 << 64 | u128::from(identifier))
}

/// The group in which the owner of `address` is asked for (RFC 4291 §2.7.1).
pub(crate) fn solicited_node(address: Ipv6Addr) -> Ipv6Addr {
    const PREFIX: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 1, 0xff00, 0);
    Ipv6Addr::from_bits(PREFIX.to_bits() | address.to_bits() & 0xff_ffff)
}

/// The end of a lifetime in seconds, as NDP and DHCPv6 give it.
pub(crate) fn expiry(lifetime: u32, now: Instant) -> Instant {
    match lifetime {
        u32::MAX => Instant::NEVER,
        seconds => now.after(Span::seconds(seconds.into())),
    }
}

impl AddressList {
    pub fn usable(&self) -> impl Iterator<Item = Address> {
        let usable = self.0.iter().filter(|entry| entry.usable);
        usable.map(|entry| Address {
            ip: entry.ip.into(),
            prefix: entry.prefix,
        })
    }

    #[inline]
    pub fn is_ours(&self, address: Ipv6Addr) -> bool {
        self.0
            .iter()
            .any(|entry| entry.ip == address && entry.usable)
    }

    pub fn is_member(&self, group: Ipv6Addr) -> bool {
        self.0
            .iter()
            .any(|entry| group == ALL_NODES || group == solicited_node(entry.ip))
    }

    /// RFC 6724 §5: the right scope, then not deprecated, then the longest common prefix.
    pub fn source_for(&self, destination: Ipv6Addr, now: Instant) -> Option<Ipv6Addr> {
        let link_scope = destination.is_unicast_link_local() || destination.is_multicast();
        let rank = |entry: &&Entry| {
            let common: u32 = (entry.ip.to_bits() ^ destination.to_bits()).leading_zeros();
            (
                entry.ip.is_unicast_link_local() == link_scope,
                now < entry.preferred_until,
                common,
            )
        };
        self.0
            .iter()
            .filter(|entry| entry.usable)
            .max_by_key(rank)
            .map(|entry| entry.ip)
    }

    /// The groups that MLD reports, each once.
    pub fn groups(&self) -> Vec<Ipv6Addr> {
        let mut groups: Vec<Ipv6Addr> = Vec::new();
        for group in self.0.iter().map(|entry| solicited_node(entry.ip)) {
            if !groups.contains(&group) {
                groups.push(group);
            }
        }
        groups
    }

    pub fn confirmed(&self) -> Vec<Ipv6Addr> {
        let confirmed = self.0.iter().filter(|entry| entry.dad == DadState::Done);
        confirmed.map(|entry| entry.ip).collect()
    }

    /// Whether `address` is one that we want, and DAD has yet to confirm.
    pub fn is_tentative(&self, address: Ipv6Addr) -> bool {
        self.0
            .iter()
            .any(|entry| entry.ip == address && entry.dad != DadState::Done)
    }

    /// Adds an address that never expires.
    pub fn add_fixed(&mut self, ip: Ipv6Addr, prefix: u8, now: Instant) {
        self.add_or_renew(ip, prefix, Instant::NEVER, Instant::NEVER, now);
    }

    /// Adds an address or renews it (§5.5.3). Returns false if there is no room.
    #[cold]
    pub fn add_or_renew(
        &mut self,
        ip: Ipv6Addr,
        prefix: u8,
        preferred_until: Instant,
        valid_until: Instant,
        now: Instant,
    ) -> bool {
        if let Some(entry) = self.0.iter_mut().find(|entry| entry.ip == ip) {
            entry.preferred_until = preferred_until;
            entry.valid_until = valid_until.max(entry.valid_until.min(now.after(SAFE_LIFETIME)));
        } else if self.0.len() >= MAX_ADDRESSES {
            return false;
        } else if now < valid_until {
            let dad = DadState::Due(now);
            self.0.push(Entry {
                ip,
                prefix,
                usable: true,
                dad,
                preferred_until,
                valid_until,
            });
        }
        true
    }

    /// Adds a leased address or sets its lifetimes. Returns false if there is no room.
    #[inline(never)]
    #[cold]
    pub fn lease(
        &mut self,
        ip: Ipv6Addr,
        preferred_until: Instant,
        valid_until: Instant,
        now: Instant,
    ) -> bool {
        // Unlike a router, a server may shorten a lifetime as it likes.
        if let Some(entry) = self.0.iter_mut().find(|entry| entry.ip == ip) {
            entry.valid_until = valid_until;
        }
        self.add_or_renew(ip, 128, preferred_until, valid_until, now)
    }

    #[inline(never)]
    #[cold]
    pub fn remove(&mut self, ip: Ipv6Addr) {
        self.0.retain(|entry| entry.ip != ip);
    }

    /// Withdraws an address that another host has. Returns whether it was in use.
    pub fn withdraw(&mut self, address: Ipv6Addr, now: Instant) -> bool {
        self.0
            .iter_mut()
            .find(|entry| entry.ip == address)
            .is_some_and(|entry| {
                entry.dad = DadState::Due(now.after(RETRY_TIME));
                core::mem::replace(&mut entry.usable, false)
            })
    }

    pub fn restart_dad(&mut self, now: Instant) {
        self.0
            .iter_mut()
            .for_each(|entry| entry.dad = DadState::Due(now));
    }

    /// Removes expired addresses, and takes the next step of DAD. Call it until there is none.
    pub fn next_dad_step(&mut self, now: Instant) -> Option<DadStep> {
        self.0.retain(|entry| now < entry.valid_until);
        self.0.iter_mut().find_map(|entry| match entry.dad {
            DadState::Due(time) if time <= now => {
                entry.dad = DadState::Waiting(now.after(DAD_TIME));
                Some(DadStep::Probe(entry.ip))
            }
            DadState::Waiting(time) if time <= now => {
                (entry.dad, entry.usable) = (DadState::Done, true);
                Some(DadStep::Confirmed(entry.ip))
            }
            _ => None,
        })
    }

    /// Deprecation is among the deadlines, because a send that chooses a source is given no time.
    pub fn deadline(&self, now: Instant) -> Instant {
        let deadlines = self.0.iter().flat_map(|entry| {
            let dad: Instant = match entry.dad {
                DadState::Due(time) | DadState::Waiting(time) => time,
                DadState::Done => Instant::NEVER,
            };
            [dad, entry.preferred_until, entry.valid_until]
        });
        deadlines
            .filter(|&deadline| now < deadline)
            .fold(Instant::NEVER, Instant::min)
    }
}
