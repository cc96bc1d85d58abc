//! TCB sharing (RFC 9040): what connections tell one another about a peer.
//!
//! A connection publishes when it closes (temporal sharing) and as it runs (ensemble sharing).
//! docs/congestion.md gives the reasons for what is shared, and for what is not.

use super::tuple::address_words;
use crate::secret::Secret;
use crate::time::{Instant, Span};
use alloc::vec::Vec;
use core::net::IpAddr;

/// Also the time after which RFC 1191 §6.3 tries a larger MTU again.
const LIFETIME: Span = Span::seconds(10 * 60);

/// A smoothed round-trip time and its variation.
#[derive(Clone, Copy)]
pub(super) struct RoundTrip {
    pub srtt: Span,
    pub rttvar: Span,
}

/// What a new connection may start from.
#[derive(Clone, Copy)]
pub(super) struct PeerMetrics {
    pub round_trip: RoundTrip,
    pub path_mtu: Option<u16>,
}

#[derive(Clone, Copy)]
struct Entry {
    address: IpAddr,
    peer_mss: u16,
    round_trip: RoundTrip,
    updated_at: Instant,
    path_mtu: Option<(u16, Instant)>,
}

/// A fixed table in which a new peer displaces the one that shares its slot.
pub(super) struct PeerCache {
    slots: Vec<Option<Entry>>,
    key: Secret,
}

impl PeerCache {
    pub fn new(slots: usize, key: Secret) -> Self {
        Self {
            slots: alloc::vec![None; slots],
            key,
        }
    }

    pub fn clear(&mut self) {
        self.slots.fill(None);
    }

    /// The round trip to expect before a handshake has measured it.
    pub fn round_trip(&self, address: IpAddr, now: Instant) -> Option<RoundTrip> {
        let entry: &Entry = self.slots[self.index(address)?].as_ref()?;
        entry.is_for(address, now).then_some(entry.round_trip)
    }

    /// What is cached, if a completed handshake shows the same host on the same path. Otherwise all
    /// of it is forgotten. A handshake that could not be timed shows nothing.
    pub fn confirm(
        &mut self,
        address: IpAddr,
        peer_mss: u16,
        rtt: Option<Span>,
        now: Instant,
    ) -> Option<PeerMetrics> {
        let index: usize = self.index(address)?;
        let slot: &mut Option<Entry> = &mut self.slots[index];
        let entry: Entry = slot.take_if(|entry| entry.is_for(address, now))?;
        let srtt: Span = entry.round_trip.srtt;
        if entry.peer_mss != peer_mss || rtt?.abs_diff(srtt) > srtt / 2 {
            return None;
        }
        *slot = Some(entry);
        Some(PeerMetrics {
            round_trip: entry.round_trip,
            path_mtu: (entry.path_mtu).and_then(|(mtu, at)| is_fresh(at, now).then_some(mtu)),
        })
    }

    /// Averages in what a connection has measured, and notes the `path_mtu` if it has just learnt
    /// one. Only connections that have completed a handshake do this, so forged SYNs displace nothing.
    #[inline(never)]
    pub fn publish(
        &mut self,
        address: IpAddr,
        peer_mss: u16,
        round_trip: RoundTrip,
        path_mtu: Option<u16>,
        now: Instant,
    ) {
        let Some(index) = self.index(address) else {
            return;
        };
        let old: Option<Entry> = self.slots[index].filter(|entry| entry.is_for(address, now));
        self.slots[index] = Some(Entry {
            address,
            peer_mss,
            round_trip: old.map_or(round_trip, |old| RoundTrip {
                srtt: (old.round_trip.srtt + round_trip.srtt) / 2,
                rttvar: (old.round_trip.rttvar + round_trip.rttvar) / 2,
            }),
            updated_at: now,
            path_mtu: (path_mtu.map(|mtu| (mtu, now))).or(old.and_then(|old| old.path_mtu)),
        });
    }

    fn index(&self, address: IpAddr) -> Option<usize> {
        (self.key.hash(&address_words(address)) as usize).checked_rem(self.slots.len())
    }
}

impl Entry {
    fn is_for(&self, address: IpAddr, now: Instant) -> bool {
        self.address == address && is_fresh(self.updated_at, now)
    }
}

fn is_fresh(noted_at: Instant, now: Instant) -> bool {
    now.since(noted_at) < LIFETIME
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::secret::Random;

    #[test]
    fn newcomers_displace_others_and_inherit_nothing_of_theirs() {
        let mut peers = PeerCache::new(64, Random::new([1; 32]).secret());
        let (now, srtt, rttvar) = (Instant::ZERO, Span::millis(10), Span::millis(5));
        let address = |number: u16| IpAddr::from([0x2001, 0xdb8, 0, 0, 0, 0, 0, number]);
        for number in 0..5000 {
            assert!((peers.confirm(address(number), 1000, Some(srtt), now)).is_none());
            peers.publish(address(number), 1000, RoundTrip { srtt, rttvar }, None, now);
        }
        let is_known = |number: &u16| peers.round_trip(address(*number), now).is_some();
        assert_eq!((0..5000).filter(is_known).count(), 64);
    }
}
