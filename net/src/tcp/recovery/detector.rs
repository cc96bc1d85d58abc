//! Loss detection: by time with RACK (RFC 8985), or by counting SACKed segments (RFC 6675) or
//! dupacks (RFC 5681, 6582).

use super::delivery::{Delivery, Sent};
use super::feedback::{Cause, Feedback};
use super::rack::{Detection, Rack};
use super::rtt::RttEstimator;
use super::scoreboard::Scoreboard;
use crate::buffer::Pool;
use crate::tcp::counters::{Counter, Counters};
use crate::tcp::position::Position;
use crate::tcp::ranges::Extent;
use crate::time::{Instant, Span};

/// DupThresh (RFC 5681 §3.2).
const DUPTHRESH: u64 = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Method {
    Dupacks,
    Sack,
    Rack,
}

pub(super) struct LossDetector {
    method: Method,
    scoreboard: Scoreboard,
    rack: Rack,
    /// Without SACK: dupacks, each of which stands for a segment that has arrived.
    dupacks: u32,
    /// The most dupacks that the data in flight can have caused.
    max_dupacks: u32,
}

/// What the rest of the sender knows, that loss detection needs.
#[derive(Clone, Copy)]
pub(super) struct Conditions<'a> {
    pub episode: Option<Cause>,
    pub rtt: &'a RttEstimator,
    pub mss: u64,
    pub now: Instant,
}

impl Conditions<'_> {
    fn is_recovering(&self) -> bool {
        matches!(self.episode, Some(Cause::Loss | Cause::Timeout))
    }
}

impl LossDetector {
    pub fn new(start: Position) -> Self {
        Self {
            method: Method::Dupacks,
            scoreboard: Scoreboard::new(start),
            rack: Rack::new(),
            dupacks: 0,
            max_dupacks: 0,
        }
    }

    pub fn method(&self) -> Method {
        self.method
    }

    #[inline]
    pub fn has_sack(&self) -> bool {
        self.method != Method::Dupacks
    }

    pub fn set_method(&mut self, method: Method) {
        self.method = method;
    }

    #[inline]
    pub fn scoreboard(&self) -> &Scoreboard {
        &self.scoreboard
    }

    /// Without SACK, dupacks leave the flight too, which gives limited transmit (RFC 3042).
    #[inline]
    pub fn in_flight(&self, mss: u64) -> u64 {
        (self.scoreboard.in_flight()).saturating_sub(self.arrived_segments() * mss)
    }

    #[inline]
    fn arrived_segments(&self) -> u64 {
        self.dupacks.min(self.max_dupacks).into()
    }

    /// However many dupacks the peer sends, no more can have arrived than now follow the hole. Data
    /// that is sent later arrives after the hole's retransmission.
    fn limit_dupacks(&mut self, mss: u64) {
        let Extent { start, end } = self.scoreboard.outstanding();
        self.max_dupacks = ((end - start).div_ceil(mss) as u32).saturating_sub(1);
    }

    /// Whether all that has arrived came in order, and at the first try.
    #[inline]
    pub fn is_in_order(&self) -> bool {
        self.dupacks == 0 && self.scoreboard.is_in_order()
    }

    #[inline]
    pub fn on_sent(&mut self, sent: Sent) {
        self.scoreboard.record(sent);
    }

    pub fn on_retransmitted(&mut self, range: Extent, now: Instant) {
        self.scoreboard.record_retransmission(range, now);
    }

    /// Enters an ACK in the scoreboard, and returns what it newly delivered.
    #[inline]
    pub fn acknowledge(
        &mut self,
        feedback: &Feedback<'_>,
        mss: u64,
        pool: &Pool,
        counters: &mut Counters,
    ) -> Delivery {
        let mut delivery = Delivery::default();
        self.scoreboard.acknowledge(feedback.ack, &mut delivery);
        if !feedback.blocks.is_empty() {
            counters[Counter::SackBlockIgnored] +=
                self.take_blocks(feedback, mss, pool, &mut delivery);
        }
        delivery
    }

    /// Returns how many blocks were ignored.
    #[inline(never)]
    fn take_blocks(
        &mut self,
        feedback: &Feedback<'_>,
        mss: u64,
        pool: &Pool,
        delivery: &mut Delivery,
    ) -> u64 {
        if pool.available() == 0 {
            pool.note_shortage();
        }
        let max_ranges: usize = pool.usage().max_sack_ranges(self.scoreboard.segments(mss));
        let mut ignored: u64 = 0;
        for block in feedback
            .blocks
            .skip(feedback.blocks.dsack().is_some().into())
        {
            ignored += u64::from(!self.scoreboard.sack(block, max_ranges, delivery));
        }
        ignored
    }

    /// Learns from a delivery, once it has been timed. Returns the bytes that it stands for.
    #[inline]
    pub fn on_delivery(
        &mut self,
        delivery: &Delivery,
        feedback: &Feedback<'_>,
        conditions: Conditions<'_>,
    ) -> u64 {
        self.rack
            .on_delivery(delivery, feedback, conditions.rtt.min(), conditions.now);
        match self.method {
            Method::Dupacks => self.count_dupacks(feedback.is_dupack, delivery.bytes, conditions),
            Method::Sack | Method::Rack => delivery.bytes,
        }
    }

    /// Without SACK, a dupack is the only sign that a segment has arrived. Returns the bytes that
    /// are newly delivered by that reckoning.
    fn count_dupacks(&mut self, is_dupack: bool, acked: u64, conditions: Conditions<'_>) -> u64 {
        let (mss, before): (u64, u64) = (conditions.mss, self.arrived_segments());
        if self.dupacks == 0 || acked > 0 {
            self.limit_dupacks(mss);
        }
        self.dupacks = match acked {
            _ if self.scoreboard.is_empty() => 0,
            0 => self.dupacks.saturating_add(is_dupack.into()),
            _ if conditions.is_recovering() => {
                before.saturating_sub(acked.div_ceil(mss) - 1) as u32
            }
            _ => 0,
        };
        (acked + self.arrived_segments() * mss).saturating_sub(before * mss)
    }

    pub fn on_dsack(&mut self) {
        self.rack.on_dsack(self.scoreboard.outstanding());
    }

    /// Marks what is lost.
    pub fn detect(&mut self, has_advanced: bool, conditions: Conditions<'_>) -> Detection {
        let has_gap =
            !self.scoreboard.is_in_order() || self.rack.overtaken(&self.scoreboard).is_some();
        match self.method {
            Method::Rack if has_gap => {
                let window: Span = self.reordering_window(conditions);
                return self
                    .rack
                    .detect(&mut self.scoreboard, window, conditions.now);
            }
            Method::Sack => {
                if let Some(end) = self.scoreboard.below_sacked(DUPTHRESH, conditions.mss) {
                    self.scoreboard.mark_originals_before(end);
                }
            }
            Method::Dupacks if self.is_next_lost(has_advanced, conditions.episode) => {
                self.scoreboard.mark_first(conditions.mss);
                // Those that limited transmit has caused count, and forged ones do not.
                self.limit_dupacks(conditions.mss);
                self.dupacks = self.dupacks.min(self.max_dupacks);
                return Detection {
                    must_retransmit: true,
                    ..Detection::default()
                };
            }
            Method::Rack | Method::Dupacks => {}
        }
        Detection::default()
    }

    /// NewReno (RFC 6582 §3.2): three dupacks show the first loss, and a partial ACK the next.
    fn is_next_lost(&self, has_advanced: bool, episode: Option<Cause>) -> bool {
        match episode {
            Some(Cause::Loss) => has_advanced,
            Some(Cause::Timeout) => false,
            Some(Cause::Reduction) | None => {
                u64::from(self.dupacks) >= DUPTHRESH && self.scoreboard.is_in_order()
            }
        }
    }

    fn reordering_window(&self, conditions: Conditions<'_>) -> Span {
        let is_at_dupthresh = conditions.is_recovering()
            || (self.scoreboard.below_sacked(DUPTHRESH, conditions.mss)).is_some();
        self.rack.reordering_window(is_at_dupthresh, conditions.rtt)
    }

    /// Marks what a retransmission timeout shows to be lost.
    pub fn on_timeout(&mut self, conditions: Conditions<'_>) {
        self.dupacks = 0;
        if self.mark_reneged() || self.method != Method::Rack {
            self.scoreboard.mark_all();
        } else {
            self.scoreboard.mark_first(conditions.mss);
            let window: Span = self.reordering_window(conditions);
            self.rack
                .on_timeout(&mut self.scoreboard, window, conditions.now);
        }
    }

    /// Returns whether the peer has reneged.
    pub fn mark_reneged(&mut self) -> bool {
        let has_reneged: bool = self.scoreboard.has_reneged();
        if has_reneged {
            self.scoreboard.mark_reneged();
        }
        has_reneged
    }

    pub fn mark_all(&mut self) {
        self.scoreboard.mark_all();
        self.dupacks = 0;
    }

    pub fn on_episode_end(&mut self, cause: Cause) {
        self.dupacks = 0;
        if cause != Cause::Reduction {
            self.rack.on_recovery_end();
        }
    }

    /// Takes back the marks. Unless a timeout made them, the path reorders.
    pub fn on_spurious_recovery(&mut self, was_timeout: bool) {
        if !was_timeout {
            self.rack.on_spurious_recovery();
        }
        self.scoreboard.unmark();
        self.dupacks = 0;
    }

    pub fn clear(&mut self) {
        self.scoreboard.clear();
    }
}
