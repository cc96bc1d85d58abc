//! Which data to send next, and how much of it (RFC 9293 §3.7, §3.8.6). Nothing here changes state.

use super::hold::Hold;
use super::queue::SendQueue;
use super::sequence::SendSequence;
use crate::tcp::path_mtu::PathMtu;
use crate::tcp::position::Position;
use crate::tcp::ranges::Extent;
use crate::tcp::recovery::Recovery;
use crate::time::Instant;

/// The most data in a frame that the device segments. With its headers it must fit an IP packet.
const MAX_BURST: u64 = 65_535 - 120;
/// RFC 4821 §7.4: the segments that must follow an MTU probe for its loss to be noticed quickly.
const SEGMENTS_AFTER_MTU_PROBE: u64 = 3;

/// A segment to send.
pub(in crate::tcp) struct Transmission {
    pub range: Extent,
    pub kind: Kind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::tcp) enum Kind {
    Syn,
    /// Takes up no sequence number.
    Bare,
    /// Data or a FIN, new or lost.
    Data,
    LossProbe,
    WindowProbe,
    MtuProbe(u16),
}

impl Kind {
    pub fn of(self, range: Extent) -> Transmission {
        Transmission { range, kind: self }
    }
}

/// What the rest of the connection allows.
#[derive(Clone, Copy)]
pub(in crate::tcp) struct Limits {
    pub no_delay: bool,
    /// The device may cut a large frame into segments (TSO, or GSO).
    pub may_segment: bool,
    pub link_mtu: u16,
}

/// Why no data can go now.
pub(super) enum Wait {
    /// For an ACK that is sure to come.
    Ack,
    /// For the peer's window, which must be probed if it stays closed.
    Window,
    Pacer(Instant),
    /// For more data, or for the override timeout.
    MoreData,
}

pub(super) struct Selector<'a> {
    pub snd: &'a SendSequence,
    pub queue: &'a SendQueue,
    pub recovery: &'a Recovery,
    pub path: &'a PathMtu,
    pub hold: &'a Hold,
    pub limits: Limits,
    pub now: Instant,
}

impl Selector<'_> {
    /// Lost data goes before new data (RFC 6675 §4). There must be one or the other.
    #[inline]
    pub fn next_data(&self) -> Result<Transmission, Wait> {
        let lost: Option<Extent> = self.recovery.first_lost();
        let wanted: Extent = (lost.clone()).unwrap_or(self.snd.nxt..self.queue.end_with_fin());
        let start: Position = wanted.start;
        if start == self.queue.end() {
            // A lone FIN needs no room in either window.
            return Ok(Kind::Data.of(wanted));
        }
        let end: Position = wanted.end.min(self.queue.end());
        let usable: u64 = end.min(self.snd.edge()) - start;
        if usable == 0 || (lost.is_some() && self.is_silly_retransmission(start..end)) {
            return Err(Wait::Window);
        }
        let length: u64 = self.congestion_limit(usable, lost.is_some())?;
        if lost.is_some() {
            let range: Extent = self.queue.with_fin(start..start + length);
            return Ok(Kind::Data.of(start..range.end.min(wanted.end)));
        }
        if let Some((mtu, length)) = self.due_mtu_probe(usable) {
            // Smaller segments would keep taking the room that the probe is waiting for.
            let fits = self.recovery.allowance(false) >= length;
            return (fits.then(|| Kind::MtuProbe(mtu).of(start..start + length))).ok_or(Wait::Ack);
        }
        let length: u64 = self.avoid_silly_window(length)?;
        Ok(Kind::Data.of(self.queue.with_fin(start..start + length)))
    }

    /// How much of `usable` the congestion window, the pacer and the device allow in one frame.
    #[inline]
    fn congestion_limit(&self, usable: u64, is_retransmission: bool) -> Result<u64, Wait> {
        let mss: u64 = self.recovery.mss();
        let allowance: u64 = self.recovery.allowance(is_retransmission);
        if allowance < usable.min(mss) {
            return Err(Wait::Ack);
        }
        if let Some(moment) = self.recovery.paced_until(self.now) {
            return Err(Wait::Pacer(moment));
        }
        // A device would copy the urgent pointer to every segment.
        if usable <= mss || !self.limits.may_segment || self.queue.urgent_until() > self.snd.una {
            return Ok(usable.min(mss));
        }
        let limit: u64 = (allowance.min(self.recovery.max_burst()).min(MAX_BURST)).max(mss);
        Ok(if usable <= limit {
            usable
        } else {
            limit - limit % mss
        })
    }

    /// The sender's SWS avoidance (§3.8.6.2.1) and Nagle (§3.7.4): cuts a small segment off the end
    /// of `length`, unless it is worthwhile.
    #[inline]
    fn avoid_silly_window(&self, length: u64) -> Result<u64, Wait> {
        let mss: u64 = self.recovery.mss();
        let whole: u64 = if length < mss {
            0
        } else {
            length - length % mss
        };
        let (start, end): (Position, Position) = (self.snd.nxt + whole, self.snd.nxt + length);
        if whole == length || self.is_small_segment_worthwhile(start..end) {
            Ok(length)
        } else if whole > 0 {
            Ok(whole)
        } else if self.snd.una == self.snd.nxt || self.queue.pushed_until() <= self.snd.nxt {
            Err(Wait::MoreData)
        } else {
            Err(Wait::Ack)
        }
    }

    fn is_small_segment_worthwhile(&self, Extent { start, end }: Extent) -> bool {
        let nagle_allows = self.limits.no_delay || self.hold.nagle_allows(self.snd.una);
        let is_all = end == self.queue.end();
        let is_pushed = is_all && self.queue.pushed_until() > start;
        self.hold.is_overridden()
            || self.queue.urgent_until() > start
            || (is_all && self.queue.has_fin())
            || (nagle_allows && (is_pushed || end - start >= self.snd.max_wnd.div_ceil(2)))
    }

    /// Whether the peer's window would cut a small piece off `lost`, while an ACK of earlier data
    /// may yet widen it. Each piece would need a record of its own.
    fn is_silly_retransmission(&self, lost: Extent) -> bool {
        lost.start > self.snd.una
            && self.snd.edge() < lost.end.min(lost.start + self.recovery.mss())
    }

    /// RFC 4821: the MTU that is next to be tested, and the data that fills it.
    fn due_mtu_probe(&self, usable: u64) -> Option<(u16, u64)> {
        let mtu: u16 = self.path.next_probe(self.limits.link_mtu, self.now)?;
        let length: u64 = self.path.data_room(mtu);
        let needed: u64 = length + SEGMENTS_AFTER_MTU_PROBE * self.recovery.mss();
        (!self.recovery.is_recovering() && usable.min(self.recovery.controller().cwnd()) >= needed)
            .then_some((mtu, length))
    }
}
