//! BBR's state machine, which decides when to speed up, slow down and cruise.

use super::filters::{Plateau, Round};
use super::loss::is_too_high;
use super::model::Model;
use super::probe::{Schedule, Slope};
use crate::tcp::congestion::algorithm::{Ack, Window};
use crate::tcp::congestion::sampler::Sample;
use crate::time::{Instant, Span};

/// The losses in one round trip that can end Startup.
const STARTUP_LOSSES: u8 = 6;
const MAX_DRAIN_ROUNDS: u8 = 3;
const PROBE_RTT_DURATION: Span = Span::millis(200);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    /// Doubles the rate each round trip, until the path is full.
    Startup,
    /// Empties the queue that Startup made.
    Drain,
    /// ProbeBW's cycle: empty the queue, hold the rate, fill the path again, and try for more.
    Down,
    Cruise,
    Refill,
    Up,
    /// Halves the flight, to see the round trip without a queue.
    ProbeRtt,
}

impl State {
    /// In percent.
    pub fn pacing_gain(self) -> u64 {
        match self {
            Self::Startup => 277,
            Self::Drain => 50,
            Self::Down => 90,
            Self::Cruise | Self::Refill | Self::ProbeRtt => 100,
            Self::Up => 125,
        }
    }

    /// In percent.
    pub fn cwnd_gain(self) -> u64 {
        match self {
            Self::Up => 225,
            Self::ProbeRtt => 50,
            _ => 200,
        }
    }

    pub fn is_probe_bw(self) -> bool {
        matches!(self, Self::Down | Self::Cruise | Self::Refill | Self::Up)
    }

    fn is_accelerating(self) -> bool {
        matches!(self, Self::Startup | Self::Refill | Self::Up)
    }
}

/// An ACK that delivered data, and the sender as it found it.
pub(super) struct AckContext<'a> {
    pub ack: &'a Ack,
    pub sample: &'a Sample,
    pub window: &'a Window,
    /// The least flight that keeps offloads and delayed ACKs from stalling the flow.
    pub offload_budget: u64,
    pub is_cwnd_limited: bool,
}

pub(super) struct Machine {
    state: State,
    round: Round,
    /// The round trips that have ended since the state began.
    rounds_in_state: u8,
    /// C.delivered.
    delivered: u64,
    plateau: Plateau,
    schedule: Schedule,
    slope: Slope,
    /// `NEVER` until ProbeRTT has brought the flight down.
    probe_rtt_done_at: Instant,
    full_bw_reached: bool,
    /// ACKs are for data that a probe for bandwidth sent.
    is_bw_probe_sample: bool,
    /// ACKS_PROBE_STOPPING: the last of them come in this round trip.
    is_probe_stopping: bool,
    prev_probe_too_high: bool,
    prev_probe_precautionary: bool,
    /// The state that a loss in the latest recovery has ended.
    undo_state: Option<State>,
}

impl Machine {
    pub fn new(seed: u32) -> Self {
        Self {
            state: State::Startup,
            round: Round::default(),
            rounds_in_state: 0,
            delivered: 0,
            plateau: Plateau::default(),
            schedule: Schedule::new(seed),
            slope: Slope::default(),
            probe_rtt_done_at: Instant::NEVER,
            full_bw_reached: false,
            is_bw_probe_sample: false,
            is_probe_stopping: false,
            prev_probe_too_high: false,
            prev_probe_precautionary: false,
            undo_state: None,
        }
    }

    pub fn state(&self) -> State {
        self.state
    }

    pub fn full_bw_reached(&self) -> bool {
        self.full_bw_reached
    }

    /// UpdateModelAndState, apart from ProbeRTT.
    pub fn on_ack(&mut self, model: &mut Model, context: &AckContext<'_>) {
        let sample: &Sample = context.sample;
        self.delivered = sample.prior_delivered + sample.delivered;
        let is_round_start: bool = self.round.advance(sample);
        if is_round_start {
            self.rounds_in_state = self.rounds_in_state.saturating_add(1);
            self.schedule.on_round();
            self.plateau.on_round(sample);
            model.aggregation.on_round(!self.full_bw_reached);
        }
        if let Some(losses) = model.on_sample(sample, context.ack, context.window.cwnd) {
            self.on_losses_of_round(losses, model, context);
            model.restart_latest(sample);
        }
        if is_round_start && self.is_probe_stopping {
            self.on_probe_stopped(model, sample);
        }
        if !is_too_high(sample, context.ack.has_sack) {
            self.raise_longterm(model, context, is_round_start);
        }
        self.advance(model, context);
    }

    fn on_losses_of_round(&mut self, losses: u8, model: &mut Model, context: &AckContext<'_>) {
        let has_sack: bool = context.ack.has_sack;
        if losses > 0 && !self.state.is_accelerating() {
            model.lower_shortterm(context.window.cwnd);
        } else if self.state == State::Startup
            && losses >= if has_sack { STARTUP_LOSSES } else { 1 }
            && (!has_sack || is_too_high(context.sample, has_sack))
        {
            self.undo_state = Some(State::Startup);
            model.on_startup_too_high(context.window);
            self.start_drain();
        }
    }

    fn on_probe_stopped(&mut self, model: &mut Model, sample: &Sample) {
        (self.is_probe_stopping, self.is_bw_probe_sample) = (false, false);
        if !self.state.is_probe_bw() {
            return;
        }
        if !sample.is_app_limited {
            model.max_bw.advance();
        }
        // The flight that once lost too much has now done no harm, so go beyond it.
        if self.prev_probe_precautionary && !self.prev_probe_too_high {
            self.start_refill(model);
        }
    }

    fn raise_longterm(
        &mut self,
        model: &mut Model,
        context: &AckContext<'_>,
        is_round_start: bool,
    ) {
        model.bounds.raise_longterm(context.sample.tx_in_flight);
        if self.state == State::Up && is_held_by_longterm(model, context) {
            let growth: u64 = self.slope.on_ack(context.ack.delivered, context.window.mss);
            (model.bounds).raise_longterm(model.bounds.inflight_longterm() + growth);
            if is_round_start {
                self.slope.steepen(context.window.cwnd);
            }
        }
    }

    /// Leaves the state if its work is done.
    fn advance(&mut self, model: &mut Model, context: &AckContext<'_>) {
        let (window, in_flight, now) = (context.window, context.ack.in_flight, context.ack.now);
        let is_drained =
            in_flight <= (model.bdp_at(model.max_bw.get(), window)).max(context.offload_budget);
        let has_headroom = in_flight <= model.bounds.inflight_with_headroom(window.mss);
        let segments: u64 = model.target_inflight(window).div_ceil(window.mss);
        match self.state {
            State::Startup if self.plateau.is_reached() => self.start_drain(),
            State::Drain if is_drained || self.rounds_in_state > MAX_DRAIN_ROUNDS => {
                self.start_down(model, now);
            }
            State::Down | State::Cruise if self.schedule.is_due(segments, now) => {
                self.start_refill(model);
            }
            State::Down if is_drained && has_headroom => self.state = State::Cruise,
            State::Refill if self.rounds_in_state > 0 => self.start_up(context),
            State::Up => self.continue_up(model, context),
            _ => {}
        }
    }

    /// IsTimeToGoDown.
    fn continue_up(&mut self, model: &mut Model, context: &AckContext<'_>) {
        let prior_flight: u64 = context.ack.in_flight + context.ack.delivered;
        let is_at_bound = prior_flight + context.window.mss > model.bounds.inflight_longterm();
        if self.prev_probe_too_high && is_at_bound {
            self.prev_probe_precautionary = true;
        } else if is_held_by_longterm(model, context) {
            // A plateau of our own making says nothing of the path.
            self.plateau = Plateau::above(context.sample.rate);
            return;
        } else if !self.plateau.is_reached() {
            return;
        }
        self.prev_probe_too_high = false;
        self.start_down(model, context.ack.now);
    }

    fn enter(&mut self, state: State) {
        (self.state, self.rounds_in_state) = (state, 0);
        self.round.restart(self.delivered);
    }

    fn start_drain(&mut self) {
        self.full_bw_reached = true;
        self.enter(State::Drain);
    }

    fn start_down(&mut self, model: &mut Model, now: Instant) {
        model.reset_latest();
        self.schedule.restart(now);
        self.is_probe_stopping = true;
        self.enter(State::Down);
    }

    fn start_refill(&mut self, model: &mut Model) {
        model.bounds.reset_shortterm();
        (self.prev_probe_precautionary, self.is_probe_stopping) = (false, false);
        self.enter(State::Refill);
    }

    fn start_up(&mut self, context: &AckContext<'_>) {
        self.is_bw_probe_sample = true;
        self.plateau = Plateau::above(context.sample.rate);
        self.slope = Slope::default();
        self.slope.steepen(context.window.cwnd);
        self.enter(State::Up);
    }
}

/// Congestion.
impl Machine {
    /// HandleInflightTooHigh: data that left with so much `inflight` met too many losses. That is
    /// `None` if the app was the limit.
    pub fn on_too_high(
        &mut self,
        model: &mut Model,
        inflight: Option<u64>,
        window: &Window,
        now: Instant,
    ) {
        if !core::mem::take(&mut self.is_bw_probe_sample) {
            return;
        }
        self.prev_probe_too_high = true;
        if let Some(inflight) = inflight {
            model.on_probe_too_high(inflight, window);
        }
        if self.state == State::Up {
            self.undo_state = Some(State::Up);
            self.start_down(model, now);
        }
    }

    /// An ECN mark ends any acceleration, and cuts the flight until the next probe.
    pub fn on_mark(&mut self, model: &mut Model, flight: u64, window: &Window, now: Instant) {
        // A flight that the app kept small says nothing of what the path takes.
        let flight: u64 = flight.max(model.bdp(window)).min(window.cwnd);
        self.on_too_high(model, Some(flight), window, now);
        match self.state {
            State::Startup => self.start_drain(),
            State::Refill => self.start_down(model, now),
            _ => {}
        }
        model.bounds.on_mark(flight);
    }

    pub fn on_recovery_start(&mut self) {
        self.undo_state = None;
    }

    /// Goes back to the search for bandwidth that the recovery ended.
    pub fn on_spurious_recovery(&mut self, model: &mut Model) {
        self.plateau = Plateau::default();
        let undone: Option<State> = self.undo_state.take();
        self.full_bw_reached &= undone != Some(State::Startup);
        match (undone, self.state) {
            (None, _) | (_, State::ProbeRtt) | (Some(State::Up), State::Up) => {}
            (Some(State::Up), _) => self.start_refill(model),
            (Some(_), _) => self.enter(State::Startup),
        }
    }
}

/// ProbeRTT.
impl Machine {
    pub fn start_probe_rtt(&mut self) {
        (self.probe_rtt_done_at, self.is_probe_stopping) = (Instant::NEVER, true);
        self.enter(State::ProbeRtt);
    }

    /// The flight is small enough. It must stay so for a set time, and for a round trip.
    pub fn on_probe_rtt_drained(&mut self, now: Instant) {
        if self.probe_rtt_done_at == Instant::NEVER {
            self.probe_rtt_done_at = now.after(PROBE_RTT_DURATION);
            self.enter(State::ProbeRtt);
        }
    }

    pub fn is_probe_rtt_done(&self, is_idle: bool, now: Instant) -> bool {
        self.state == State::ProbeRtt
            && now > self.probe_rtt_done_at
            && (is_idle || self.rounds_in_state > 0)
    }

    pub fn end_probe_rtt(&mut self, model: &mut Model, now: Instant) {
        model.min_rtt.on_probe_done(now);
        model.bounds.reset_shortterm();
        if self.full_bw_reached {
            self.start_down(model, now);
            self.state = State::Cruise;
        } else {
            self.enter(State::Startup);
        }
    }
}

fn is_held_by_longterm(model: &Model, context: &AckContext<'_>) -> bool {
    context.is_cwnd_limited && context.window.cwnd >= model.bounds.inflight_longterm()
}
