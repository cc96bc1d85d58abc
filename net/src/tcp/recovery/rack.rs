//! RACK (RFC 8985 §6): data is lost if data sent after it has arrived, and it has had time to.

use super::delivery::{Delivery, Sent};
use super::feedback::Feedback;
use super::rtt::RttEstimator;
use super::scoreboard::Scoreboard;
use crate::tcp::position::Position;
use crate::tcp::ranges::Extent;
use crate::tcp::timestamps::Echo;
use crate::time::{Instant, ShortSpan, Span};

/// The recoveries without a D-SACK after which the reordering window shrinks back.
const PERSISTENCE: u8 = 16;

pub(super) struct Rack {
    /// RACK.segment: the most recently sent data that has been delivered.
    segment: Sent,
    /// RACK.rtt: its round trip.
    rtt: ShortSpan,
    /// RACK.fack: the end of the highest data delivered.
    fack: Position,
    /// RACK.dsack_round: a D-SACK has widened the window in the round that ends here.
    dsack_round: Position,
    reordering_seen: bool,
    multiplier: u8,
    persistence: u8,
}

/// What one pass of loss detection found.
#[derive(Default)]
pub(super) struct Detection {
    /// When the latest of the retransmissions that were lost was sent.
    pub lost_retransmission: Option<Instant>,
    /// When the next overtaken data runs out of time.
    pub reordering_deadline: Option<Instant>,
    /// NewReno's retransmission goes at once, whatever the window says.
    pub must_retransmit: bool,
}

impl Rack {
    pub fn new() -> Self {
        Self {
            segment: Sent {
                at: Instant::ZERO,
                end: Position::SYN,
            },
            rtt: ShortSpan::default(),
            fack: Position::SYN,
            dsack_round: Position::SYN,
            reordering_seen: false,
            multiplier: 1,
            persistence: 0,
        }
    }

    /// §6.2, steps 2 and 3.
    pub fn on_delivery(
        &mut self,
        delivery: &Delivery,
        feedback: &Feedback<'_>,
        min_rtt: Span,
        now: Instant,
    ) {
        // An ACK that comes too soon after a retransmission, or echoes an older timestamp, was
        // caused by the original. Data that is only sacked does not set the echo (RFC 7323 §4.3).
        let resent: Option<Sent> = delivery.latest_resent.filter(|resent| {
            let echo: Option<Echo> = feedback.echo.filter(|_| resent.end <= feedback.ack);
            now.since(resent.at) >= min_rtt && !echo.is_some_and(|echo| echo.predates(resent.at))
        });
        if let Some(latest) = delivery.latest.max(resent)
            && latest > self.segment
        {
            self.segment = latest;
            self.rtt = now.since(latest.at).into();
        }
        self.reordering_seen |= delivery
            .earliest
            .is_some_and(|earliest| earliest.end < self.fack);
        self.fack = self.fack.max(delivery.highest.unwrap_or(self.fack));
    }

    /// Step 4: a retransmission was needless, so wait longer. At most once a round trip.
    pub fn on_dsack(&mut self, outstanding: Extent) {
        if outstanding.start >= self.dsack_round {
            self.dsack_round = outstanding.end;
            self.multiplier = self.multiplier.saturating_add(1);
            self.persistence = PERSISTENCE;
        }
    }

    /// A whole recovery was needless: the data was only late.
    pub fn on_spurious_recovery(&mut self) {
        self.reordering_seen = true;
    }

    pub fn on_recovery_end(&mut self) {
        self.persistence = self.persistence.saturating_sub(1);
        if self.persistence == 0 {
            self.multiplier = 1;
        }
    }

    /// Step 4: RACK.reo_wnd. `is_at_dupthresh` says that counting dupacks would declare a loss,
    /// which is good enough on a path that has never reordered.
    pub fn reordering_window(&self, is_at_dupthresh: bool, rtt: &RttEstimator) -> Span {
        if is_at_dupthresh && !self.reordering_seen {
            return Span::ZERO;
        }
        (rtt.min() * self.multiplier.into() / 4).min(rtt.srtt().unwrap_or_default())
    }

    /// Step 5.
    pub fn detect(&self, scoreboard: &mut Scoreboard, window: Span, now: Instant) -> Detection {
        let overdue: Option<Sent> = self.overdue(window, now);
        let lost_retransmission: Option<Instant> =
            overdue.and_then(|overdue| scoreboard.mark_sent_until(overdue.min(self.segment)));
        let overtaken: Option<Sent> = self.overtaken(scoreboard);
        Detection {
            lost_retransmission,
            reordering_deadline: overtaken
                .map(|overtaken| overtaken.at.after(window + self.rtt.into())),
            must_retransmit: false,
        }
    }

    /// The oldest data that later data has overtaken, and that is not yet marked lost.
    pub fn overtaken(&self, scoreboard: &Scoreboard) -> Option<Sent> {
        scoreboard
            .oldest_in_flight()
            .filter(|oldest| *oldest < self.segment)
    }

    /// §6.3: a timeout marks only what has had time to arrive.
    pub fn on_timeout(&self, scoreboard: &mut Scoreboard, window: Span, now: Instant) {
        if let Some(overdue) = self.overdue(window, now) {
            scoreboard.mark_sent_until(overdue);
        }
    }

    /// The last transmission that should have been acknowledged by now.
    fn overdue(&self, window: Span, now: Instant) -> Option<Sent> {
        let at: u64 = now
            .as_micros()
            .checked_sub((window + self.rtt.into()).as_micros())?;
        Some(Sent {
            at: Instant::from_micros(at),
            end: Position::END,
        })
    }
}
