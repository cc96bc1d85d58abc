//! What the sender does with an acknowledgment.

use super::delivery::Delivery;
use super::episode::Cause;
use super::rack::Verdict;
use super::{DUPLICATE_THRESHOLD, Feedback, Recovery};
use crate::tcp::congestion::Growth;
use crate::tcp::counters::Counter;
use crate::tcp::host::Host;
use crate::tcp::position::Position;
use crate::tcp::ranges::Extent;
use crate::time::{Instant, Span};

/// The SACK ranges that are kept however short memory is.
const MIN_RANGES: usize = 4;

impl Recovery {
    pub fn on_ack(&mut self, feedback: &Feedback<'_>, host: &mut Host) {
        let prior_una: Position = self.scoreboard.outstanding().start;
        let has_advanced = feedback.ack > prior_una;
        let mut delivery: Delivery = self.update_scoreboard(feedback, host);
        let rtt: Option<Span> = self.sample_rtt(&delivery, feedback, has_advanced, host);
        self.rack
            .on_delivery(&delivery, feedback, self.rtt.min(), host.now);
        if !self.sack {
            delivery.bytes = self.count_duplicates(feedback, delivery.bytes);
        }

        let may_grow =
            self.is_calm(feedback) || self.on_trouble(feedback, has_advanced, delivery.bytes, host);
        if has_advanced {
            if may_grow {
                self.grow(prior_una, delivery.bytes, rtt, host);
            }
            self.on_progress(host);
        }
    }

    /// Whether there is no sign of loss or congestion, old or new. Nearly always there is none.
    fn is_calm(&self, feedback: &Feedback<'_>) -> bool {
        !feedback.is_marked
            && feedback.blocks.is_empty()
            && self.duplicates == 0
            && self.episode.is_none()
            && self.undo.is_none()
            && !self.probe.is_pending()
            && !self.timer.awaits_reordering()
            && self.scoreboard.is_in_order()
    }

    /// Ends, undoes, starts or steers a recovery. Returns whether the window may still grow.
    #[inline(never)]
    fn on_trouble(
        &mut self,
        feedback: &Feedback<'_>,
        has_advanced: bool,
        delivered: u64,
        host: &mut Host,
    ) -> bool {
        let duplicate: Option<Extent> = feedback.blocks.duplicate();
        self.learn_from_duplicate(duplicate.as_ref());
        let is_undone: bool = self.undo_if_spurious(feedback, host);
        if self.probe.on_ack(feedback, duplicate.as_ref()) {
            self.on_probe_repair(host);
        }
        let has_settled: bool = self.end_episode_if_over(delivered, host);
        if feedback.is_marked {
            self.on_mark(feedback.ack, host);
        }
        let has_new_loss: bool = self.detect_loss(has_advanced, delivered, &feedback.excused, host);

        if self.cause() == Some(Cause::Loss) {
            self.apply_prr(delivered, has_advanced && !has_new_loss);
            return false;
        }
        !(is_undone || has_settled || feedback.is_marked)
    }

    fn update_scoreboard(&mut self, feedback: &Feedback<'_>, host: &mut Host) -> Delivery {
        let mut delivery = Delivery::default();
        self.scoreboard.acknowledge(feedback.ack, &mut delivery);
        if !feedback.blocks.is_empty() {
            self.take_blocks(feedback, &mut delivery, host);
        }
        delivery
    }

    #[inline(never)]
    fn take_blocks(&mut self, feedback: &Feedback<'_>, delivery: &mut Delivery, host: &mut Host) {
        let has_duplicate: bool = feedback.blocks.duplicate().is_some();
        // A peer may cut the scoreboard into about as many ranges as we sent segments.
        let segments: usize = if host.pool.has_spare(1) {
            self.scoreboard.segments(self.mss())
        } else {
            0
        };
        for block in feedback.blocks.skip(has_duplicate.into()) {
            if !self.scoreboard.sack(block, MIN_RANGES + segments, delivery) {
                host.counters.count(Counter::SackBlockIgnored);
            }
        }
    }

    /// Karn's rule (RFC 6298 §3): the ACK of a retransmission can be timed only by its timestamp.
    /// Returns the round trip of the newest data, which no delayed ACK has stretched.
    fn sample_rtt(
        &mut self,
        delivery: &Delivery,
        feedback: &Feedback<'_>,
        has_advanced: bool,
        host: &Host,
    ) -> Option<Span> {
        let elapsed =
            |sent_at: Instant| (sent_at >= host.resumed_at).then(|| host.now.since(sent_at));
        let is_ambiguous = has_advanced && delivery.latest_resent.is_some();
        let (sample, newest): (Span, Option<Span>) = if is_ambiguous {
            (elapsed(feedback.echo?.0)?, None)
        } else {
            (
                elapsed(delivery.earliest?.at)?,
                elapsed(delivery.latest?.at),
            )
        };
        self.rtt.sample(sample);
        self.probe.on_rtt_sample();
        newest.inspect(|&rtt| self.rtt.sample_min(rtt))
    }

    /// Without SACK, a duplicate ACK is the only sign that a segment has arrived. Returns the bytes
    /// that are newly delivered by that reckoning.
    fn count_duplicates(&mut self, feedback: &Feedback<'_>, acknowledged: u64) -> u64 {
        let Extent { start, end } = self.scoreboard.outstanding();
        let (mss, before): (u64, u64) = (self.mss(), self.duplicates.into());
        let after: u64 = match acknowledged {
            0 => before + u64::from(feedback.is_duplicate),
            _ if self.is_recovering() => before.saturating_sub(acknowledged.div_ceil(mss) - 1),
            _ => 0,
        };
        // However many the peer sends, no more can have arrived than followed the hole.
        let segments: u64 = (end - start).div_ceil(mss).max(DUPLICATE_THRESHOLD + 1);
        let after: u64 = if start == end {
            0
        } else {
            after.min(segments - 1)
        };
        self.duplicates = after as u32;
        (acknowledged + after * mss).saturating_sub(before * mss)
    }

    fn learn_from_duplicate(&mut self, duplicate: Option<&Extent>) {
        let Some(block) = duplicate else {
            return;
        };
        self.rack.on_duplicate_report(self.scoreboard.outstanding());
        if let Some(undo) = &mut self.undo {
            undo.on_duplicate_report(block);
        }
    }

    /// Marks what is lost, and starts a recovery for it. Returns whether anything was marked.
    pub(super) fn detect_loss(
        &mut self,
        has_advanced: bool,
        delivered: u64,
        excused: &Option<Extent>,
        host: &mut Host,
    ) -> bool {
        if self.sack
            && self.scoreboard.is_in_order()
            && self.rack.suspect(&self.scoreboard).is_none()
        {
            self.timer.expect_reordering(None);
            return false;
        }
        let lost_before: u64 = self.scoreboard.lost_bytes();
        let verdict: Verdict = self.judge(has_advanced, host);
        self.timer.expect_reordering(verdict.look_again_at);
        let newly_lost: u64 = self.scoreboard.lost_bytes() - lost_before;
        let is_excused = |probe: &Extent| {
            newly_lost <= probe.end - probe.start
                && self
                    .first_lost()
                    .is_some_and(|lost| lost.start >= probe.start)
        };
        if newly_lost > 0 && !excused.as_ref().is_some_and(is_excused) {
            self.on_loss(verdict.lost_retransmission, delivered, host);
        }
        newly_lost > 0
    }

    fn judge(&mut self, has_advanced: bool, host: &Host) -> Verdict {
        if self.uses_rack(host) {
            let window: Span = self.reordering_window();
            return self.rack.detect(&mut self.scoreboard, window, host.now);
        }
        if let Some(end) = self
            .scoreboard
            .below_sacked(DUPLICATE_THRESHOLD, self.mss())
        {
            self.scoreboard.mark_originals_before(end);
        } else if !self.sack && self.is_next_lost(has_advanced) {
            self.scoreboard.mark_first(self.mss());
            self.must_retransmit = true;
        }
        Verdict::default()
    }

    /// NewReno (RFC 6582 §3.2): three duplicates show the first loss, and a partial ACK the next.
    fn is_next_lost(&self, has_advanced: bool) -> bool {
        match self.cause() {
            Some(Cause::Loss) => has_advanced,
            Some(Cause::Timeout) => false,
            Some(Cause::Mark) | None => {
                u64::from(self.duplicates) >= DUPLICATE_THRESHOLD && self.scoreboard.is_in_order()
            }
        }
    }

    pub(super) fn uses_rack(&self, host: &Host) -> bool {
        self.sack && host.config.rack
    }

    pub(super) fn reordering_window(&self) -> Span {
        let is_sure = self.is_recovering()
            || self
                .scoreboard
                .below_sacked(DUPLICATE_THRESHOLD, self.mss())
                .is_some();
        self.rack.reordering_window(is_sure, &self.rtt)
    }

    fn grow(&mut self, prior_una: Position, delivered: u64, rtt: Option<Span>, host: &Host) {
        let bytes: u64 = match self.cause() {
            _ if !self.controller.has_earned_growth(prior_una) => return,
            Some(Cause::Mark) => return,
            // After a timeout, an ACK may cover much that arrived long ago (RFC 3465 §2.3).
            Some(Cause::Timeout) if !self.sack => delivered.min(self.mss()),
            _ => delivered,
        };
        self.controller.grow(&Growth {
            bytes,
            outstanding: self.scoreboard.outstanding(),
            rtt,
            srtt: self.rtt.srtt().unwrap_or_default(),
            is_paced: host.config.pacing,
            now: host.now,
        });
    }
}
