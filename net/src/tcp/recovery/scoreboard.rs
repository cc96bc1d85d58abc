//! What became of each byte that is outstanding: when it was sent, and whether it has been
//! selectively acknowledged, judged lost or sent again.
//!
//! Transmissions are kept in time order, in two lists. First transmissions are also in sequence
//! order, so a binary search finds one by either. A record covers a whole burst; the range sets
//! split it as finely as the peer's SACK blocks ask for.

use super::delivery::{Delivery, Sent, first_sent};
use super::repair::{NOTHING, Repair};
use crate::buffer::Room;
use crate::tcp::position::Position;
use crate::tcp::ranges::{Extent, RangeSet};
use crate::time::{Instant, Span};
use alloc::boxed::Box;
use alloc::collections::VecDeque;

/// About what one range costs in a tree whose nodes are half full.
const RANGE_FOOTPRINT: usize = 56;
/// The first node of each of the three trees, which is there however few ranges it holds.
const ROOTS_FOOTPRINT: usize = 672;

pub(super) struct Scoreboard {
    /// SND.UNA.
    start: Position,
    originals: VecDeque<Sent>,
    repair: Option<Box<Repair>>,
}

impl Scoreboard {
    pub fn new() -> Self {
        Self {
            start: Position::FIRST,
            originals: VecDeque::new(),
            repair: None,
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
        end - start - self.sacked_bytes() - self.lost_bytes()
    }

    pub fn sacked_bytes(&self) -> u64 {
        self.repair
            .as_ref()
            .map_or(0, |repair| repair.sacked.bytes())
    }

    pub fn lost_bytes(&self) -> u64 {
        self.repair.as_ref().map_or(0, |repair| repair.lost.bytes())
    }

    /// About how many segments are outstanding.
    pub fn segments(&self, mss: u64) -> usize {
        let Extent { start, end } = self.outstanding();
        self.originals.len().max(((end - start) / mss) as usize)
    }

    /// Whether anything that was judged lost is still undelivered.
    pub fn has_losses(&self) -> bool {
        self.repair
            .as_ref()
            .is_some_and(|repair| !(repair.lost.is_empty() && repair.resent.is_empty()))
    }

    #[inline]
    pub fn first_lost(&self) -> Option<Extent> {
        self.repair.as_ref()?.lost.iter().next()
    }

    /// Whether nothing outstanding has been sacked, lost or sent again.
    pub fn is_in_order(&self) -> bool {
        self.repair.is_none()
    }

    /// The position below which `segments` segments have been sacked (RFC 6675, IsLost).
    pub fn below_sacked(&self, segments: u64, mss: u64) -> Option<Position> {
        let mut seen: u64 = 0;
        let found: Option<Extent> = self.repair.as_ref()?.sacked.iter().rev().find(|range| {
            seen += (range.end - range.start).div_ceil(mss);
            seen >= segments
        });
        found.map(|range| range.start)
    }

    #[inline]
    pub fn record(&mut self, sent: Sent) {
        // Joined to the record before, older data merely seems to have left later than it did.
        let has_room: bool = self.originals.has_room();
        match self.originals.back_mut() {
            Some(last) if last.at == sent.at || !has_room => *last = sent,
            _ => self.originals.push_back(sent),
        }
    }

    pub fn record_retransmission(&mut self, range: Extent, now: Instant) {
        let last_original: Option<Sent> = self.originals.back().copied();
        let repair: &mut Repair = self.repair();
        // Within one tick, order goes by position. Data that breaks that order takes the next tick.
        let last_resent: Option<Sent> = repair.resent_order.back().map(|(range, at)| Sent {
            at: *at,
            end: range.end,
        });
        let at: Instant = match last_original.max(last_resent) {
            Some(last) if last.end > range.start => now.max(last.at.after(Span::micros(1))),
            Some(last) => now.max(last.at),
            None => now,
        };
        repair.lost.remove(range.clone());
        repair.condemned.start = repair.condemned.start.max(range.end);
        // A probe may cover sacked data, which must not be counted twice.
        repair
            .sacked
            .for_each_gap(range.clone(), |gap| repair.resent.insert(gap, at));
        // One that cannot be listed is left to the timeout, should it be lost too.
        if repair.resent_order.has_room() {
            repair.resent_order.push_back((range, at));
        }
    }

    /// Takes in a cumulative acknowledgment.
    #[inline]
    pub fn acknowledge(&mut self, ack: Position, delivery: &mut Delivery) {
        if ack <= self.start {
            return;
        }
        match &mut self.repair {
            None => delivery.add_original(self.start..ack, &self.originals),
            Some(repair) => repair.acknowledge(self.start..ack, &self.originals, delivery),
        }
        self.start = ack;
        while self
            .originals
            .pop_front_if(|first| first.end <= ack)
            .is_some()
        {}
        if self.repair.as_ref().is_some_and(|repair| repair.is_done()) {
            self.repair = None;
        }
    }

    /// Takes in a SACK block. Returns false for one that is nonsense, or that would make more
    /// than `most_ranges`.
    pub fn sack(&mut self, block: Extent, most_ranges: usize, delivery: &mut Delivery) -> bool {
        let Extent { start, end } = self.outstanding();
        if block.is_empty() || block.end > end {
            return false;
        }
        let block: Extent = block.start.max(start)..block.end;
        if block.is_empty() {
            return true;
        }

        let repair: &mut Repair = self.repair.get_or_insert_with(Repair::new);
        let adjoins: bool = repair
            .sacked
            .first_overlap(block.start - 1..block.end + 1)
            .is_some();
        if !adjoins && repair.sacked.count() >= most_ranges {
            return false;
        }
        repair.deliver(block.clone(), &self.originals, delivery);
        repair.sacked.insert(block, ());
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
        self.repair().mark_resent_until(limit)
    }

    /// Marks as lost the data before `end` that was sent only once.
    pub fn mark_originals_before(&mut self, end: Position) {
        let start: Position = self.start;
        let repair: &mut Repair = self.repair();
        repair
            .sacked
            .for_each_gap(repair.judged.max(start)..end, |unsacked| {
                repair
                    .resent
                    .for_each_gap(unsacked, |gap| repair.lost.insert(gap, ()));
            });
        repair.judged = repair.judged.max(end);
    }

    /// Marks the first `bytes` as lost, however they were sent.
    pub fn mark_first(&mut self, bytes: u64) {
        let Extent { start, end } = self.outstanding();
        self.repair().mark(start..end.min(start + bytes));
    }

    pub fn mark_all(&mut self) {
        let Extent { start, end } = self.outstanding();
        if start < end {
            let repair: &mut Repair = self.repair();
            let done: Extent = core::mem::replace(&mut repair.condemned, start..end);
            repair.mark(start..done.start.min(end));
            repair.mark(done.start.max(done.end).max(start)..end);
            repair.judged = end;
            repair.resent_order.clear();
        }
    }

    /// Takes back the marks, so that the data is judged afresh.
    pub fn unmark(&mut self) {
        if let Some(repair) = &mut self.repair {
            repair.lost = RangeSet::default();
            repair.judged = Position::FIRST;
            repair.condemned = NOTHING;
        }
    }

    /// RFC 2018 §8: a peer that asks for data that it sacked has thrown it away.
    pub fn forget_if_reneged(&mut self) -> bool {
        let start: Position = self.start;
        let repair: Option<&mut Repair> = self.repair.as_deref_mut();
        let reneged: Option<&mut Repair> =
            repair.filter(|repair| repair.sacked.containing(start).is_some());
        reneged
            .map(|repair| (repair.sacked, repair.condemned) = (RangeSet::default(), NOTHING))
            .is_some()
    }

    /// The first byte, in the order of sending, that is undelivered and not yet judged.
    #[inline]
    pub fn oldest_unjudged(&self) -> Option<Sent> {
        let Some(repair) = self.repair.as_deref() else {
            let end: Position = self.start + 1;
            return self.originals.front().map(|first| Sent { end, ..*first });
        };
        let unjudged: Extent = repair.judged.max(self.start)..self.outstanding().end;
        let original: Option<Sent> = repair
            .sacked
            .first_gap(unjudged)
            .map(|gap| first_sent(gap.start + 1, &self.originals));
        let resent: Option<Sent> = repair.resent_order.front().map(|(range, at)| Sent {
            at: *at,
            end: range.start + 1,
        });
        original.into_iter().chain(resent).min()
    }

    pub fn footprint(&self) -> usize {
        let repair: usize = self.repair.as_ref().map_or(0, |repair| {
            let ranges: usize = repair.sacked.count() + repair.lost.count() + repair.resent.count();
            let entries: usize = ranges + repair.resent_order.capacity();
            size_of::<Repair>() + ROOTS_FOOTPRINT + entries * RANGE_FOOTPRINT
        });
        self.originals.capacity() * size_of::<Sent>() + repair
    }

    /// Forgets everything outstanding, and frees the lists.
    pub fn clear(&mut self) {
        *self = Self {
            start: self.outstanding().end,
            ..Self::new()
        };
    }

    fn repair(&mut self) -> &mut Repair {
        self.repair.get_or_insert_with(Repair::new)
    }
}

#[cfg(test)]
mod tests;
