//! The answer to congestion: one reduction for each window of data that shows a sign of it.

use super::prr::Prr;
use super::undo::Undo;
use super::{Feedback, Recovery};
use crate::tcp::congestion::{Controller, Signal};
use crate::tcp::counters::Counter;
use crate::tcp::host::Host;
use crate::tcp::position::Position;
use crate::tcp::ranges::Extent;
use crate::time::Instant;
use alloc::boxed::Box;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Cause {
    /// An ECN mark: the window has dropped, and rests for a round trip.
    Mark,
    /// Fast recovery: PRR steers the window.
    Loss,
    /// A timeout: slow start from one segment.
    Timeout,
}

/// Lasts until all that was outstanding at its start has been acknowledged.
pub(super) struct Episode {
    pub cause: Cause,
    pub prr: Prr,
    end: Position,
    began_at: Instant,
    before: Controller,
}

impl Recovery {
    pub(super) fn cause(&self) -> Option<Cause> {
        self.episode.as_ref().map(|episode| episode.cause)
    }

    /// RFC 3168 §6.1.2, and RFC 8511 in congestion avoidance.
    pub(super) fn on_mark(&mut self, ack: Position, host: &mut Host) {
        self.undo = None;
        if self.episode.is_some() || ack <= self.reduced_until {
            return;
        }
        host.counters.count(Counter::EcnReduction);
        // A window of one segment can only slow down by waiting.
        if self.controller.cwnd() <= self.mss() {
            self.pacer
                .hold_until(host.now.after(self.rtt.rto(host.rto_min)));
        }
        let is_gentle = host.config.abe && !self.controller.is_in_slow_start();
        let signal: Signal = if is_gentle {
            Signal::GentleMark
        } else {
            Signal::Mark
        };
        self.begin(Cause::Mark, signal, host.now);
    }

    /// Data was found lost. `delivered` is what the ACK that showed it delivered.
    pub(super) fn on_loss(
        &mut self,
        lost_retransmission: Option<Instant>,
        delivered: u64,
        host: &mut Host,
    ) {
        if lost_retransmission.is_some() {
            host.counters.count(Counter::LostRetransmission);
        }
        match self.episode.as_deref() {
            None => self.undo = self.prepare_undo(),
            // The loss takes the place of the gentler reduction for the same window.
            Some(episode) if episode.cause == Cause::Mark => {
                self.controller.restore(&episode.before)
            }
            // RFC 5681 §4.3: a lost retransmission is a second sign of congestion.
            Some(episode) if lost_retransmission >= Some(episode.began_at) => self.settle_window(),
            Some(_) => return,
        }
        host.counters.count(Counter::FastRecovery);
        self.begin(Cause::Loss, Signal::Loss, host.now);
        let Extent { start, end } = self.scoreboard.outstanding();
        let expected: u64 = end - start - self.scoreboard.sacked_bytes() + delivered;
        if let Some(episode) = &mut self.episode {
            episode.prr = Prr::new(expected);
        }
    }

    /// RFC 5681 §3.1: the threshold falls at the first timeout of a segment, and not again.
    pub(super) fn on_timeout(&mut self, host: &Host) {
        let cause: Option<Cause> = self.cause();
        if cause == Some(Cause::Timeout) && self.rtt.is_backed_off() {
            self.controller.set_cwnd(self.mss());
            self.must_retransmit = true;
            return;
        }
        // A timeout within another episode would undo more than itself.
        self.undo = self.prepare_undo().filter(|_| cause.is_none());
        if let Some(undo) = &mut self.undo {
            undo.is_timeout = true;
        }
        self.settle_window();
        self.begin(Cause::Timeout, Signal::Timeout, host.now);
    }

    /// One undo for a window of data, or a peer could make us judge all of it anew, again and again.
    fn prepare_undo(&self) -> Option<Box<Undo>> {
        let is_new_window = self.scoreboard.outstanding().start >= self.reduced_until;
        is_new_window.then(|| Box::new(Undo::new(self.controller)))
    }

    /// RFC 8985 §7.4: a loss that the probe repaired still calls for a reduction.
    pub(super) fn on_probe_repair(&mut self, host: &mut Host) {
        host.counters.count(Counter::LossProbeRepair);
        self.undo = None;
        self.reduce(Signal::Loss);
    }

    fn begin(&mut self, cause: Cause, signal: Signal, now: Instant) {
        self.episode = Some(Box::new(Episode {
            cause,
            prr: Prr::new(self.in_flight()),
            end: self.scoreboard.outstanding().end,
            began_at: now,
            before: self.controller,
        }));
        self.reduce(signal);
        if cause != Cause::Mark {
            self.must_retransmit = true;
            self.probe.cancel();
            self.timer.cancel_probe();
        }
    }

    fn reduce(&mut self, signal: Signal) {
        self.controller.reduce(signal, self.flight_size);
        self.reduced_until = self.scoreboard.outstanding().end;
        self.owes_cwr = true;
    }

    pub(super) fn apply_prr(&mut self, delivered: u64, is_progress: bool) {
        let (in_flight, mss): (u64, u64) = (self.in_flight(), self.mss());
        if let (Some(episode), Some(ssthresh)) = (&mut self.episode, self.controller.ssthresh()) {
            let allowance: u64 =
                episode
                    .prr
                    .allowance(delivered, is_progress, in_flight, ssthresh, mss);
            self.controller.set_cwnd(in_flight + allowance);
        }
    }

    /// Puts the window where PRR was taking it.
    fn settle_window(&mut self) {
        if let (Some(Cause::Loss), Some(ssthresh)) = (self.cause(), self.controller.ssthresh()) {
            self.controller.set_cwnd(ssthresh);
        }
    }

    /// Returns whether an episode ended that held the window still.
    pub(super) fn end_episode_if_over(&mut self, delivered: u64, host: &mut Host) -> bool {
        let Some(episode) = self.episode.as_deref() else {
            return false;
        };
        let (cause, una): (Cause, Position) = (episode.cause, self.scoreboard.outstanding().start);
        // RFC 6582 §4: without SACK, needless retransmissions draw duplicates of the final ACK.
        let awaits_more = cause == Cause::Timeout && !self.sack && !self.scoreboard.is_empty();
        if una < episode.end + u64::from(awaits_more) {
            return false;
        }
        self.settle_window();
        self.end_episode();
        if cause != Cause::Mark {
            self.rack.on_recovery_end();
            // RFC 5681 §4.3: a loss in the next window, though found during this episode, counts too.
            if self.scoreboard.has_losses() {
                self.on_loss(None, delivered, host);
            }
        }
        cause != Cause::Timeout
    }

    fn end_episode(&mut self) {
        self.episode = None;
        self.duplicates = 0;
        self.must_retransmit = false;
    }

    /// RFC 4015: restores the window if the data was only late. Returns whether it did.
    pub(super) fn undo_if_spurious(&mut self, feedback: &Feedback<'_>, host: &mut Host) -> bool {
        let nothing_lost = self.scoreboard.lost_bytes() == 0;
        let is_spurious = |undo: &mut Box<Undo>| {
            !feedback.is_marked
                && (undo.is_answer_to_original(feedback.ack, feedback.echo)
                    || (nothing_lost && undo.is_all_explained()))
        };
        let Some(undo) = self.undo.take_if(is_spurious) else {
            return false;
        };
        host.counters.count(Counter::Undo);
        if !undo.is_timeout {
            self.rack.on_spurious_recovery();
        }
        self.controller.restore(&undo.before);
        self.scoreboard.unmark();
        self.end_episode();
        true
    }
}
