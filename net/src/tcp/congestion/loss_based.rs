//! What CUBIC and NewReno share (RFC 5681): slow start, then one reduction for each sign of
//! congestion.

use super::algorithm::{Ack, Algorithm, Departure, Loss, MAX_WINDOW, Signal, Window};
use super::cubic::Cubic;
use super::curve::{BackOff, Curve, Growth};
use super::newreno::NewReno;
use super::pacer::Pacing;
use super::prr::Prr;
use crate::tcp::config::Config;
use crate::tcp::counters::Counters;
use crate::tcp::position::Position;
use crate::time::Span;
use alloc::boxed::Box;

pub(super) struct LossBased {
    curve: ChosenCurve,
    /// ACKs before this are for data that was sent while cwnd was the limit.
    cwnd_limited_until: Position,
    reduction: Option<Box<Reduction>>,
    is_paced: bool,
    uses_abe: bool,
}

#[derive(Clone, Copy)]
pub(super) enum ChosenCurve {
    Cubic(Cubic),
    NewReno(NewReno),
}

/// The latest reduction. It outlives its recovery, which may yet prove spurious.
struct Reduction {
    phase: Phase,
    prior_window: Window,
    prior_curve: ChosenCurve,
}

enum Phase {
    /// After an ECN mark or a repaired loss, cwnd rests for a round trip.
    Resting,
    FastRecovery(Prr),
    /// Slow start from one segment.
    TimedOut,
    /// The current ACK has ended the recovery and set cwnd, so it does not raise cwnd too.
    Ending,
    Over,
}

impl ChosenCurve {
    fn get(&mut self) -> &mut dyn Curve {
        match self {
            Self::Cubic(cubic) => cubic,
            Self::NewReno(newreno) => newreno,
        }
    }
}

impl LossBased {
    pub fn new(curve: ChosenCurve, config: &Config) -> Self {
        Self {
            curve,
            cwnd_limited_until: Position::SYN,
            reduction: None,
            is_paced: config.pacing,
            uses_abe: config.abe,
        }
    }

    fn phase(&self) -> &Phase {
        (self.reduction.as_ref()).map_or(&Phase::Over, |reduction| &reduction.phase)
    }

    fn set_phase(&mut self, phase: Phase) {
        if let Some(reduction) = &mut self.reduction {
            reduction.phase = phase;
        }
    }

    fn prr(&mut self) -> Option<&mut Prr> {
        match &mut self.reduction.as_mut()?.phase {
            Phase::FastRecovery(prr) => Some(prr),
            _ => None,
        }
    }

    /// A window that was not in use has not been tested, so it does not grow (RFC 7661 §4.4).
    fn was_cwnd_limited(&self, ack: &Ack) -> bool {
        ack.prior_una < self.cwnd_limited_until
    }

    #[inline]
    fn grow(&mut self, window: &mut Window, bytes: u64, ack: &Ack) {
        if !ack.has_advanced() || ack.is_marked || !self.was_cwnd_limited(ack) {
            return;
        }
        let growth = Growth {
            bytes,
            outstanding: ack.outstanding.clone(),
            rtt: ack.rtt,
            srtt: ack.srtt,
            is_paced: self.is_paced,
            now: ack.now,
        };
        if window.is_in_slow_start() {
            self.curve.get().slow_start(window, &growth);
            window.cwnd = window.cwnd.min(window.ssthresh);
        } else {
            self.curve.get().avoid_congestion(window, &growth);
        }
        window.cwnd = window.cwnd.min(MAX_WINDOW);
    }

    fn apply_prr(&mut self, window: &mut Window, delivered: u64, is_progress: bool, pipe: u64) {
        if let Some(prr) = self.prr() {
            window.cwnd =
                pipe + prr.allowance(delivered, is_progress, pipe, window.ssthresh, window.mss);
        }
    }

    /// Starts `phase`, from the window that the phase before it was heading for.
    fn enter(&mut self, window: &mut Window, phase: Phase) {
        match (self.phase(), &phase) {
            (Phase::Ending | Phase::Over, _) => {
                self.reduction = Some(Box::new(Reduction {
                    phase: Phase::Over,
                    prior_window: *window,
                    prior_curve: self.curve,
                }));
            }
            // The loss takes the place of the earlier reduction for the same window.
            (Phase::Resting, Phase::FastRecovery(_)) => self.restore(window),
            (Phase::FastRecovery(_), _) => window.cwnd = window.ssthresh,
            (Phase::Resting | Phase::TimedOut, _) => {}
        }
        self.set_phase(phase);
    }

    /// Lowers the threshold, and the window with it.
    fn reduce(&mut self, window: &mut Window, cause: BackOff, flight_size: u64) {
        let target: u64 = self.curve.get().back_off(window, cause, flight_size);
        window.ssthresh = target.max(2 * window.mss);
        window.cwnd = match cause {
            BackOff::Loss => window.ssthresh,
            BackOff::Timeout => window.mss,
            BackOff::Mark | BackOff::AbeMark => target.max(window.mss),
        };
    }

    fn restore(&mut self, window: &mut Window) {
        if let Some(reduction) = &self.reduction {
            self.curve = reduction.prior_curve;
            window.cwnd = window.cwnd.max(reduction.prior_window.cwnd);
            window.ssthresh = window.ssthresh.max(reduction.prior_window.ssthresh);
        }
    }
}

impl Algorithm for LossBased {
    /// In slow start half a window counts as cwnd-limited, as it doubles within the round trip.
    #[inline]
    fn on_send(&mut self, window: &mut Window, send: &Departure) {
        if send.in_flight + window.mss > window.cwnd
            || (window.is_in_slow_start() && 2 * send.in_flight > window.cwnd)
        {
            self.cwnd_limited_until = send.next;
        }
        if let Some(prr) = self.prr() {
            prr.on_sent(send.bytes);
        }
    }

    #[inline]
    fn on_ack(&mut self, window: &mut Window, ack: &Ack, _: &mut Counters) {
        let bytes: u64 = match self.phase() {
            // After a timeout, an ACK may cover much that arrived long ago (RFC 3465 §2.3).
            Phase::TimedOut if !ack.has_sack => ack.delivered.min(window.mss),
            Phase::Over | Phase::TimedOut => ack.delivered,
            Phase::FastRecovery(_) => {
                let is_progress = ack.has_advanced() && ack.lost == 0;
                return self.apply_prr(window, ack.delivered, is_progress, ack.in_flight);
            }
            Phase::Ending => return self.set_phase(Phase::Over),
            Phase::Resting => return,
        };
        self.grow(window, bytes, ack);
    }

    /// A timer may have found the loss, and then no ACK follows to run PRR.
    fn on_loss(&mut self, window: &mut Window, loss: &Loss, _: &mut Counters) {
        self.apply_prr(window, 0, false, loss.in_flight);
    }

    fn on_congestion(&mut self, window: &mut Window, signal: Signal, flight_size: u64) {
        let (phase, cause): (Phase, BackOff) = match signal {
            Signal::Loss { recover_fs } => {
                (Phase::FastRecovery(Prr::new(recover_fs)), BackOff::Loss)
            }
            Signal::Timeout => (Phase::TimedOut, BackOff::Timeout),
            Signal::Mark { .. } if self.uses_abe && !window.is_in_slow_start() => {
                (Phase::Resting, BackOff::AbeMark)
            }
            Signal::Mark { .. } => (Phase::Resting, BackOff::Mark),
            Signal::RepairedLoss => (Phase::Resting, BackOff::Loss),
            // RFC 5681 §3.1: the threshold falls at a segment's first timeout, and not again.
            Signal::RepeatedTimeout => return window.cwnd = window.mss,
        };
        self.enter(window, phase);
        self.reduce(window, cause, flight_size);
    }

    fn on_recovery_end(&mut self, window: &mut Window) {
        if self.prr().is_some() {
            window.cwnd = window.ssthresh;
        }
        self.set_phase(match self.phase() {
            Phase::TimedOut => Phase::Over,
            _ => Phase::Ending,
        });
    }

    fn on_spurious_recovery(&mut self, window: &mut Window) {
        self.restore(window);
        self.set_phase(Phase::Ending);
    }

    /// RFC 5681 §4.1: the window is stale, but slow start may return to near it.
    fn on_idle_restart(&mut self, window: &mut Window) {
        window.ssthresh = window.ssthresh.max(window.cwnd * 3 / 4);
        window.cwnd = window.cwnd.min(window.initial());
    }

    /// Any path is expected to take a burst of one initial window.
    #[inline]
    fn unpaced_flight(&self, window: &Window) -> u64 {
        window.initial()
    }

    /// The rate runs ahead of the window, or it would keep the window from growing.
    fn pacing(&self, window: &Window, srtt: Span) -> Pacing {
        let cwnd: u64 = window.cwnd.max(window.mss);
        let bytes: u64 = if window.is_in_slow_start() {
            2 * cwnd
        } else {
            cwnd * 5 / 4
        };
        Pacing {
            bytes,
            per: srtt,
            is_exact: false,
        }
    }

    #[inline]
    fn footprint(&self) -> usize {
        usize::from(self.reduction.is_some()) * size_of::<Reduction>()
    }

    fn trim(&mut self) {
        self.reduction = None;
    }
}
