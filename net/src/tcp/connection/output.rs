//! What to send next, and how much of it (RFC 9293 §3.7, §3.8.6).

use super::Connection;
use super::timers::Hold;
use super::transmit::Kind;
use crate::tcp::counters::Counter;
use crate::tcp::host::Host;
use crate::tcp::position::Position;
use crate::tcp::ranges::Extent;
use crate::tcp::status::State;
use crate::time::{Instant, Span};
use crate::transport::Network;

/// The frames that a connection may send before others get their turn.
const FRAMES_PER_TURN: usize = 16;
/// §3.8.6.2.1: how long data may be held back for being small.
const OVERRIDE_TIMEOUT: Span = Span::millis(200);
/// The most data in a frame that the device segments. With its headers it must fit an IP packet.
const LARGEST_BURST: u64 = 65_535 - 120;
/// RFC 4821 §7.4: the segments that must follow an MTU probe for its loss to be noticed quickly.
const SEGMENTS_AFTER_MTU_PROBE: u64 = 3;

impl Connection {
    /// Sends what is due. Returns false if the connection needs another turn.
    pub fn output(&mut self, network: &mut impl Network, host: &mut Host) -> bool {
        self.clocks.on_poll(host.now);
        if self.state.is_over() {
            return true;
        }
        self.follow_link(host);
        self.update_receive_window(host);
        let mut is_finished = false;
        for _ in 0..FRAMES_PER_TURN {
            is_finished =
                self.is_silent() || (network.has_room() && !self.send_next(network, host));
            if is_finished || !network.has_room() {
                break;
            }
        }
        if self
            .reassembly
            .as_ref()
            .is_some_and(|reassembly| reassembly.is_idle())
        {
            self.reassembly = None;
        }
        self.announce_room(host);
        is_finished
    }

    /// A quick test that there is nothing at all to send.
    fn is_silent(&self) -> bool {
        let due = &self.due;
        !(due.syn || due.window_probe || due.loss_probe || due.keep_alive || self.acks.is_owed())
            && self.snd.nxt >= self.stream_end()
            && self.recovery.first_lost().is_none()
    }

    /// The position after the data, and after the FIN if there is to be one.
    pub(super) fn stream_end(&self) -> Position {
        self.outbox.end() + self.snd.is_closed.into()
    }

    /// Sends the most pressing segment. Returns false if there was none.
    fn send_next(&mut self, network: &mut impl Network, host: &mut Host) -> bool {
        let Some((range, kind)) = self.next_segment(host) else {
            return false;
        };
        self.transmit(range, kind, network, host);
        true
    }

    fn next_segment(&mut self, host: &mut Host) -> Option<(Extent, Kind)> {
        if core::mem::take(&mut self.due.syn) {
            return Some((Position::SYN..Position::FIRST, Kind::Syn));
        }
        // News of gaps goes alone: beside data there may be no room for the blocks.
        if self.acks.is_owed() && self.reassembly.is_some() {
            return Some(self.bare_ack());
        }
        self.next_probe(host)
            .or_else(|| self.next_data(host))
            .or_else(|| self.acks.is_owed().then(|| self.bare_ack()))
    }

    /// Numbered so that it is acceptable even if the peer's window has shrunk.
    fn bare_ack(&self) -> (Extent, Kind) {
        let has_sent_fin = self.snd.nxt > self.outbox.end();
        let limit: Position = self.snd.edge().max(Position::FIRST) + has_sent_fin.into();
        let seq: Position = self.snd.nxt.min(limit);
        (seq..seq, Kind::Bare)
    }

    fn next_probe(&mut self, host: &mut Host) -> Option<(Extent, Kind)> {
        let una: Position = self.snd.una;
        if core::mem::take(&mut self.due.keep_alive) {
            // §3.8.4: an old number and no data (SHLD-12), which the peer must answer.
            host.counters.count(Counter::KeepAliveProbe);
            return Some((una - 1..una - 1, Kind::Bare));
        }
        if core::mem::take(&mut self.due.window_probe) && una < self.outbox.end() {
            host.counters.count(Counter::WindowProbe);
            return Some((una..una + 1, Kind::WindowProbe));
        }
        if core::mem::take(&mut self.due.loss_probe) {
            return self
                .loss_probe()
                .inspect(|_| host.counters.count(Counter::LossProbe));
        }
        None
    }

    /// RFC 8985 §7.3: new data if the peer's window allows, or else the last segment again.
    fn loss_probe(&self) -> Option<(Extent, Kind)> {
        let (una, nxt, mss): (Position, Position, u64) =
            (self.snd.una, self.snd.nxt, self.recovery.mss());
        let new: Extent = self.with_fin(nxt..self.outbox.end().min(nxt + mss));
        let last: Extent = una.max(nxt.min(self.outbox.end()) - mss)..nxt;
        let fits = |range: &Extent| {
            !range.is_empty() && range.end.min(self.outbox.end()) <= self.snd.edge()
        };
        [new, last]
            .into_iter()
            .find(fits)
            .filter(|_| una < nxt)
            .map(|range| (range, Kind::LossProbe))
    }

    /// Lost data goes before new data (RFC 6675 §4).
    fn next_data(&mut self, host: &Host) -> Option<(Extent, Kind)> {
        let lost: Option<Extent> = self.recovery.first_lost();
        let wanted: Extent = lost.clone().unwrap_or(self.snd.nxt..self.stream_end());
        if wanted.is_empty() || (self.is_opening() && self.state != State::FinWait1) {
            return None;
        }
        if wanted.start == self.outbox.end() {
            // A lone FIN needs no room in either window.
            return Some((wanted, Kind::Data));
        }
        let end: Position = wanted.end.min(self.outbox.end());
        let usable: u64 = end.min(self.snd.edge()) - wanted.start;
        if usable == 0 || (lost.is_some() && self.is_silly_retransmission(wanted.start..end)) {
            self.recovery.start_timeout(host);
            return None;
        }
        let length: u64 = self.congestion_limit(usable, lost.is_some(), host)?;
        if lost.is_some() {
            let range: Extent = self.with_fin(wanted.start..wanted.start + length);
            return Some((range.start..range.end.min(wanted.end), Kind::Data));
        }
        if let Some((mtu, length)) = self.due_mtu_probe(usable, host) {
            // Smaller segments would keep taking the room that the probe is waiting for.
            let fits = self.recovery.allowance(false, host) >= length;
            return fits.then(|| (wanted.start..wanted.start + length, Kind::MtuProbe(mtu)));
        }
        let length: u64 = self.avoid_silly_window(length, host.now)?;
        Some((
            self.with_fin(wanted.start..wanted.start + length),
            Kind::Data,
        ))
    }

    /// How much of `usable` the congestion window, the pacer and the device allow in one frame.
    fn congestion_limit(
        &mut self,
        usable: u64,
        is_retransmission: bool,
        host: &Host,
    ) -> Option<u64> {
        let (mss, allowance): (u64, u64) = (
            self.recovery.mss(),
            self.recovery.allowance(is_retransmission, host),
        );
        if allowance < usable.min(mss) {
            return None;
        }
        if let Some(moment) = self.recovery.paced_until(host.now) {
            self.clocks.hold = Hold::Pacing(moment);
            return None;
        }
        let limit: u64 = if usable > mss && self.may_segment(host) {
            allowance
                .min(self.recovery.burst(host))
                .min(LARGEST_BURST)
                .max(mss)
        } else {
            mss
        };
        Some(if usable <= limit {
            usable
        } else {
            limit - limit % mss
        })
    }

    /// A device would copy the urgent pointer, CWR or an extension's option to every segment.
    fn may_segment(&self, host: &Host) -> bool {
        host.link(self.tuple.remote).segmentation
            && self.snd.up <= self.snd.una
            && !(self.recovery.owes_cwr() && self.features.ecn.is_active())
            && !self.features.edo.is_possible()
            && !self.features.seq64.is_possible()
            && self.route().is_none()
    }

    /// §3.8.6.2.1 and §3.7.4: cuts a small segment off the end of `length`, unless it is worthwhile.
    fn avoid_silly_window(&mut self, length: u64, now: Instant) -> Option<u64> {
        let mss: u64 = self.recovery.mss();
        let whole: u64 = if length < mss {
            0
        } else {
            length - length % mss
        };
        if whole == length
            || self.is_small_segment_worthwhile(length - whole, self.snd.nxt + length)
        {
            return Some(length);
        }
        // Data that only Nagle holds back waits for an ACK, which is sure to come.
        let needs_override = self.snd.una == self.snd.nxt || self.snd.push <= self.snd.nxt;
        if whole == 0 && needs_override && !matches!(self.clocks.hold, Hold::Small(_)) {
            self.clocks.hold = Hold::Small(now.after(OVERRIDE_TIMEOUT));
        }
        (whole > 0).then_some(whole)
    }

    /// Whether the peer's window would cut a sliver off `lost`, while an ACK of earlier data may yet
    /// widen it. Each sliver would need a record of its own.
    fn is_silly_retransmission(&self, lost: Extent) -> bool {
        lost.start > self.snd.una
            && self.snd.edge() < lost.end.min(lost.start + self.recovery.mss())
    }

    fn is_small_segment_worthwhile(&self, length: u64, end: Position) -> bool {
        let start: Position = end - length;
        // Minshall's form of Nagle (Appendix A.3): only an earlier small segment holds this one.
        let nagle_allows = self.options.no_delay || self.snd.small <= self.snd.una;
        let is_all = end == self.outbox.end();
        let is_pushed = is_all && self.snd.push > start;
        self.due.small_segment
            || self.snd.up > start
            || (is_all && self.snd.is_closed)
            || (nagle_allows && (is_pushed || length >= self.snd.max_wnd.div_ceil(2)))
    }

    /// RFC 4821: the MTU that is next to be tested, and the data that fills it.
    fn due_mtu_probe(&mut self, usable: u64, host: &Host) -> Option<(u16, u64)> {
        if !self.path.is_searching() || self.recovery.is_recovering() {
            return None;
        }
        let mtu: u16 =
            self.path
                .next_probe(host.link(self.tuple.remote).mtu, self.family(), host.now)?;
        let length = u64::from(mtu - self.family().headers) - self.option_bytes();
        let needed: u64 = length + SEGMENTS_AFTER_MTU_PROBE * self.recovery.mss();
        (usable.min(self.recovery.controller.cwnd()) >= needed).then_some((mtu, length))
    }

    /// Adds the FIN to a range that reaches it.
    fn with_fin(&self, range: Extent) -> Extent {
        let end: Position = if range.end == self.outbox.end() {
            self.stream_end()
        } else {
            range.end
        };
        range.start..end
    }

    /// Wakes a blocked sender once half the buffer is free, so that it writes in large pieces.
    fn announce_room(&mut self, host: &Host) {
        if !self.news.awaits_room {
            return;
        }
        let held: u64 = if self.options.send_buffer.is_some() {
            self.queued()
        } else {
            self.unsent()
        };
        if self.send_room(&host.pool) >= held.max(1) {
            self.news.awaits_room = false;
            self.news.ready.writable = true;
        }
    }
}
