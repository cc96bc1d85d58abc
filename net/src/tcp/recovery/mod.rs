//! Loss recovery: what is in flight, what is lost, and how much more may go.
//!
//! [`Recovery`] passes each transmission, ACK and timeout to its parts: `rtt` times them, `detector`
//! finds losses, and `response` tells the congestion controller.

mod delivery;
mod detector;
mod feedback;
mod frto;
mod loss_ranges;
mod probe;
mod rack;
mod response;
mod rtt;
mod scoreboard;
mod timer;
mod undo;

pub(super) use feedback::Feedback;
pub(super) use rtt::RttEstimator;

use super::clock::Clock;
use super::config::{Config, Congestion};
use super::congestion::{Ack, Controller, Departure, Loss};
use super::counters::{Counter, Counters};
use super::features::Features;
use super::position::Position;
use super::ranges::Extent;
use crate::buffer::Pool;
use crate::time::{Instant, Span};
use delivery::{Delivery, Sent};
use detector::{Conditions, LossDetector, Method};
use feedback::Cause;
use frto::Frto;
use probe::LossProbe;
use rack::Detection;
use response::CongestionResponse;
use timer::{Expired, RetransmissionTimer};
use undo::Proof;

const MIN_RENEGING_WAIT: Span = Span::millis(10);

/// What an expired timer asks of the sender.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Expiry {
    /// Nothing beyond sending what is now marked lost.
    Handled,
    SendProbe,
    /// The retransmission timeout (RTO), which also times SYNs and zero window probes.
    Timeout,
}

pub(super) struct Recovery {
    pub rtt: RttEstimator,
    detector: LossDetector,
    response: CongestionResponse,
    probe: LossProbe,
    timer: RetransmissionTimer,
    last_sent_at: Instant,
    /// With timestamps, Eifel finds a spurious timeout sooner, and needs no new data.
    uses_frto: bool,
}

/// What the sender may ask.
impl Recovery {
    pub fn new(mss: u64, config: &Config) -> Self {
        Self {
            rtt: RttEstimator::new(config.rto_min.into()),
            detector: LossDetector::new(Position::FIRST),
            response: CongestionResponse::new(Controller::new(Congestion::Cubic, mss, 0, config)),
            probe: LossProbe::new(),
            timer: RetransmissionTimer::STOPPED,
            last_sent_at: Instant::NEVER,
            uses_frto: false,
        }
    }

    /// The handshake has settled the size of the first window.
    pub fn set_controller(&mut self, controller: Controller) {
        self.response.controller = controller;
    }

    /// The data before `una` went with the SYN, and is acknowledged.
    pub fn start_at(&mut self, una: Position) {
        self.detector = LossDetector::new(una);
    }

    /// The handshake is over, and has settled how losses are found.
    pub fn set_methods(&mut self, features: &Features, rack: bool) {
        self.detector.set_method(match (features.sack, rack) {
            (false, _) => Method::Dupacks,
            (true, false) => Method::Sack,
            (true, true) => Method::Rack,
        });
        self.uses_frto = features.timestamps.is_none();
    }

    pub fn controller(&self) -> &Controller {
        &self.response.controller
    }

    pub fn mss(&self) -> u64 {
        self.controller().mss()
    }

    pub fn set_mss(&mut self, mss: u64) {
        self.response.controller.set_mss(mss);
    }

    pub fn is_recovering(&self) -> bool {
        matches!(self.response.episode(), Some(Cause::Loss | Cause::Timeout))
    }

    /// The next data to send again.
    #[inline]
    pub fn first_lost(&self) -> Option<Extent> {
        let is_deferred = || self.response.frto().is_some_and(Frto::is_probing);
        (self.detector.scoreboard().first_lost()).filter(|_| !is_deferred())
    }

    #[inline]
    fn outstanding(&self) -> Extent {
        self.detector.scoreboard().outstanding()
    }

    #[inline]
    fn in_flight(&self) -> u64 {
        self.detector.in_flight(self.mss())
    }

    /// The bytes that the congestion window lets out now.
    #[inline]
    pub fn allowance(&self, is_retransmission: bool) -> u64 {
        if let Some(frto) = self.response.frto()
            && let Some(allowance) = frto.allowance(self.outstanding().end, self.mss())
        {
            return allowance;
        }
        let in_flight: u64 = self.in_flight();
        let room: u64 = self.controller().cwnd().saturating_sub(in_flight);
        // With nothing in flight, no acknowledgment would ever come to open the window.
        if in_flight == 0 || (is_retransmission && self.response.must_retransmit()) {
            return room.max(self.mss());
        }
        room
    }

    /// When the pacer will let the next segment go, unless it does now.
    pub fn paced_until(&self, now: Instant) -> Option<Instant> {
        (self.controller().paced_until(now)).filter(|_| !self.response.must_retransmit())
    }

    /// The most to send in one frame that the device will segment.
    pub fn max_burst(&self) -> u64 {
        (self.controller()).max_burst(self.in_flight(), self.rtt.srtt())
    }

    pub fn owes_cwr(&self) -> bool {
        self.response.owes_cwr()
    }

    /// Whether to set CWR on the new data that is about to leave (RFC 3168 §6.1.2).
    pub fn take_cwr(&mut self) -> bool {
        self.response.take_cwr()
    }

    pub fn deadline(&self) -> Instant {
        self.timer.deadline()
    }

    #[inline]
    pub fn footprint(&self) -> usize {
        self.detector.scoreboard().footprint() + self.response.footprint()
    }

    /// Forgets what is outstanding, and frees the memory that tracked it.
    pub fn clear(&mut self) {
        self.detector.clear();
        self.response.clear();
        self.timer = RetransmissionTimer::STOPPED;
    }
}

/// Transmissions.
impl Recovery {
    /// There is data to send.
    #[inline]
    pub fn restart_if_idle(&mut self, now: Instant) {
        let silence: Span = now.since(self.last_sent_at);
        // The floor is the cheaper test.
        let is_long = silence > self.rtt.rto_min() && silence > self.rtt.rto();
        if is_long && self.detector.scoreboard().is_empty() {
            self.response.controller.on_idle_restart();
        }
    }

    /// `unsent` is the data that is left in the queue.
    #[inline]
    pub fn on_sent(&mut self, range: Extent, unsent: u64, now: Instant) {
        let end: Position = range.end;
        self.detector.on_sent(Sent { at: now, end });
        self.response.on_sent(end - self.outstanding().start);
        self.after_transmission(end - range.start, unsent, now);
        self.schedule_probe(now);
    }

    pub fn on_retransmitted(&mut self, range: Extent, unsent: u64, now: Instant) {
        if range.start == self.outstanding().start {
            self.restart_rto(now);
        }
        self.response.on_retransmitted(range.clone(), now);
        self.detector.on_retransmitted(range.clone(), now);
        self.after_transmission(range.end - range.start, unsent, now);
    }

    #[inline]
    fn after_transmission(&mut self, bytes: u64, unsent: u64, now: Instant) {
        self.last_sent_at = now;
        self.start_rto(now);
        let (mss, detector): (u64, &LossDetector) = (self.mss(), &self.detector);
        self.response.controller.on_send(
            #[inline(always)]
            || Departure {
                bytes,
                in_flight: detector.in_flight(mss),
                next: detector.scoreboard().outstanding().end,
                has_backlog: unsent >= mss || detector.scoreboard().lost_bytes() > 0,
                srtt: self.rtt.srtt().unwrap_or_default(),
                now,
            },
        );
    }

    /// Outstanding data went again as a zero window probe. It stays lost, but cannot be timed.
    pub fn on_window_probe(&mut self, range: Extent, now: Instant) {
        self.detector.on_retransmitted(range, now);
        self.detector.mark_all();
    }

    pub fn on_probe_sent(&mut self, end: Position, is_retransmission: bool) {
        self.probe.on_sent(end, is_retransmission);
        self.timer.cancel_probe();
    }

    /// Everything outstanding must be sent again, though the network is not congested.
    pub fn resend_all(&mut self) {
        self.detector.mark_all();
        self.response.cancel_undo();
    }
}

/// Acknowledgments.
impl Recovery {
    /// Whether nothing is outstanding, and no ACK can end or undo anything.
    #[inline]
    pub fn is_at_rest(&self) -> bool {
        self.detector.scoreboard().is_empty() && self.response.is_idle() && !self.probe.is_pending()
    }

    pub fn on_ack(
        &mut self,
        feedback: &Feedback<'_>,
        clock: Clock,
        pool: &Pool,
        counters: &mut Counters,
    ) {
        let (prior_una, now): (Position, Instant) = (self.outstanding().start, clock.now);
        let has_advanced = feedback.ack > prior_una;
        let delivery: Delivery = (self.detector).acknowledge(feedback, self.mss(), pool, counters);
        let rtt: Option<Span> = self.sample_rtt(&delivery, feedback, has_advanced, clock);
        let conditions: Conditions<'_> = conditions(&self.response, &self.rtt, now);
        let delivered: u64 = self.detector.on_delivery(&delivery, feedback, conditions);
        let lost: u64 = match self.is_fast_path(feedback) {
            true => 0,
            false => {
                self.undo_if_spurious(feedback, has_advanced, &delivery, counters);
                self.slow_path(feedback, has_advanced, delivered, now, counters)
            }
        };
        let mss: u64 = self.mss();
        self.response.controller.on_ack(
            #[inline(always)]
            || Ack {
                delivered,
                has_sack: self.detector.has_sack(),
                lost,
                is_marked: feedback.is_marked,
                prior_una,
                outstanding: self.detector.scoreboard().outstanding(),
                in_flight: self.detector.in_flight(mss),
                sent_at: delivery.sent_at(),
                rtt,
                srtt: self.rtt.srtt().unwrap_or_default(),
                now,
            },
            counters,
        );
        if has_advanced {
            self.restart_timers(now);
        }
    }

    /// Karn's rule (RFC 6298 §3): the ACK of a retransmission can be timed only by its timestamp.
    /// Returns the round trip of the newest data, which no delayed ACK has stretched.
    fn sample_rtt(
        &mut self,
        delivery: &Delivery,
        feedback: &Feedback<'_>,
        has_advanced: bool,
        clock: Clock,
    ) -> Option<Span> {
        let is_ambiguous = has_advanced && delivery.latest_resent.is_some();
        let (sample, newest): (Span, Option<Span>) = if is_ambiguous {
            (clock.elapsed(feedback.echo?.0)?, None)
        } else {
            (
                clock.elapsed(delivery.earliest?.at)?,
                clock.elapsed(delivery.latest?.at),
            )
        };
        self.rtt.sample(sample);
        self.probe.on_rtt_sample();
        newest.inspect(|&rtt| self.rtt.sample_min(rtt))
    }

    /// Whether there is no sign of loss or congestion, old or new. Nearly always there is none.
    #[inline]
    fn is_fast_path(&self, feedback: &Feedback<'_>) -> bool {
        !feedback.is_marked
            && feedback.blocks.is_empty()
            && self.detector.is_in_order()
            && self.response.is_idle()
            && !self.probe.is_pending()
            && !self.timer.awaits_reordering()
    }

    /// Ends or starts a recovery. Returns the bytes that are newly lost.
    #[inline(never)]
    fn slow_path(
        &mut self,
        feedback: &Feedback<'_>,
        has_advanced: bool,
        delivered: u64,
        now: Instant,
        counters: &mut Counters,
    ) -> u64 {
        let dsack: Option<Extent> = feedback.blocks.dsack();
        if dsack.is_some() {
            self.detector.on_dsack();
        }
        if let Some(probe_end) = self.probe.on_ack(feedback, dsack.as_ref()) {
            self.on_probe_repair(probe_end, now, counters);
        }
        self.watch_reneging(has_advanced, now);
        self.end_episode_if_over(delivered, now, counters);
        let rto_at: Instant = now.after(self.rtt.rto());
        if feedback.is_marked && self.response.on_mark(self.outstanding(), rto_at, now) {
            counters.count(Counter::EcnReduction);
        }
        self.detect_loss(has_advanced, delivered, &feedback.mtu_probe, now, counters)
    }

    fn end_episode_if_over(&mut self, delivered: u64, now: Instant, counters: &mut Counters) {
        let has_sack: bool = self.detector.has_sack();
        if let Some(cause) = self.response.end_if_over(self.outstanding(), has_sack) {
            self.detector.on_episode_end(cause);
            // RFC 5681 §4.3: a loss in the next window, though found during this episode, counts too.
            if cause != Cause::Reduction && self.detector.scoreboard().has_losses() {
                self.respond_to_loss(None, delivered, now, counters);
                // A new undo would not know of the retransmissions that have gone already.
                self.response.cancel_undo();
            }
        }
    }

    /// Marks what is lost, and starts a recovery for it. Returns how many bytes that is.
    fn detect_loss(
        &mut self,
        has_advanced: bool,
        delivered: u64,
        mtu_probe: &Option<Extent>,
        now: Instant,
        counters: &mut Counters,
    ) -> u64 {
        let lost_before: u64 = self.detector.scoreboard().lost_bytes();
        let oldest: Option<Sent> = self.detector.scoreboard().oldest_in_flight();
        let conditions: Conditions<'_> = conditions(&self.response, &self.rtt, now);
        let detection: Detection = self.detector.detect(has_advanced, conditions);
        self.timer.set_reordering(detection.reordering_deadline);
        if detection.must_retransmit {
            self.response.force_retransmission();
        }
        let lost: u64 = self.detector.scoreboard().lost_bytes() - lost_before;
        let is_only_loss = |probe: &Extent| {
            lost <= probe.end - probe.start
                && (self.first_lost()).is_some_and(|first| first.start >= probe.start)
        };
        if lost > 0 && !mtu_probe.as_ref().is_some_and(is_only_loss) {
            self.respond_to_loss(detection.lost_retransmission, delivered, now, counters);
            self.report_loss(lost, oldest, now, counters);
        }
        lost
    }

    fn report_loss(
        &mut self,
        bytes: u64,
        oldest: Option<Sent>,
        now: Instant,
        counters: &mut Counters,
    ) {
        let loss = Loss {
            bytes,
            has_sack: self.detector.has_sack(),
            sent_at: oldest.map(|oldest| oldest.at),
            in_flight: self.in_flight(),
            now,
        };
        self.response.controller.on_loss(&loss, counters);
    }

    fn respond_to_loss(
        &mut self,
        lost_retransmission: Option<Instant>,
        delivered: u64,
        now: Instant,
        counters: &mut Counters,
    ) {
        counters[Counter::LostRetransmission] += u64::from(lost_retransmission.is_some());
        if (self.response).on_loss(
            self.detector.scoreboard(),
            lost_retransmission,
            delivered,
            now,
        ) {
            counters.count(Counter::FastRecovery);
            self.probe.cancel();
            self.timer.cancel_probe();
        }
    }

    #[inline(never)]
    fn undo_if_spurious(
        &mut self,
        feedback: &Feedback<'_>,
        has_advanced: bool,
        delivery: &Delivery,
        counters: &mut Counters,
    ) {
        let scoreboard = self.detector.scoreboard();
        if let Some((proof, was_timeout)) =
            (self.response).undo_if_spurious(feedback, has_advanced, delivery, scoreboard)
        {
            counters.count(Counter::Undo);
            counters[Counter::FrtoUndo] += u64::from(proof == Proof::Frto);
            self.detector.on_spurious_recovery(was_timeout);
        }
    }

    fn on_probe_repair(&mut self, probe_end: Position, now: Instant, counters: &mut Counters) {
        counters.count(Counter::LossProbeRepair);
        (self.response).on_probe_repair(probe_end, self.outstanding().end, now);
    }

    /// Some peers acknowledge a run of sacked data in steps, so the next gets a moment to arrive.
    fn watch_reneging(&mut self, has_advanced: bool, now: Instant) {
        let wait: Span = (self.rtt.srtt().unwrap_or_default() / 2).max(MIN_RENEGING_WAIT);
        let until: Option<Instant> =
            (self.detector.scoreboard().has_reneged()).then(|| now.after(wait));
        self.timer.set_reneging(until, has_advanced);
    }
}

/// Timers (RFC 6298 §5, RFC 8985 §7).
impl Recovery {
    /// §5.1.
    #[inline]
    pub fn start_rto(&mut self, now: Instant) {
        if !self.timer.is_running() {
            self.restart_rto(now);
        }
    }

    #[inline]
    pub fn restart_rto(&mut self, now: Instant) {
        self.timer.set_rto(now.after(self.rtt.rto()));
    }

    /// §5.2, §5.3: the timers start afresh, or stop if nothing is outstanding.
    #[inline]
    pub fn restart_timers(&mut self, now: Instant) {
        if self.detector.scoreboard().is_empty() {
            self.timer = RetransmissionTimer::STOPPED;
        } else {
            self.restart_rto(now);
            self.schedule_probe(now);
        }
    }

    /// RFC 8985 §7.2.
    #[inline]
    fn schedule_probe(&mut self, now: Instant) {
        self.timer.cancel_probe();
        let is_needless = self.is_recovering()
            || self.detector.scoreboard().sacked_bytes() > 0
            || self.timer.awaits_reordering();
        if is_needless || self.detector.method() != Method::Rack {
            return;
        }
        let Extent { start, end } = self.outstanding();
        let timeout: Span = LossProbe::timeout(self.rtt.srtt(), end - start <= self.mss());
        self.timer.set_probe(now.after(timeout));
    }

    /// Call it once the deadline has passed. `mtu_probe` is as in [`Feedback`].
    pub fn on_deadline(
        &mut self,
        mtu_probe: Option<Extent>,
        now: Instant,
        counters: &mut Counters,
    ) -> Expiry {
        match self.timer.expire() {
            Expired::Probe => self.on_probe_timer(now, counters),
            Expired::Reordering => {
                self.detect_loss(false, 0, &mtu_probe, now, counters);
                Expiry::Handled
            }
            Expired::Reneging => {
                self.on_reneging_timer(now, counters);
                Expiry::Handled
            }
            Expired::Rto => Expiry::Timeout,
        }
    }

    /// RFC 8985 §7.3.
    fn on_probe_timer(&mut self, now: Instant, counters: &mut Counters) -> Expiry {
        if let Some(probe_end) = self.probe.on_timer(self.outstanding().start) {
            self.on_probe_repair(probe_end, now, counters);
        }
        if self.detector.scoreboard().sacked_bytes() > 0 || !self.probe.may_send() {
            return Expiry::Handled;
        }
        self.restart_rto(now);
        Expiry::SendProbe
    }

    fn on_reneging_timer(&mut self, now: Instant, counters: &mut Counters) {
        if self.detector.mark_reneged() {
            counters.count(Counter::Reneging);
            self.respond_to_loss(None, 0, now, counters);
            self.response.force_retransmission();
            // Data that was sacked and is then sent again would look like a needless retransmission.
            self.response.cancel_undo();
        }
    }

    /// §5.4 to §5.6, for data.
    pub fn on_data_timeout(&mut self, now: Instant, counters: &mut Counters) {
        let lost_before: u64 = self.detector.scoreboard().lost_bytes();
        let oldest: Option<Sent> = self.detector.scoreboard().oldest_in_flight();
        let has_sack: bool = self.detector.has_sack();
        let frto: Option<Frto> = (self.uses_frto).then(|| Frto::new(self.outstanding(), has_sack));
        (self.response).on_timeout(self.outstanding(), self.rtt.is_backed_off(), frto, now);
        self.probe.cancel();
        (self.detector).on_timeout(conditions(&self.response, &self.rtt, now));
        let lost: u64 = self.detector.scoreboard().lost_bytes() - lost_before;
        self.report_loss(lost, oldest, now, counters);
        self.back_off(now);
    }

    pub fn back_off(&mut self, now: Instant) {
        self.rtt.back_off();
        self.restart_rto(now);
    }
}

#[inline]
fn conditions<'a>(
    response: &CongestionResponse,
    rtt: &'a RttEstimator,
    now: Instant,
) -> Conditions<'a> {
    Conditions {
        episode: response.episode(),
        rtt,
        mss: response.controller.mss(),
        now,
    }
}
