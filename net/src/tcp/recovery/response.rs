//! Recovery episodes: the controller hears of congestion once for each window of data, and hears
//! again if that proves spurious.

use super::delivery::Delivery;
use super::feedback::{Cause, Feedback};
use super::frto::Frto;
use super::scoreboard::Scoreboard;
use super::undo::{Proof, Undo};
use crate::tcp::congestion::{Controller, Signal};
use crate::tcp::position::Position;
use crate::tcp::ranges::Extent;
use crate::time::Instant;
use alloc::boxed::Box;

pub(super) struct CongestionResponse {
    pub controller: Controller,
    episode: Option<Box<Episode>>,
    undo: Option<Box<Undo>>,
    /// SND.NXT at the last reduction. Marks on data before it have been answered.
    reduced_until: Position,
    /// FlightSize (RFC 5681 §2) after the latest transmission of new data. No cwnd exceeds 1 GiB.
    flight_size: u32,
    /// One retransmission is due, whatever the window and the pacer say.
    must_retransmit: bool,
    /// The window was reduced, and no new data has carried CWR since.
    owes_cwr: bool,
}

/// Lasts until all that was outstanding at its start has been acknowledged.
struct Episode {
    cause: Cause,
    /// RecoveryPoint (RFC 6675).
    end: Position,
    began_at: Instant,
}

impl CongestionResponse {
    pub fn new(controller: Controller) -> Self {
        Self {
            controller,
            episode: None,
            undo: None,
            reduced_until: Position::SYN,
            flight_size: 0,
            must_retransmit: false,
            owes_cwr: false,
        }
    }

    #[inline]
    pub fn episode(&self) -> Option<Cause> {
        self.episode.as_ref().map(|episode| episode.cause)
    }

    /// Whether there is no episode to end, and none to undo.
    #[inline]
    pub fn is_idle(&self) -> bool {
        self.episode.is_none() && self.undo.is_none()
    }

    #[inline]
    pub fn frto(&self) -> Option<&Frto> {
        self.undo.as_ref()?.frto()
    }

    pub fn must_retransmit(&self) -> bool {
        self.must_retransmit
    }

    pub fn force_retransmission(&mut self) {
        self.must_retransmit = true;
    }

    pub fn owes_cwr(&self) -> bool {
        self.owes_cwr
    }

    pub fn take_cwr(&mut self) -> bool {
        core::mem::take(&mut self.owes_cwr)
    }

    pub fn on_sent(&mut self, flight_size: u64) {
        self.flight_size = flight_size.try_into().unwrap_or(u32::MAX);
    }

    pub fn on_retransmitted(&mut self, range: Extent, now: Instant) {
        self.must_retransmit = false;
        if let Some(undo) = &mut self.undo {
            undo.on_retransmission(range, now);
        }
    }

    /// RFC 3168 §6.1.2. Returns whether the window was reduced.
    pub fn on_mark(&mut self, outstanding: Extent, rto_at: Instant, now: Instant) -> bool {
        self.undo = None;
        if self.episode.is_some() || outstanding.start <= self.reduced_until {
            return false;
        }
        self.controller
            .on_mark(self.flight_size.into(), rto_at, now);
        self.begin(Cause::Reduction, outstanding.end, now);
        true
    }

    /// Data was marked lost, by an ACK that `delivered` so much. Returns whether a fast recovery
    /// has begun.
    pub fn on_loss(
        &mut self,
        scoreboard: &Scoreboard,
        lost_retransmission: Option<Instant>,
        delivered: u64,
        now: Instant,
    ) -> bool {
        let Extent { start, end } = scoreboard.outstanding();
        match self.episode.as_deref() {
            None => self.prepare_undo(start, Undo::new(false, None)),
            Some(episode) if episode.cause == Cause::Reduction => {}
            // RFC 5681 §4.3: a lost retransmission is a second sign of congestion.
            Some(episode) if lost_retransmission >= Some(episode.began_at) => {}
            Some(_) => return false,
        }
        let recover_fs: u64 = end - start - scoreboard.sacked_bytes() + delivered;
        self.controller
            .on_congestion(Signal::Loss { recover_fs }, self.flight_size.into());
        self.begin(Cause::Loss, end, now);
        true
    }

    pub fn on_timeout(
        &mut self,
        outstanding: Extent,
        is_backed_off: bool,
        frto: Option<Frto>,
        now: Instant,
    ) {
        if self.episode() == Some(Cause::Timeout) && is_backed_off {
            self.must_retransmit = true;
            if let Some(undo) = &mut self.undo {
                undo.on_repeated_timeout();
            }
            return (self.controller)
                .on_congestion(Signal::RepeatedTimeout, self.flight_size.into());
        }
        match self.episode {
            None => self.prepare_undo(outstanding.start, Undo::new(true, frto)),
            // A timeout within another episode would undo more than itself.
            Some(_) => self.undo = None,
        }
        self.controller
            .on_congestion(Signal::Timeout, self.flight_size.into());
        self.begin(Cause::Timeout, outstanding.end, now);
    }

    /// RFC 8985 §7.4: a loss that a probe repaired still calls for a reduction, unless its window
    /// has had one. The probe's data ends at `probe_end`.
    pub fn on_probe_repair(&mut self, probe_end: Position, nxt: Position, now: Instant) {
        self.undo = None;
        if probe_end > self.reduced_until {
            (self.controller).on_congestion(Signal::RepairedLoss, self.flight_size.into());
            self.begin(Cause::Reduction, nxt, now);
        }
    }

    /// One undo for a window of data, or a peer could make us examine it all again and again.
    fn prepare_undo(&mut self, una: Position, undo: Undo) {
        self.undo = (una >= self.reduced_until).then(|| Box::new(undo));
    }

    fn begin(&mut self, cause: Cause, end: Position, began_at: Instant) {
        self.episode = Some(Box::new(Episode {
            cause,
            end,
            began_at,
        }));
        (self.reduced_until, self.owes_cwr) = (end, true);
        self.must_retransmit |= cause != Cause::Reduction;
    }

    /// Ends the episode if `outstanding` shows it to be over, and returns its cause.
    pub fn end_if_over(&mut self, outstanding: Extent, has_sack: bool) -> Option<Cause> {
        let episode: Box<Episode> = self.episode.take_if(|episode| {
            // RFC 6582 §4: without SACK, needless retransmissions draw dupacks of the final ACK.
            let awaits_more =
                episode.cause == Cause::Timeout && !has_sack && !outstanding.is_empty();
            outstanding.start >= episode.end + u64::from(awaits_more)
        })?;
        self.controller.on_recovery_end();
        self.must_retransmit = false;
        Some(episode.cause)
    }

    /// RFC 4015: restores the window if the data was only late. Returns the proof of that, and
    /// whether the recovery began with a timeout.
    pub fn undo_if_spurious(
        &mut self,
        feedback: &Feedback<'_>,
        has_advanced: bool,
        delivery: &Delivery,
        scoreboard: &Scoreboard,
    ) -> Option<(Proof, bool)> {
        let undo: &mut Undo = self.undo.as_mut().filter(|_| !feedback.is_marked)?;
        let proof: Proof = undo.on_ack(
            feedback,
            has_advanced,
            delivery,
            scoreboard.lost_bytes() == 0,
        )?;
        let was_timeout: bool = undo.is_timeout();
        self.controller.on_spurious_recovery();
        (self.episode, self.undo, self.must_retransmit) = (None, None, false);
        Some((proof, was_timeout))
    }

    pub fn cancel_undo(&mut self) {
        self.undo = None;
    }

    #[inline]
    pub fn footprint(&self) -> usize {
        self.controller.footprint()
            + usize::from(self.episode.is_some()) * size_of::<Episode>()
            + self.undo.as_ref().map_or(0, |undo| undo.footprint())
    }

    pub fn clear(&mut self) {
        (self.episode, self.undo) = (None, None);
        self.controller.trim();
    }
}
