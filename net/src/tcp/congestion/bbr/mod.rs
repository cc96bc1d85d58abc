//! BBR, version 3 (draft-ietf-ccwg-bbr): sends at the rate that the path has been seen to deliver,
//! and keeps little more in flight than the path holds.
//!
//! Samples feed the `model`, the state `machine` picks the gains, and this file turns both into
//! cwnd and a pacing rate. docs/conformance.md lists the departures from the draft.

mod filters;
mod loss;
mod machine;
mod model;
mod probe;

use super::algorithm::{Ack, Algorithm, Departure, Loss, MAX_WINDOW, Signal, Window};
use super::pacer::Pacing;
use super::rate::Rate;
use super::sampler::{Sample, Sampler};
use crate::tcp::counters::{Counter, Counters};
use crate::tcp::position::Position;
use crate::time::{Instant, Span};
use loss::{LossFilter, is_too_high};
use machine::{AckContext, Machine, State};
use model::{Bounds, Model};

/// MinPipeCwnd, in segments.
const MIN_PIPE_CWND: u64 = 4;
const MAX_SEND_QUANTUM: u64 = 64 << 10;
/// Pacing just below the bandwidth lets a queue drain.
const PACING_PERCENT: u64 = 99;
const SECOND: Span = Span::seconds(1);

pub(super) struct Bbr {
    sampler: Sampler,
    model: Model,
    machine: Machine,
    losses: LossFilter,
    /// Zero until a round trip has been timed.
    pacing_rate: Rate,
    /// ACKs before this are for data that was sent while cwnd was the limit.
    cwnd_limited_until: Position,
    /// cwnd before loss recovery or ProbeRTT.
    prior_cwnd: u64,
    /// The bounds before the latest recovery.
    prior_bounds: Bounds,
    recovery: Option<Recovery>,
    idle_restart: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Recovery {
    Fast,
    Timeout,
}

impl Bbr {
    pub fn new(seed: u32) -> Self {
        Self {
            sampler: Sampler::default(),
            model: Model::default(),
            machine: Machine::new(seed),
            losses: LossFilter::default(),
            pacing_rate: Rate::ZERO,
            cwnd_limited_until: Position::SYN,
            prior_cwnd: 0,
            prior_bounds: Bounds::default(),
            recovery: None,
            idle_restart: false,
        }
    }

    /// HandleRestartFromIdle.
    fn restart_from_idle(&mut self, window: &mut Window, now: Instant) {
        self.idle_restart = true;
        self.model.aggregation.restart(now);
        if self.machine.is_probe_rtt_done(true, now) {
            self.end_probe_rtt(window, now);
        }
        if self.machine.state().is_probe_bw() {
            self.set_pacing_rate(100);
        }
    }

    /// UpdateMinRTT and CheckProbeRTT. An idle time has drained the queue as well as ProbeRTT would.
    fn probe_rtt(&mut self, window: &mut Window, ack: &Ack) {
        let is_due: bool = self.model.min_rtt.update(ack.rtt, ack.now);
        if is_due && !self.idle_restart && self.machine.state() != State::ProbeRtt {
            self.save_cwnd(window);
            self.machine.start_probe_rtt();
            self.losses.age();
        }
        self.idle_restart = false;
        if self.machine.state() != State::ProbeRtt {
            return;
        }
        self.sampler.mark_app_limited(ack.in_flight);
        if ack.in_flight <= self.max_inflight(window) {
            self.machine.on_probe_rtt_drained(ack.now);
        }
        if self.machine.is_probe_rtt_done(false, ack.now) {
            self.end_probe_rtt(window, ack.now);
        }
    }

    fn end_probe_rtt(&mut self, window: &mut Window, now: Instant) {
        self.machine.end_probe_rtt(&mut self.model, now);
        self.restore_cwnd(window);
    }

    /// Returns whether the loss is a sign of congestion.
    fn note_loss(&mut self, bytes: u64, mss: u64) -> bool {
        self.losses.on_loss(bytes, mss);
        // Startup has its own allowance for chance.
        let is_congested = self.losses.is_congested(mss)
            || self.recovery == Some(Recovery::Timeout)
            || self.machine.state() == State::Startup;
        if is_congested {
            self.model.note_loss(self.sampler.delivered());
        }
        is_congested
    }

    fn start_recovery(&mut self, window: &Window, recovery: Recovery) {
        self.save_cwnd(window);
        if self.recovery.replace(recovery).is_none() {
            self.prior_bounds = self.model.bounds;
            self.machine.on_recovery_start();
        }
    }
}

/// The control parameters.
impl Bbr {
    /// Until the path has been filled, the bandwidth is only a lower bound.
    fn set_pacing_rate(&mut self, gain: u64) {
        let rate: Rate = self.model.bw().percent(gain).percent(PACING_PERCENT);
        if self.machine.full_bw_reached() || rate > self.pacing_rate {
            self.pacing_rate = rate;
        }
    }

    fn offload_budget(&self, window: &Window) -> u64 {
        let send_quantum: u64 = paced_at(self.pacing_rate, window).burst(window.mss);
        3 * send_quantum.min(MAX_SEND_QUANTUM)
    }

    fn max_inflight(&self, window: &Window) -> u64 {
        let state: State = self.machine.state();
        let inflight: u64 = self.model.bdp(window) * state.cwnd_gain() / 100;
        let padded: u64 =
            (inflight + self.model.aggregation.extra_acked()).max(self.offload_budget(window));
        match state {
            State::ProbeRtt => inflight.max(MIN_PIPE_CWND * window.mss),
            State::Up => padded + 2 * window.mss,
            _ => padded,
        }
    }

    /// SetCwnd.
    fn set_cwnd(&self, window: &mut Window, delivered: u64) {
        let max_inflight: u64 = self.max_inflight(window);
        if self.machine.state() != State::Startup {
            window.cwnd = (window.cwnd + delivered).min(max_inflight);
        } else if window.cwnd < max_inflight || self.sampler.delivered() < window.initial() {
            window.cwnd += delivered;
        }
        let bounds: &Bounds = &self.model.bounds;
        let longterm: u64 = match self.machine.state() {
            State::Cruise | State::ProbeRtt => bounds.inflight_with_headroom(window.mss),
            _ => bounds.inflight_longterm(),
        };
        let cap: u64 = longterm.min(bounds.inflight_shortterm()).min(MAX_WINDOW);
        window.cwnd = window.cwnd.min(cap).max(MIN_PIPE_CWND * window.mss);
    }

    fn save_cwnd(&mut self, window: &Window) {
        let is_cut = self.recovery.is_some() || self.machine.state() == State::ProbeRtt;
        self.prior_cwnd = window.cwnd.max(if is_cut { self.prior_cwnd } else { 0 });
    }

    fn restore_cwnd(&self, window: &mut Window) {
        window.cwnd = window.cwnd.max(self.prior_cwnd);
    }
}

impl Algorithm for Bbr {
    #[inline(never)]
    fn on_send(&mut self, window: &mut Window, send: &Departure) {
        if self.pacing_rate == Rate::ZERO && send.srtt != Span::ZERO {
            let nominal = Rate::new(window.initial(), send.srtt);
            self.pacing_rate = nominal.percent(State::Startup.pacing_gain());
        }
        if self.sampler.is_idle() {
            self.restart_from_idle(window, send.now);
        }
        if send.in_flight + window.mss > window.cwnd {
            self.cwnd_limited_until = send.next;
        }
        self.sampler.on_send(send);
    }

    #[inline(never)]
    fn on_ack(&mut self, window: &mut Window, ack: &Ack, counters: &mut Counters) {
        let (before, min_rtt): (State, Span) = (self.machine.state(), self.model.min_rtt_or_zero());
        if let Some(sample) = self.sampler.on_ack(ack, min_rtt) {
            let context = AckContext {
                ack,
                sample: &sample,
                window,
                offload_budget: self.offload_budget(window),
                is_cwnd_limited: ack.prior_una < self.cwnd_limited_until,
            };
            self.machine.on_ack(&mut self.model, &context);
            self.probe_rtt(window, ack);
        }
        (self.losses).on_ack(ack.delivered, ack.rtt, self.model.min_rtt_or_zero());
        let state: State = self.machine.state();
        match state {
            _ if state == before => {}
            State::Up => counters.count(Counter::BbrBandwidthProbe),
            State::ProbeRtt => counters.count(Counter::BbrRttProbe),
            _ => {}
        }
        // After a timeout, only a delivery may raise cwnd from one segment.
        if ack.delivered > 0 || self.recovery != Some(Recovery::Timeout) {
            self.set_pacing_rate(state.pacing_gain());
            self.set_cwnd(window, ack.delivered);
        }
    }

    #[inline(never)]
    fn on_loss(&mut self, window: &mut Window, loss: &Loss, counters: &mut Counters) {
        let sample: Option<Sample> = self.sampler.on_loss(loss);
        if !self.note_loss(loss.bytes, window.mss) {
            counters.count(Counter::BbrToleratedLoss);
        } else if let Some(sample) = sample.filter(|sample| is_too_high(sample, loss.has_sack)) {
            let inflight: Option<u64> = (!sample.is_app_limited).then_some(sample.tx_in_flight);
            (self.machine).on_too_high(&mut self.model, inflight, window, loss.now);
        }
    }

    fn on_congestion(&mut self, window: &mut Window, signal: Signal, flight_size: u64) {
        match signal {
            Signal::Loss { .. } => self.start_recovery(window, Recovery::Fast),
            Signal::RepairedLoss => _ = self.note_loss(window.mss, window.mss),
            Signal::Mark { now } => self
                .machine
                .on_mark(&mut self.model, flight_size, window, now),
            Signal::Timeout => {
                self.start_recovery(window, Recovery::Timeout);
                self.sampler.on_timeout();
                window.cwnd = window.mss;
            }
            Signal::RepeatedTimeout => window.cwnd = window.mss,
        }
    }

    fn on_recovery_end(&mut self, window: &mut Window) {
        if self.recovery.take().is_some() {
            self.restore_cwnd(window);
        }
    }

    fn on_spurious_recovery(&mut self, window: &mut Window) {
        self.recovery = None;
        self.restore_cwnd(window);
        self.losses.on_spurious_recovery();
        self.model.undo(&self.prior_bounds);
        self.machine.on_spurious_recovery(&mut self.model);
    }

    /// cwnd stays, as pacing keeps it from leaving in one burst.
    fn on_idle_restart(&mut self, _: &mut Window) {}

    /// Until the path has been filled, a short reply leaves at once, as with any algorithm.
    fn unpaced_flight(&self, window: &Window) -> u64 {
        window.initial() * u64::from(!self.machine.full_bw_reached())
    }

    /// Samples lag a round trip behind, so Startup alone would be slower than slow start.
    #[inline(never)]
    fn pacing(&self, window: &Window, srtt: Span) -> Pacing {
        let slow_start: Rate = match (self.machine.state(), self.recovery) {
            (State::Startup, None) => Rate::new(2 * window.cwnd, srtt),
            _ => Rate::ZERO,
        };
        paced_at(self.pacing_rate.max(slow_start), window)
    }

    fn footprint(&self) -> usize {
        self.sampler.footprint()
    }

    fn trim(&mut self) {
        self.sampler.trim();
    }
}

/// A segment leaves each second, whatever the peer has made of the estimate.
fn paced_at(rate: Rate, window: &Window) -> Pacing {
    Pacing {
        bytes: rate.bytes_in(SECOND).max(window.mss),
        per: SECOND,
        is_exact: true,
    }
}
