//! Finds out that a recovery was spurious, from timestamps (RFC 3522) or D-SACK (RFC 3708).

use crate::tcp::position::Position;
use crate::tcp::ranges::Extent;
use crate::tcp::timestamps::Echo;
use crate::time::Instant;

/// Outlives its recovery, because the D-SACKs come a round trip after the end.
pub(super) struct Undo {
    /// After a timeout, the first acknowledgment speaks for the whole window.
    is_timeout: bool,
    /// When the first retransmission was sent, until an acknowledgment has answered it.
    first_resent_at: Option<Instant>,
    /// From the lowest to the highest data sent again.
    resent: Option<Extent>,
    /// The bytes sent again that no D-SACK has reported.
    not_dsacked: u64,
}

impl Undo {
    pub fn new(is_timeout: bool) -> Self {
        Self {
            is_timeout,
            first_resent_at: None,
            resent: None,
            not_dsacked: 0,
        }
    }

    pub fn is_timeout(&self) -> bool {
        self.is_timeout
    }

    pub fn on_retransmission(&mut self, range: Extent, now: Instant) {
        self.not_dsacked += range.end - range.start;
        if let Some(resent) = &mut self.resent {
            *resent = resent.start.min(range.start)..resent.end.max(range.end);
        } else {
            (self.resent, self.first_resent_at) = (Some(range), Some(now));
        }
    }

    pub fn on_dsack(&mut self, block: &Extent) {
        if let Some(resent) = &self.resent {
            let overlap: u64 = block.end.min(resent.end) - block.start.max(resent.start);
            self.not_dsacked = self.not_dsacked.saturating_sub(overlap);
        }
    }

    /// Whether every retransmission so far has turned out to be a duplicate.
    pub fn is_all_dsacked(&self) -> bool {
        self.not_dsacked == 0
    }

    /// Eifel: takes in an ACK. Returns whether it is the first to cover retransmitted data, and
    /// was caused by the original.
    pub fn on_ack(&mut self, ack: Position, echo: Option<Echo>) -> bool {
        let Some(resent) = self.resent.as_ref().filter(|resent| ack > resent.start) else {
            return false;
        };
        let first: Option<Instant> = self.first_resent_at.take();
        (self.is_timeout || ack >= resent.end)
            && first
                .zip(echo)
                .is_some_and(|(first, echo)| echo.predates(first))
    }
}
