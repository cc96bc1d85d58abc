//! TCB sharing (RFC 9040): what connections tell one another about a peer.
//!
//! A connection publishes when it closes (temporal sharing) and as it runs (ensemble sharing).
//! docs/congestion.md gives the reasons for the merge rules.

use super::tuple::address_words;
use crate::secret::Secret;
use crate::time::{Instant, Span};
use alloc::vec::Vec;
use core::net::IpAddr;

/// Also the time after which RFC 1191 §6.3 tries a larger MTU again.
const LIFETIME: Span = Span::seconds(10 * 60);
/// A threshold this large holds no connection back.
const NO_LIMIT: u64 = 1 << 30;

/// A smoothed round-trip time and its variation.
#[derive(Clone, Copy)]
pub(super) struct RoundTrip {
    pub srtt: Span,
    pub rttvar: Span,
}

/// What one connection knows.
#[derive(Clone, Copy)]
pub(super) struct PeerMetrics {
    pub peer_mss: u16,
    pub round_trip: RoundTrip,
    pub ssthresh: Option<u64>,
}

#[derive(Clone, Copy)]
struct Entry {
    address: IpAddr,
    connections: u32,
    /// Its `ssthresh` is the sum over all connections.
    metrics: Option<(PeerMetrics, Instant)>,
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
    pub fn round_trip(&mut self, address: IpAddr, now: Instant) -> Option<RoundTrip> {
        Some(fresh(self.find(address)?.metrics, now)?.round_trip)
    }

    /// Counts a connection that has completed its handshake, and gives it its share: the path MTU,
    /// and the rest if the handshake shows the same host on the same path.
    pub fn join(
        &mut self,
        address: IpAddr,
        (peer_mss, rtt): (u16, Option<Span>),
        now: Instant,
    ) -> (Option<u16>, Option<PeerMetrics>) {
        let Some(entry) = self.claim(address) else {
            return (None, None);
        };
        entry.connections += 1;
        let mut known: Option<PeerMetrics> = fresh(entry.metrics, now);
        if known.is_some_and(|known| !known.is_confirmed_by(peer_mss, rtt)) {
            (known, entry.metrics) = (None, None);
        }
        let share: Option<PeerMetrics> = known.map(|known| PeerMetrics {
            ssthresh: known.ssthresh.map(|sum| sum / u64::from(entry.connections)),
            ..known
        });
        (fresh(entry.path_mtu, now), share)
    }

    /// Merges what a connection has learnt, and stops counting it if it is leaving.
    pub fn publish(
        &mut self,
        address: IpAddr,
        new: Option<PeerMetrics>,
        is_leaving: bool,
        now: Instant,
    ) {
        let Some(entry) = self.claim(address) else {
            return;
        };
        if let Some(mut new) = new {
            let connections: u64 = entry.connections.max(1).into();
            new.ssthresh = new
                .ssthresh
                .map(|share| share.saturating_mul(connections).min(NO_LIMIT));
            let merged: PeerMetrics = fresh(entry.metrics, now).map_or(new, |old| old.merge(new));
            entry.metrics = Some((merged, now));
        }
        entry.connections = entry.connections.saturating_sub(is_leaving.into());
    }

    pub fn set_path_mtu(&mut self, address: IpAddr, mtu: u16, now: Instant) {
        if let Some(entry) = self.find(address) {
            entry.path_mtu = Some((mtu, now));
        }
    }

    fn slot(&mut self, address: IpAddr) -> Option<&mut Option<Entry>> {
        let count: usize = self.slots.len();
        let index: usize = (self.key.hash(&address_words(address)) as usize).checked_rem(count)?;
        Some(&mut self.slots[index])
    }

    fn find(&mut self, address: IpAddr) -> Option<&mut Entry> {
        self.slot(address)?
            .as_mut()
            .filter(|entry| entry.address == address)
    }

    /// Only connections that have completed a handshake do this, so forged SYNs displace nothing.
    fn claim(&mut self, address: IpAddr) -> Option<&mut Entry> {
        let slot: &mut Option<Entry> = self.slot(address)?;
        slot.take_if(|entry| entry.address != address);
        Some(slot.get_or_insert(Entry {
            address,
            connections: 0,
            metrics: None,
            path_mtu: None,
        }))
    }
}

impl PeerMetrics {
    fn is_confirmed_by(&self, peer_mss: u16, rtt: Option<Span>) -> bool {
        let RoundTrip { srtt, rttvar } = self.round_trip;
        let tolerance: Span = (srtt / 2).max(rttvar * 4);
        self.peer_mss == peer_mss && rtt.is_none_or(|rtt| rtt.abs_diff(srtt) <= tolerance)
    }

    /// Averages the two. A connection that met no congestion lets the old threshold rise, so that
    /// one bad moment does not slow a peer's connections for good.
    fn merge(self, new: Self) -> Self {
        Self {
            peer_mss: new.peer_mss,
            round_trip: RoundTrip {
                srtt: (self.round_trip.srtt + new.round_trip.srtt) / 2,
                rttvar: (self.round_trip.rttvar + new.round_trip.rttvar) / 2,
            },
            ssthresh: match (self.ssthresh, new.ssthresh) {
                (Some(old), Some(new)) => Some(old.midpoint(new)),
                (Some(old), None) => Some(old + old / 8).filter(|&raised| raised < NO_LIMIT),
                (None, new) => new,
            },
        }
    }
}

fn fresh<T>(stamped: Option<(T, Instant)>, now: Instant) -> Option<T> {
    stamped.and_then(|(value, at)| (now.since(at) < LIFETIME).then_some(value))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::secret::Random;

    const NOW: Instant = Instant::ZERO;

    fn peers() -> PeerCache {
        PeerCache::new(64, Random::new([1; 32]).secret())
    }

    fn metrics(ssthresh: u64) -> Option<PeerMetrics> {
        let (srtt, rttvar) = (Span::millis(10), Span::millis(5));
        Some(PeerMetrics {
            peer_mss: 1000,
            round_trip: RoundTrip { srtt, rttvar },
            ssthresh: Some(ssthresh),
        })
    }

    #[test]
    fn newcomers_displace_others_and_inherit_nothing_of_theirs() {
        let mut peers = peers();
        let address = |number: u16| IpAddr::from([0x2001, 0xdb8, 0, 0, 0, 0, 0, number]);
        for number in 0..5000 {
            assert!(peers.join(address(number), (1000, None), NOW).1.is_none());
            peers.publish(address(number), metrics(10_000), true, NOW);
        }
        let is_known = |number: &u16| peers.round_trip(address(*number), NOW).is_some();
        assert_eq!((0..5000).filter(is_known).count(), 64);
    }

    #[test]
    fn a_share_that_is_handed_back_to_a_crowd_cannot_grow_for_ever() {
        let (mut peers, address) = (peers(), IpAddr::from([192, 0, 2, 1]));
        let mut share = 10_000;
        for _ in 0..200 {
            for _ in 0..10 {
                peers.join(address, (1000, None), NOW);
            }
            for _ in 0..10 {
                peers.publish(address, metrics(share), true, NOW);
            }
            let (_, inherited) = peers.join(address, (1000, None), NOW);
            share = inherited.unwrap().ssthresh.unwrap();
            peers.publish(address, None, true, NOW);
        }
        assert!(share <= 1 << 30);
    }
}
