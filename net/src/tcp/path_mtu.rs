//! The size of the packets that reach the peer: told by ICMP (RFC 1191, 8201), or found by
//! trial where ICMP is lost (RFC 4821).

use super::position::Position;
use super::ranges::Extent;
use super::wire::FIXED_LENGTH;
use crate::time::{Instant, Span};
use alloc::boxed::Box;
use core::net::IpAddr;

/// How long a reduced MTU stands before a larger one is tried (RFC 1191 §6.3).
const RAISE_INTERVAL: Span = Span::seconds(10 * 60);
/// The search ends when it has the MTU to within this many bytes.
const SEARCH_PRECISION: u16 = 16;
/// Common MTUs, for routers that do not report theirs (RFC 1191 §7).
const PLATEAUS: [u16; 7] = [8166, 4352, 2002, 1492, 1006, 508, 296];
/// A peer cannot make us spend a packet on every few bytes.
const SMALLEST_MSS: u16 = 88;

/// The sizes that depend on the IP version.
pub(super) struct Family {
    /// The IP and TCP headers without options.
    pub headers: u16,
    /// What every host must take (RFC 9293 §3.7.1).
    pub default_mss: u16,
    smallest_mtu: u16,
    /// What to try, in turn, when full packets vanish.
    fallbacks: &'static [u16],
}

impl Family {
    pub fn of(address: IpAddr) -> &'static Self {
        match address {
            IpAddr::V4(_) => &Self {
                headers: 20 + FIXED_LENGTH as u16,
                default_mss: 536,
                smallest_mtu: 296,
                fallbacks: &[1280, 576],
            },
            IpAddr::V6(_) => &Self {
                headers: 40 + FIXED_LENGTH as u16,
                default_mss: 1220,
                smallest_mtu: 1280,
                fallbacks: &[1280],
            },
        }
    }

    /// The MTU to adopt when a router reports `reported` on a path thought to take `current`.
    pub fn reported_mtu(&self, reported: u32, current: u16) -> Option<u16> {
        let mtu: u16 = match reported {
            0 => PLATEAUS.into_iter().find(|&plateau| plateau < current)?,
            _ => reported.try_into().ok()?,
        };
        (self.smallest_mtu..current).contains(&mtu).then_some(mtu)
    }

    /// The next size to try when a packet of `lost` bytes seems to fall into a black hole.
    pub fn fallback_mtu(&self, lost: u64) -> Option<u16> {
        self.fallbacks
            .iter()
            .copied()
            .find(|&mtu| u64::from(mtu) < lost)
    }
}

pub(super) struct PathMtu {
    mtu: u16,
    peer_mss: u16,
    /// Present while the MTU is below what the link and the peer would take.
    search: Option<Box<Search>>,
}

struct Search {
    /// The smallest size that has failed.
    too_big: Option<u16>,
    not_before: Instant,
    /// The probe in flight, and the MTU that it tests.
    probe: Option<(Extent, u16)>,
}

impl PathMtu {
    pub fn new(link_mtu: u16, family: &Family) -> Self {
        Self {
            mtu: link_mtu,
            peer_mss: family.default_mss,
            search: None,
        }
    }

    pub fn mtu(&self) -> u16 {
        self.mtu
    }

    pub fn peer_mss(&self) -> u16 {
        self.peer_mss
    }

    pub fn set_peer_mss(&mut self, mss: u16) {
        self.peer_mss = mss.max(SMALLEST_MSS);
    }

    /// The room for data and options in a segment (RFC 9293 §3.7.1).
    pub fn room(&self, family: &Family) -> u16 {
        self.peer_mss.min(self.mtu.saturating_sub(family.headers))
    }

    /// Adopts an MTU that we were told of.
    pub fn lower(&mut self, mtu: u16, now: Instant) {
        self.restart(mtu, now.after(RAISE_INTERVAL));
    }

    /// Adopts a guess. The search for something better starts as soon as data flows again.
    pub fn fall_back(&mut self, mtu: u16, now: Instant) {
        self.restart(mtu, now);
    }

    fn restart(&mut self, mtu: u16, not_before: Instant) {
        self.mtu = mtu;
        self.search = Some(Box::new(Search {
            too_big: None,
            not_before,
            probe: None,
        }));
    }

    pub fn is_searching(&self) -> bool {
        self.search.is_some()
    }

    pub fn footprint(&self) -> usize {
        self.search.as_ref().map_or(0, |_| size_of::<Search>())
    }

    /// The MTU to test next: first the largest, as the fault may have passed, then by halves.
    pub fn next_probe(&mut self, link_mtu: u16, family: &Family, now: Instant) -> Option<u16> {
        let largest: u16 = link_mtu.min(self.peer_mss.saturating_add(family.headers));
        self.search.take_if(|_| self.mtu >= largest);
        let search: &mut Search = self.search.as_mut()?;
        if search.probe.is_some() || now < search.not_before {
            return None;
        }
        match search.too_big {
            None => Some(largest),
            Some(too_big) if too_big - self.mtu > SEARCH_PRECISION => {
                Some(self.mtu.midpoint(too_big).min(largest))
            }
            Some(_) => {
                self.lower(self.mtu, now);
                None
            }
        }
    }

    pub fn on_probe_sent(&mut self, range: Extent, mtu: u16) {
        if let Some(search) = &mut self.search {
            search.probe = Some((range, mtu));
        }
    }

    /// The data in the probe that is in flight.
    pub fn probe(&self) -> Option<Extent> {
        Some(self.search.as_ref()?.probe.clone()?.0)
    }

    /// The size of the largest packet that may be in flight.
    pub fn largest_in_flight(&self) -> u16 {
        let probe: Option<&(Extent, u16)> = self
            .search
            .as_ref()
            .and_then(|search| search.probe.as_ref());
        probe.map_or(self.mtu, |&(_, mtu)| mtu)
    }

    /// A probe whose data must be sent again has failed.
    pub fn on_retransmit(&mut self, resent: &Extent) {
        let overlaps =
            |(range, _): &mut (Extent, u16)| resent.start < range.end && range.start < resent.end;
        if let Some(search) = &mut self.search
            && let Some((_, mtu)) = search.probe.take_if(overlaps)
        {
            search.too_big = Some(mtu);
        }
    }

    /// Returns whether the acknowledgment shows that a probe got through, raising the MTU.
    pub fn on_ack(&mut self, ack: Position) -> bool {
        let search: Option<&mut Search> = self.search.as_deref_mut();
        let passed: Option<(Extent, u16)> =
            search.and_then(|search| search.probe.take_if(|(range, _)| range.end <= ack));
        passed.map(|(_, mtu)| self.mtu = mtu).is_some()
    }
}
