//! The estimators that turn noisy samples into BBR's model.

use crate::tcp::congestion::rate::Rate;
use crate::tcp::congestion::sampler::Sample;
use crate::time::{Instant, Span};

/// ProbeRTTInterval. Every flow must use the same, so that all drain the queue together.
const PROBE_RTT_INTERVAL: Span = Span::seconds(5);
/// MinRTTFilterLen.
const MIN_RTT_LIFETIME: Span = Span::seconds(10);
/// Half of ExtraAckedFilterLen.
const AGGREGATION_ROUNDS: u8 = 5;
/// The rounds without growth that show the path to be full.
const PLATEAU_ROUNDS: u8 = 3;
const GROWTH_PERCENT: u64 = 125;

/// Packet-timed round trips: one ends when data that was sent during it is delivered.
#[derive(Default)]
pub(super) struct Round {
    next_round_delivered: u64,
}

impl Round {
    /// `delivered` is the connection's total.
    pub fn restart(&mut self, delivered: u64) {
        self.next_round_delivered = delivered;
    }

    /// Returns whether `sample` starts a new round.
    pub fn advance(&mut self, sample: &Sample) -> bool {
        let is_over = sample.prior_delivered >= self.next_round_delivered;
        if is_over {
            self.restart(sample.prior_delivered + sample.delivered);
        }
        is_over
    }
}

/// The greatest value of this period and the one before.
#[derive(Default)]
pub(super) struct MaxFilter<T> {
    current: T,
    previous: T,
}

impl<T: Copy + Default + Ord> MaxFilter<T> {
    pub fn get(&self) -> T {
        self.current.max(self.previous)
    }

    pub fn update(&mut self, value: T) {
        self.current = self.current.max(value);
    }

    /// Starts a new period, unless this one has had no value.
    pub fn advance(&mut self) {
        if self.current != T::default() {
            self.previous = core::mem::take(&mut self.current);
        }
    }
}

#[derive(Clone, Copy)]
struct RttSample {
    rtt: Span,
    at: Instant,
}

/// The round trip without a queue.
#[derive(Default)]
pub(super) struct MinRtt {
    /// min_rtt, and probe_rtt_min_delay, which expires sooner.
    samples: Option<(RttSample, RttSample)>,
}

impl MinRtt {
    pub fn get(&self) -> Option<Span> {
        self.samples.map(|(min, _)| min.rtt)
    }

    /// Returns whether ProbeRTT is due.
    pub fn update(&mut self, rtt: Option<Span>, now: Instant) -> bool {
        let sample: Option<RttSample> = rtt.map(|rtt| RttSample { rtt, at: now });
        let Some((min, recent)) = &mut self.samples else {
            self.samples = sample.zip(sample);
            return false;
        };
        let is_expired = now.since(recent.at) > PROBE_RTT_INTERVAL;
        if let Some(sample) = sample.filter(|sample| sample.rtt < recent.rtt || is_expired) {
            *recent = sample;
        }
        if recent.rtt < min.rtt || now.since(min.at) > MIN_RTT_LIFETIME {
            *min = *recent;
        }
        is_expired
    }

    pub fn on_probe_done(&mut self, now: Instant) {
        if let Some((_, recent)) = &mut self.samples {
            recent.at = now;
        }
    }
}

/// extra_acked: how far ACKs that come in bursts have run ahead of the bandwidth.
#[derive(Default)]
pub(super) struct Aggregation {
    interval_start: Instant,
    delivered: u64,
    filter: MaxFilter<u64>,
    rounds: u8,
}

impl Aggregation {
    pub fn extra_acked(&self) -> u64 {
        self.filter.get()
    }

    pub fn restart(&mut self, now: Instant) {
        (self.interval_start, self.delivered) = (now, 0);
    }

    /// In Startup the bandwidth lags, which looks like aggregation, so less is remembered.
    pub fn on_round(&mut self, is_startup: bool) {
        self.rounds += 1;
        if is_startup || self.rounds == AGGREGATION_ROUNDS {
            self.rounds = 0;
            self.filter.advance();
        }
    }

    pub fn on_ack(&mut self, delivered: u64, bw: Rate, cwnd: u64, now: Instant) {
        let mut expected: u64 = bw.bytes_in(now.since(self.interval_start));
        if self.delivered <= expected {
            self.restart(now);
            expected = 0;
        }
        self.delivered += delivered;
        self.filter.update((self.delivered - expected).min(cwnd));
    }
}

/// The "full pipe" estimator: the rate of delivery has stopped following the rate of sending.
#[derive(Default)]
pub(super) struct Plateau {
    full_bw: Rate,
    rounds: u8,
}

impl Plateau {
    pub fn above(full_bw: Rate) -> Self {
        Self { full_bw, rounds: 0 }
    }

    /// full_bw_now.
    pub fn is_reached(&self) -> bool {
        self.rounds >= PLATEAU_ROUNDS
    }

    pub fn on_round(&mut self, sample: &Sample) {
        if self.is_reached() || sample.is_app_limited {
            return;
        }
        if sample.rate >= self.full_bw.percent(GROWTH_PERCENT) {
            *self = Self::above(sample.rate);
        } else {
            self.rounds += 1;
        }
    }
}
