//! The size of the packets that reach the peer: told by ICMP (PMTUD, RFC 1191 and 8201), or
//! found by probing where ICMP is lost (PLPMTUD, RFC 4821).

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
const MIN_MSS: u16 = 88;

/// The sizes that depend on the IP version.
pub(super) struct Family {
    /// The IP and TCP headers without options.
    pub headers: u16,
    /// What every host must take (RFC 9293 §3.7.1).
    pub default_mss: u16,
    min_mtu: u16,
    /// What to try, in turn, when full packets vanish.
    fallbacks: &'static [u16],
}

impl Family {
    pub fn of(address: IpAddr) -> &'static Self {
        Self::select(address.is_ipv6())
    }

    fn select(is_ipv6: bool) -> &'static Self {
        match is_ipv6 {
            false => &Self {
                headers: 20 + FIXED_LENGTH as u16,
                default_mss: 536,
                min_mtu: 296,
                fallbacks: &[1280, 576],
            },
            true => &Self {
                headers: 40 + FIXED_LENGTH as u16,
                default_mss: 1220,
                min_mtu: 1280,
                fallbacks: &[1280],
            },
        }
    }

    /// The MSS to announce on a link.
    pub fn mss(&self, link_mtu: u16) -> u16 {
        link_mtu.saturating_sub(self.headers)
    }

    /// The MTU to adopt when a router reports `reported` on a path thought to take `current`.
    fn reported_mtu(&self, reported: u32, current: u16) -> Option<u16> {
        let mtu: u16 = match reported {
            0 => PLATEAUS.into_iter().find(|&plateau| plateau < current)?,
            _ => reported.try_into().ok()?,
        };
        (self.min_mtu..current).contains(&mtu).then_some(mtu)
    }
}

pub(super) struct PathMtu {
    mtu: u16,
    peer_mss: u16,
    /// The bytes of TCP and IP options on every segment.
    option_bytes: u8,
    is_ipv6: bool,
    /// Present while the MTU is below what the link and the peer would take.
    search: Option<Box<Search>>,
}

struct Search {
    /// The smallest size that has failed.
    too_big: Option<u16>,
    not_before: Instant,
    /// The probe in flight, and the MTU that it tests.
    probe: Option<(Extent, u16)>,
    /// For each MTU that was given up as a black hole, the end of the segment that seemed lost.
    /// If that is acknowledged without being sent again in smaller pieces, the MTU was good.
    suspects: [Option<(Position, u16)>; 2],
}

impl PathMtu {
    pub fn new(link_mtu: u16, remote: IpAddr) -> Self {
        Self {
            mtu: link_mtu,
            peer_mss: Family::of(remote).default_mss,
            option_bytes: 0,
            is_ipv6: remote.is_ipv6(),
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
        self.peer_mss = mss.max(MIN_MSS);
    }

    pub fn set_option_bytes(&mut self, bytes: usize) {
        self.option_bytes = bytes as u8;
    }

    fn family(&self) -> &'static Family {
        Family::select(self.is_ipv6)
    }

    /// The data that fits a packet of `mtu` bytes.
    pub fn data_room(&self, mtu: u16) -> u64 {
        let room: u16 = self.peer_mss.min(mtu.saturating_sub(self.family().headers));
        room.saturating_sub(self.option_bytes.into()).max(1).into()
    }

    /// Eff.snd.MSS (RFC 9293 §3.7.1).
    pub fn effective_mss(&self) -> u64 {
        self.data_room(self.mtu)
    }

    /// Adopts an MTU that we were told of.
    pub fn lower(&mut self, mtu: u16, now: Instant) {
        self.restart(mtu, now.after(RAISE_INTERVAL));
    }

    /// Takes in a router's report. Returns false for one that cannot be right.
    pub fn on_too_big(&mut self, reported: u32, now: Instant) -> bool {
        let mtu: Option<u16> = self
            .family()
            .reported_mtu(reported, self.largest_in_flight());
        mtu.map(|mtu| self.lower(mtu, now)).is_some()
    }

    /// A segment seems to fall into a black hole. Guesses a smaller MTU, and returns whether there
    /// is one. The search for a better one starts as soon as data flows again.
    pub fn fall_back(&mut self, segment: Extent, now: Instant) -> bool {
        let headers: u16 = self.family().headers + u16::from(self.option_bytes);
        let lost: u64 = (segment.end - segment.start) + u64::from(headers);
        let Some(&smaller) = (self.family().fallbacks.iter()).find(|&&mtu| u64::from(mtu) < lost)
        else {
            return false;
        };
        let earlier: Option<(Position, u16)> =
            (self.search.as_ref()).and_then(|old| old.suspects[0]);
        let suspects: [Option<(Position, u16)>; 2] = [Some((segment.end, self.mtu)), earlier];
        self.restart(smaller, now).suspects = suspects;
        true
    }

    fn restart(&mut self, mtu: u16, not_before: Instant) -> &mut Search {
        self.mtu = mtu;
        self.search.insert(Box::new(Search {
            too_big: None,
            not_before,
            probe: None,
            suspects: [None; 2],
        }))
    }

    pub fn is_searching(&self) -> bool {
        self.search.is_some()
    }

    pub fn footprint(&self) -> usize {
        self.search.as_ref().map_or(0, |_| size_of::<Search>())
    }

    fn max_useful_mtu(&self, link_mtu: u16) -> u16 {
        link_mtu.min(self.peer_mss.saturating_add(self.family().headers))
    }

    /// Ends the search if there is nothing larger to find, and rests it if it has come close.
    pub fn update_search(&mut self, link_mtu: u16, now: Instant) {
        let is_close = |search: &Search| {
            (search.too_big).is_some_and(|too_big| too_big - self.mtu <= SEARCH_PRECISION)
        };
        if self.mtu >= self.max_useful_mtu(link_mtu) {
            self.search = None;
        } else if self.search.as_deref().is_some_and(is_close) {
            self.lower(self.mtu, now);
        }
    }

    /// The MTU to test next: first the largest, as the fault may have passed, then by halves.
    pub fn next_probe(&self, link_mtu: u16, now: Instant) -> Option<u16> {
        let search: &Search = self.search.as_ref()?;
        let max: u16 = self.max_useful_mtu(link_mtu);
        (search.probe.is_none() && now >= search.not_before)
            .then(|| (search.too_big).map_or(max, |too_big| self.mtu.midpoint(too_big).min(max)))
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
    fn largest_in_flight(&self) -> u16 {
        let probe: Option<&(Extent, u16)> = self
            .search
            .as_ref()
            .and_then(|search| search.probe.as_ref());
        probe.map_or(self.mtu, |&(_, mtu)| mtu)
    }

    /// A probe whose data must be sent again has failed.
    pub fn on_retransmit(&mut self, resent: &Extent) {
        let Some(search) = &mut self.search else {
            return;
        };
        let overlaps =
            |(range, _): &mut (Extent, u16)| resent.start < range.end && range.start < resent.end;
        if let Some((_, mtu)) = search.probe.take_if(overlaps) {
            search.too_big = Some(mtu);
        }
        for suspect in &mut search.suspects {
            suspect.take_if(|(end, _)| *end <= resent.end);
        }
    }

    /// Returns whether the acknowledgment shows that a probe got through, raising the MTU.
    pub fn on_ack(&mut self, ack: Position) -> bool {
        let search: Option<&mut Search> = self.search.as_deref_mut();
        let passed: Option<(Extent, u16)> =
            search.and_then(|search| search.probe.take_if(|(range, _)| range.end <= ack));
        passed.map(|(_, mtu)| self.mtu = mtu).is_some()
    }

    /// Goes back to an MTU that the acknowledgment shows to be no black hole. Returns whether it did.
    pub fn restore(&mut self, ack: Position) -> bool {
        let suspects = self
            .search
            .iter_mut()
            .flat_map(|search| &mut search.suspects);
        let arrived = suspects.filter_map(|suspect| suspect.take_if(|(end, _)| *end <= ack));
        let mtu: Option<u16> = arrived.map(|(_, mtu)| mtu).max();
        mtu.map(|mtu| self.mtu = mtu).is_some()
    }
}
