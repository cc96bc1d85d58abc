//! Finds out that a recovery was spurious: from timestamps (Eifel, RFC 3522), from D-SACKs
//! (RFC 3708), or by F-RTO.

use super::delivery::Delivery;
use super::feedback::Feedback;
use super::frto::{Finding, Frto};
use crate::tcp::ranges::{Extent, RangeSet};
use crate::time::Instant;

/// A recovery with more holes than this is not followed by D-SACK.
const MAX_RANGES: usize = 256;

/// Outlives its recovery, because the D-SACKs come a round trip after the end.
pub(super) struct Undo {
    /// After a timeout, the first acknowledgment speaks for the whole window.
    is_timeout: bool,
    /// When the first retransmission was sent, until an acknowledgment has answered it.
    first_resent_at: Option<Instant>,
    /// From the lowest to the highest data sent again.
    resent: Option<Extent>,
    /// The data sent again that no D-SACK has reported. `None` once D-SACKs can prove nothing.
    not_dsacked: Option<RangeSet>,
    frto: Option<Frto>,
}

/// What showed a recovery to be spurious.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Proof {
    Eifel,
    Dsack,
    Frto,
}

impl Undo {
    pub fn new(is_timeout: bool, frto: Option<Frto>) -> Self {
        Self {
            is_timeout,
            first_resent_at: None,
            resent: None,
            not_dsacked: Some(RangeSet::default()),
            frto,
        }
    }

    pub fn is_timeout(&self) -> bool {
        self.is_timeout
    }

    pub fn frto(&self) -> Option<&Frto> {
        self.frto.as_ref()
    }

    /// RFC 5682 §2.1: once new data has gone, a further timeout is left to conventional recovery.
    pub fn on_repeated_timeout(&mut self) {
        self.frto.take_if(|frto| frto.is_probing());
    }

    pub fn on_retransmission(&mut self, range: Extent, now: Instant) {
        if let Some(frto) = &mut self.frto {
            frto.on_retransmission(range.end);
        }
        // RFC 3708 §3, step A.3: a D-SACK of data sent three times cannot say that none was lost.
        self.not_dsacked
            .take_if(|set| set.count() >= MAX_RANGES || set.first_overlap(range.clone()).is_some());
        if let Some(set) = &mut self.not_dsacked {
            set.insert(range.clone(), ());
        }
        if let Some(resent) = &mut self.resent {
            *resent = resent.start.min(range.start)..resent.end.max(range.end);
        } else {
            (self.resent, self.first_resent_at) = (Some(range), Some(now));
        }
    }

    /// `is_all_resent` says that nothing which was marked lost still waits to be sent.
    pub fn on_ack(
        &mut self,
        feedback: &Feedback<'_>,
        has_advanced: bool,
        delivery: &Delivery,
        is_all_resent: bool,
    ) -> Option<Proof> {
        if self.run_eifel(feedback) {
            Some(Proof::Eifel)
        } else if self.take_dsack(feedback.blocks.dsack()) && is_all_resent {
            Some(Proof::Dsack)
        } else {
            let finding: Finding = self.frto.as_mut()?.on_ack(feedback, has_advanced, delivery);
            self.frto.take_if(|_| finding != Finding::Undecided);
            (finding == Finding::Spurious).then_some(Proof::Frto)
        }
    }

    /// Returns whether this ACK is the first to cover retransmitted data, and the original caused it.
    fn run_eifel(&mut self, feedback: &Feedback<'_>) -> bool {
        let Some(resent) = (self.resent.as_ref()).filter(|resent| feedback.ack > resent.start)
        else {
            return false;
        };
        let first: Option<Instant> = self.first_resent_at.take();
        (self.is_timeout || feedback.ack >= resent.end)
            && (first.zip(feedback.echo)).is_some_and(|(first, echo)| echo.predates(first))
    }

    /// Returns whether every retransmission so far has arrived twice.
    fn take_dsack(&mut self, dsack: Option<Extent>) -> bool {
        self.not_dsacked.take_if(|set| set.count() > MAX_RANGES);
        let Some(set) = &mut self.not_dsacked else {
            return false;
        };
        if let Some(block) = dsack {
            set.remove(block);
        }
        set.is_empty()
    }

    pub fn footprint(&self) -> usize {
        size_of::<Self>() + self.not_dsacked.as_ref().map_or(0, RangeSet::footprint)
    }
}
