//! BBR's model of the path: what it can carry, and the bounds that congestion has set.

use super::filters::{Aggregation, MaxFilter, MinRtt, Round};
use crate::tcp::congestion::algorithm::{Ack, MAX_WINDOW, Window};
use crate::tcp::congestion::rate::Rate;
use crate::tcp::congestion::sampler::Sample;
use crate::time::Span;

/// Beta: no bound falls below this share at once.
const BETA_PERCENT: u64 = 70;
/// What is left of the flight after an ECN mark: CUBIC's share with ABE (RFC 8511).
const MARK_PERCENT: u64 = 85;
/// The share of inflight_longterm that is left free for other flows.
const HEADROOM_PERCENT: u64 = 15;
const UNLIMITED: u64 = u64::MAX;

#[derive(Default)]
pub(super) struct Model {
    /// Its period is one cycle of ProbeBW.
    pub max_bw: MaxFilter<Rate>,
    pub min_rtt: MinRtt,
    pub aggregation: Aggregation,
    pub bounds: Bounds,
    latest: Latest,
}

#[derive(Clone, Copy)]
pub(super) struct Bounds {
    /// What losses since the last probe for bandwidth allow.
    bw_shortterm: Rate,
    inflight_shortterm: u64,
    /// The flight at which a probe lost too much.
    inflight_longterm: u64,
}

/// The signals of one round trip, which starts afresh at its first loss.
#[derive(Default)]
struct Latest {
    round: Round,
    bw: Rate,
    inflight: u64,
    losses: u8,
}

impl Default for Bounds {
    fn default() -> Self {
        Self {
            bw_shortterm: Rate::UNLIMITED,
            inflight_shortterm: UNLIMITED,
            inflight_longterm: UNLIMITED,
        }
    }
}

impl Bounds {
    pub fn inflight_shortterm(&self) -> u64 {
        self.inflight_shortterm
    }

    pub fn inflight_longterm(&self) -> u64 {
        self.inflight_longterm
    }

    pub fn inflight_with_headroom(&self, mss: u64) -> u64 {
        let headroom: u64 = self.inflight_longterm.min(MAX_WINDOW) * HEADROOM_PERCENT / 100;
        self.inflight_longterm.saturating_sub(headroom.max(mss))
    }

    pub fn raise_longterm(&mut self, inflight: u64) {
        self.inflight_longterm = self.inflight_longterm.max(inflight);
    }

    pub fn reset_shortterm(&mut self) {
        (self.bw_shortterm, self.inflight_shortterm) = (Rate::UNLIMITED, UNLIMITED);
    }

    pub fn on_mark(&mut self, flight: u64) {
        self.inflight_shortterm = self.inflight_shortterm.min(flight) * MARK_PERCENT / 100;
    }
}

/// Estimates.
impl Model {
    pub fn bw(&self) -> Rate {
        self.max_bw.get().min(self.bounds.bw_shortterm)
    }

    /// The bandwidth-delay product at `bw`.
    pub fn bdp_at(&self, bw: Rate, window: &Window) -> u64 {
        (self.min_rtt.get()).map_or(window.initial(), |rtt| bw.bytes_in(rtt).min(MAX_WINDOW))
    }

    pub fn bdp(&self, window: &Window) -> u64 {
        self.bdp_at(self.bw(), window)
    }

    pub fn target_inflight(&self, window: &Window) -> u64 {
        self.bdp(window).min(window.cwnd)
    }

    /// Zero until there is a sample.
    pub fn min_rtt_or_zero(&self) -> Span {
        self.min_rtt.get().unwrap_or_default()
    }
}

/// Signals.
impl Model {
    /// If `sample` ends a round trip, returns the number of losses in it.
    pub fn on_sample(&mut self, sample: &Sample, ack: &Ack, cwnd: u64) -> Option<u8> {
        if sample.rate >= self.max_bw.get() || !sample.is_app_limited {
            self.max_bw.update(sample.rate);
        }
        (self.aggregation).on_ack(ack.delivered, self.bw(), cwnd, ack.now);
        self.latest.bw = self.latest.bw.max(sample.rate);
        self.latest.inflight = self.latest.inflight.max(sample.delivered);
        (self.latest.round.advance(sample)).then(|| core::mem::take(&mut self.latest.losses))
    }

    /// AdvanceLatestDeliverySignals.
    pub fn restart_latest(&mut self, sample: &Sample) {
        (self.latest.bw, self.latest.inflight) = (sample.rate, sample.delivered);
    }

    /// ResetCongestionSignals.
    pub fn reset_latest(&mut self) {
        (self.latest.bw, self.latest.inflight, self.latest.losses) = (Rate::ZERO, 0, 0);
    }

    /// `delivered` is the connection's total.
    pub fn note_loss(&mut self, delivered: u64) {
        if self.latest.losses == 0 {
            self.latest.round.restart(delivered);
        }
        self.latest.losses = self.latest.losses.saturating_add(1);
    }

    /// A round trip had losses, so slow down towards what it delivered.
    pub fn lower_shortterm(&mut self, cwnd: u64) {
        let inflight: u64 = match self.bounds.inflight_shortterm {
            UNLIMITED => cwnd,
            inflight => inflight,
        };
        let bw: Rate = match self.bounds.bw_shortterm {
            Rate::UNLIMITED => self.max_bw.get(),
            bw => bw,
        };
        self.bounds.bw_shortterm = self.latest.bw.max(bw.percent(BETA_PERCENT));
        self.bounds.inflight_shortterm = self.latest.inflight.max(inflight * BETA_PERCENT / 100);
    }

    pub fn on_startup_too_high(&mut self, window: &Window) {
        self.bounds.inflight_longterm = self.bdp(window).max(self.latest.inflight);
    }

    pub fn on_probe_too_high(&mut self, inflight: u64, window: &Window) {
        self.bounds.inflight_longterm =
            inflight.max(self.target_inflight(window) * BETA_PERCENT / 100);
    }

    /// The losses since the bounds were `prior` were spurious.
    pub fn undo(&mut self, prior: &Bounds) {
        let bounds: &mut Bounds = &mut self.bounds;
        bounds.bw_shortterm = bounds.bw_shortterm.max(prior.bw_shortterm);
        bounds.inflight_shortterm = bounds.inflight_shortterm.max(prior.inflight_shortterm);
        bounds.raise_longterm(prior.inflight_longterm);
        self.latest.losses = 0;
    }
}
