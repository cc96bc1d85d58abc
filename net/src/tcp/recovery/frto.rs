//! F-RTO (RFC 5682): after a timeout, new data goes in place of further retransmissions. If the
//! next ACK is for old data all the same, that was only late.

use super::delivery::Delivery;
use super::feedback::Feedback;
use crate::tcp::position::Position;
use crate::tcp::ranges::Extent;

/// Step 2b.
const NEW_SEGMENTS: u64 = 2;

pub(super) struct Frto {
    /// SND.NXT at the timeout.
    recover: Position,
    has_sack: bool,
    step: Step,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    /// Step 2, with the end of the retransmission.
    FirstAck(Position),
    /// Step 3.
    SecondAck,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Finding {
    Undecided,
    Spurious,
    /// Conventional recovery goes on.
    Inconclusive,
}

impl Frto {
    pub fn new(outstanding: Extent, has_sack: bool) -> Self {
        Self {
            recover: outstanding.end,
            has_sack,
            step: Step::FirstAck(outstanding.end),
        }
    }

    pub fn on_retransmission(&mut self, end: Position) {
        if let Step::FirstAck(_) = self.step {
            self.step = Step::FirstAck(end);
        }
    }

    /// While retransmissions wait, the new data that may still go, now that SND.NXT is `nxt`.
    pub fn allowance(&self, nxt: Position, mss: u64) -> Option<u64> {
        self.is_probing()
            .then(|| self.recover + NEW_SEGMENTS * mss - nxt)
    }

    pub fn is_probing(&self) -> bool {
        self.step == Step::SecondAck
    }

    /// §2.1, or §3.1 with SACK.
    pub fn on_ack(
        &mut self,
        feedback: &Feedback<'_>,
        has_advanced: bool,
        delivery: &Delivery,
    ) -> Finding {
        match self.step {
            Step::FirstAck(_) if !has_advanced && (self.has_sack || !feedback.is_dupack) => {
                Finding::Undecided
            }
            Step::FirstAck(resent_end)
                if (resent_end..self.recover).contains(&feedback.ack) && feedback.has_new_data =>
            {
                self.step = Step::SecondAck;
                Finding::Undecided
            }
            Step::FirstAck(_) => Finding::Inconclusive,
            Step::SecondAck => match delivery.highest {
                // With SACK, the arrival of new data may be all that this ACK tells.
                Some(highest) if !self.has_sack || highest <= self.recover => Finding::Spurious,
                None if !feedback.is_dupack => Finding::Undecided,
                _ => Finding::Inconclusive,
            },
        }
    }
}
