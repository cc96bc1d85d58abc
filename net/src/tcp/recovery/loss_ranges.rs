//! The part of the scoreboard that a connection needs only around a loss.

use super::delivery::{Delivery, Sent};
use crate::tcp::position::Position;
use crate::tcp::ranges::{Extent, RangeMap, RangeSet};
use crate::time::Instant;
use alloc::boxed::Box;
use alloc::collections::VecDeque;

pub(super) const NOTHING: Extent = Position::FIRST..Position::FIRST;

pub(super) struct LossRanges {
    pub sacked: RangeSet,
    /// Waiting to be sent again.
    pub lost: RangeSet,
    /// The latest retransmission of each byte that is still undelivered.
    pub resent: RangeMap<Instant>,
    /// Retransmissions that are still thought to be in flight, oldest first.
    pub resent_order: VecDeque<(Extent, Instant)>,
    /// Loss detection has dealt with the first transmissions before this.
    pub examined_until: Position,
    /// All that is undelivered here is marked lost, so marking everything again can skip it.
    pub all_lost: Extent,
}

impl LossRanges {
    pub fn new() -> Box<Self> {
        Box::new(Self {
            sacked: RangeSet::default(),
            lost: RangeSet::default(),
            resent: RangeMap::default(),
            resent_order: VecDeque::new(),
            examined_until: Position::FIRST,
            all_lost: NOTHING,
        })
    }

    pub fn is_done(&self) -> bool {
        self.sacked.is_empty() && self.lost.is_empty() && self.resent.is_empty()
    }

    #[inline]
    pub fn acknowledge(
        &mut self,
        range: Extent,
        originals: &VecDeque<Sent>,
        delivery: &mut Delivery,
    ) {
        self.deliver(range.clone(), originals, delivery);
        self.sacked.remove(range);
    }

    /// Adds the parts of `range` that were not known to have arrived to `delivery`.
    #[inline(never)]
    pub fn deliver(&mut self, range: Extent, originals: &VecDeque<Sent>, delivery: &mut Delivery) {
        self.sacked.for_each_gap(range.clone(), |new| {
            self.resent
                .for_each_gap(new.clone(), |gap| delivery.add_original(gap, originals));
            while let Some((resent, at)) = self.resent.first_overlap(new.clone()) {
                self.resent.remove(resent.clone());
                delivery.add_resent(resent, at);
            }
        });
        self.lost.remove(range);
        let is_delivered =
            |(range, _): &mut (Extent, Instant)| self.resent.first_overlap(range.clone()).is_none();
        while self.resent_order.pop_front_if(is_delivered).is_some() {}
    }

    /// Marks as lost what is not sacked in `range`.
    pub fn mark(&mut self, range: Extent) {
        self.sacked
            .for_each_gap(range, |gap| self.lost.insert(gap, ()));
    }

    pub fn mark_resent_until(&mut self, limit: Sent) -> Option<Instant> {
        let mut latest: Option<Instant> = None;
        while let Some((range, at)) = self.resent_order.front().cloned()
            && (Sent {
                at,
                end: range.start,
            }) < limit
        {
            let end: Position = if at == limit.at {
                range.end.min(limit.end)
            } else {
                range.end
            };
            let mut rest: Extent = range.start..end;
            while let Some((part, resent_at)) = self.resent.first_overlap(rest.clone()) {
                rest.start = part.end;
                if resent_at == at {
                    self.lost.insert(part, ());
                    latest = Some(at);
                }
            }
            self.resent_order.pop_front();
            if end < range.end {
                self.resent_order.push_front((end..range.end, at));
            }
        }
        latest
    }
}
