//! The tail loss probe (TLP, RFC 8985 §7): when the end of a flight goes unanswered, one more
//! segment draws the acknowledgment that lets RACK repair it, long before a timeout would.

use super::feedback::Feedback;
use crate::tcp::position::Position;
use crate::tcp::ranges::Extent;
use crate::time::Span;

/// TLP.max_ack_delay. Common receivers hold a lone segment's ACK for up to 40 ms.
const ACK_DELAY: Span = Span::millis(50);
/// Below this a probe would mostly measure the peer's scheduler.
const MIN_TIMEOUT: Span = Span::millis(2);
const TIMEOUT_WITHOUT_RTT: Span = Span::seconds(1);

pub(super) struct LossProbe {
    /// TLP.end_seq, or `Position::SYN` if no probe awaits its outcome.
    end: Position,
    /// TLP.is_retrans.
    is_retransmission: bool,
    /// There has been an RTT sample since the last probe.
    has_sample: bool,
}

impl LossProbe {
    pub fn new() -> Self {
        Self {
            end: Position::SYN,
            is_retransmission: false,
            has_sample: true,
        }
    }

    /// §7.2: PTO.
    pub fn timeout(srtt: Option<Span>, is_one_segment: bool) -> Span {
        match srtt {
            Some(srtt) if is_one_segment => srtt * 2 + ACK_DELAY,
            Some(srtt) => (srtt * 2).max(MIN_TIMEOUT),
            None => TIMEOUT_WITHOUT_RTT,
        }
    }

    /// §7.3.
    pub fn may_send(&self) -> bool {
        !self.is_pending() && self.has_sample
    }

    pub fn on_sent(&mut self, end: Position, is_retransmission: bool) {
        *self = Self {
            end,
            is_retransmission,
            has_sample: false,
        };
    }

    pub fn on_rtt_sample(&mut self) {
        self.has_sample = true;
    }

    pub fn cancel(&mut self) {
        self.end = Position::SYN;
    }

    /// §7.4.2: returns the end of the probe if this acknowledgment shows that it repaired a loss.
    /// Had the original arrived too, the peer would have answered the second copy by now.
    pub fn on_ack(&mut self, feedback: &Feedback<'_>, dsack: Option<&Extent>) -> Option<Position> {
        if !self.is_pending() || feedback.ack < self.end {
            return None;
        }
        let both_arrived = dsack.is_some_and(|block| block.end == self.end)
            || (feedback.ack == self.end && feedback.is_dupack && feedback.blocks.is_empty());
        if !self.is_retransmission || both_arrived {
            self.cancel();
            return None;
        }
        self.conclude_if(feedback.ack > self.end)
    }

    /// The same conclusion, when the time for another probe has come and no D-SACK has.
    pub fn on_timer(&mut self, una: Position) -> Option<Position> {
        self.conclude_if(self.is_pending() && una >= self.end)
    }

    fn conclude_if(&mut self, is_repaired: bool) -> Option<Position> {
        is_repaired.then(|| core::mem::replace(&mut self.end, Position::SYN))
    }

    pub fn is_pending(&self) -> bool {
        self.end != Position::SYN
    }
}
