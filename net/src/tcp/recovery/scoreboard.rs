//! What became of each byte that is outstanding: when it was sent, and whether it has been
//! selectively acknowledged, marked lost or sent again.
//!
//! Transmissions are kept in time order, in two lists. First transmissions are also in sequence
//! order, so a binary search finds one by either. A record covers a whole burst; the range sets
//! split it as finely as the peer's SACK blocks ask for.

use super::delivery::{Delivery, Sent, first_sent};
use super::loss_ranges::{LossRanges, NOTHING};
use crate::buffer::{LazyDeque, TryGrow};
use crate::tcp::position::Position;
use crate::tcp::ranges::{Extent, RangeSet};
use crate::time::{Instant, Span};
use alloc::boxed::Box;

pub(super) struct Scoreboard {
    /// SND.UNA.
    start: Position,
    originals: LazyDeque<Sent>,
    losses: Option<Box<LossRanges>>,
}

impl Scoreboard {
    pub fn new(start: Position) -> Self {
        Self {
            start,
            originals: LazyDeque::default(),
            losses: None,
        }
    }

    /// SND.UNA to SND.NXT.
    #[inline]
    pub fn outstanding(&self) -> Extent {
        self.start..self.originals.back().map_or(self.start, |last| last.end)
    }

    pub fn is_empty(&self) -> bool {
        self.originals.is_empty()
    }

    /// "Pipe" (RFC 6675): the bytes that are thought to be in the network.
    #[inline]
    pub fn in_flight(&self) -> u64 {
        let Extent { start, end } = self.outstanding();
        let gone = |losses: &LossRanges| losses.sacked.bytes() + losses.lost.bytes();
        end - start - self.losses.as_deref().map_or(0, gone)
    }

    pub fn sacked_bytes(&self) -> u64 {
        self.losses
            .as_ref()
            .map_or(0, |losses| losses.sacked.bytes())
    }

    pub fn lost_bytes(&self) -> u64 {
        self.losses.as_ref().map_or(0, |losses| losses.lost.bytes())
    }

    /// About how many segments are outstanding.
    pub fn segments(&self, mss: u64) -> usize {
        let Extent { start, end } = self.outstanding();
        self.originals.len().max(((end - start) / mss) as usize)
    }

    /// Whether anything that was marked lost is still undelivered.
    pub fn has_losses(&self) -> bool {
        self.losses
            .as_ref()
            .is_some_and(|losses| !(losses.lost.is_empty() && losses.resent.is_empty()))
    }

    #[inline]
    pub fn first_lost(&self) -> Option<Extent> {
        self.losses.as_ref()?.lost.iter().next()
    }

    /// Whether nothing outstanding has been sacked, lost or sent again.
    pub fn is_in_order(&self) -> bool {
        self.losses.is_none()
    }

    /// The position below which `segments` segments have been sacked (RFC 6675, IsLost).
    pub fn below_sacked(&self, segments: u64, mss: u64) -> Option<Position> {
        let mut seen: u64 = 0;
        let found: Option<Extent> = self.losses.as_ref()?.sacked.iter().rev().find(|range| {
            seen += (range.end - range.start).div_ceil(mss);
            seen >= segments
        });
        found.map(|range| range.start)
    }

    #[inline]
    pub fn record(&mut self, sent: Sent) {
        // Without memory it joins the record before, whose data then seems to have left later than
        // it did. A first record cannot be done without, but needs only small blocks.
        let is_reserved: bool = self.originals.reserve_one();
        match self.originals.back_mut() {
            Some(last) if last.at == sent.at || !is_reserved => *last = sent,
            _ => self.originals.push_back(sent),
        }
    }

    pub fn record_retransmission(&mut self, range: Extent, now: Instant) {
        let last_original: Option<Sent> = self.originals.back().copied();
        let losses: &mut LossRanges = self.losses();
        // Within one tick, order goes by position. Data that breaks that order takes the next tick.
        let last_resent: Option<Sent> = losses.resent_order.back().map(|(range, at)| Sent {
            at: *at,
            end: range.end,
        });
        let at: Instant = match last_original.max(last_resent) {
            Some(last) if last.end > range.start => now.max(last.at.after(Span::micros(1))),
            Some(last) => now.max(last.at),
            None => now,
        };
        losses.lost.remove(range.clone());
        losses.all_lost.start = losses.all_lost.start.max(range.end);
        // A probe may cover sacked data, which must not be counted twice.
        losses
            .sacked
            .for_each_gap(range.clone(), |gap| losses.resent.insert(gap, at));
        // One that cannot be listed is left to the timeout, should it be lost too.
        if losses.resent_order.reserve_one() {
            losses.resent_order.push_back((range, at));
        }
    }

    /// Takes in a cumulative acknowledgment.
    #[inline]
    pub fn acknowledge(&mut self, ack: Position, delivery: &mut Delivery) {
        if ack <= self.start {
            return;
        }
        match &mut self.losses {
            None => delivery.add_original(self.start..ack, &self.originals),
            Some(losses) => losses.acknowledge(self.start..ack, &self.originals, delivery),
        }
        self.start = ack;
        self.originals.drop_while(|first| first.end <= ack);
        if self.losses.as_ref().is_some_and(|losses| losses.is_done()) {
            self.losses = None;
        }
    }

    /// Takes in a SACK block. Returns false for one that is nonsense, or that would make more
    /// than `max_ranges`.
    pub fn sack(&mut self, block: Extent, max_ranges: usize, delivery: &mut Delivery) -> bool {
        let Extent { start, end } = self.outstanding();
        if block.is_empty() || block.end > end {
            return false;
        }
        let block: Extent = block.start.max(start)..block.end;
        if block.is_empty() {
            return true;
        }

        let losses: &mut LossRanges = self.losses.get_or_insert_with(LossRanges::new);
        let adjoins: bool = losses
            .sacked
            .first_overlap(block.start - 1..block.end + 1)
            .is_some();
        if !adjoins && losses.sacked.count() >= max_ranges {
            return false;
        }
        losses.deliver(block.clone(), &self.originals, delivery);
        losses.sacked.insert(block, ());
        true
    }

    /// Marks as lost all that was last sent no later than `limit`. Returns when the latest
    /// retransmission among it was sent.
    pub fn mark_sent_until(&mut self, limit: Sent) -> Option<Instant> {
        let whole: usize = self
            .originals
            .partition_point(|original| *original <= limit);
        let start: Position = whole
            .checked_sub(1)
            .map_or(self.start, |last| self.originals[last].end);
        let is_cut: bool = self
            .originals
            .get(whole)
            .is_some_and(|next| next.at == limit.at);
        self.mark_originals_before(if is_cut { start.max(limit.end) } else { start });
        self.losses().mark_resent_until(limit)
    }

    /// Marks as lost the data before `end` that was sent only once.
    pub fn mark_originals_before(&mut self, end: Position) {
        let start: Position = self.start;
        let losses: &mut LossRanges = self.losses();
        losses
            .sacked
            .for_each_gap(losses.examined_until.max(start)..end, |unsacked| {
                losses
                    .resent
                    .for_each_gap(unsacked, |gap| losses.lost.insert(gap, ()));
            });
        losses.examined_until = losses.examined_until.max(end);
    }

    /// Marks the first `bytes` as lost, however they were sent.
    pub fn mark_first(&mut self, bytes: u64) {
        let Extent { start, end } = self.outstanding();
        self.losses().mark(start..end.min(start + bytes));
    }

    pub fn mark_all(&mut self) {
        let Extent { start, end } = self.outstanding();
        if start < end {
            let losses: &mut LossRanges = self.losses();
            let done: Extent = core::mem::replace(&mut losses.all_lost, start..end);
            losses.mark(start..done.start.min(end));
            losses.mark(done.start.max(done.end).max(start)..end);
            losses.examined_until = end;
            losses.resent_order.clear();
        }
    }

    /// Takes back the marks, so that loss detection examines the data again.
    pub fn unmark(&mut self) {
        if let Some(losses) = &mut self.losses {
            losses.lost = RangeSet::default();
            losses.examined_until = Position::FIRST;
            losses.all_lost = NOTHING;
        }
    }

    /// RFC 2018 §8: a peer that asks for data that it sacked has thrown it away.
    pub fn has_reneged(&self) -> bool {
        (self.losses.as_ref()).is_some_and(|losses| losses.sacked.containing(self.start).is_some())
    }

    /// Forgets all SACK blocks, and marks everything up to the highest of them as lost.
    pub fn mark_reneged(&mut self) {
        let start: Position = self.start;
        let losses: &mut LossRanges = self.losses();
        let sacked: RangeSet = core::mem::take(&mut losses.sacked);
        losses.all_lost = NOTHING;
        losses.mark(start..sacked.iter().next_back().map_or(start, |last| last.end));
    }

    /// The first byte, in the order of sending, that is neither delivered nor marked lost.
    #[inline]
    pub fn oldest_in_flight(&self) -> Option<Sent> {
        let Some(losses) = self.losses.as_deref() else {
            let end: Position = self.start + 1;
            return self.originals.front().map(|first| Sent { end, ..*first });
        };
        let unexamined: Extent = losses.examined_until.max(self.start)..self.outstanding().end;
        let original: Option<Sent> = losses
            .sacked
            .first_gap(unexamined)
            .map(|gap| first_sent(gap.start + 1, &self.originals));
        let resent: Option<Sent> = losses.resent_order.front().map(|(range, at)| Sent {
            at: *at,
            end: range.start + 1,
        });
        original.into_iter().chain(resent).min()
    }

    pub fn footprint(&self) -> usize {
        let losses: usize = self.losses.as_ref().map_or(0, |losses| {
            size_of::<LossRanges>()
                + losses.sacked.footprint()
                + losses.lost.footprint()
                + losses.resent.footprint()
                + losses.resent_order.capacity() * size_of::<(Extent, Instant)>()
        });
        self.originals.footprint() + losses
    }

    /// Forgets everything outstanding, and frees the lists.
    pub fn clear(&mut self) {
        *self = Self::new(self.outstanding().end);
    }

    fn losses(&mut self) -> &mut LossRanges {
        self.losses.get_or_insert_with(LossRanges::new)
    }
}

#[cfg(test)]
mod tests;
