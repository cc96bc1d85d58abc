//! Congestion control: how much may be in flight, and how fast it may leave.
//!
//! `algorithm` is the interface that each algorithm has. The [`Controller`] holds the chosen one,
//! and nothing outside this module can set cwnd or the pacing rate.

mod algorithm;
mod bbr;
mod cubic;
mod curve;
mod hystart;
mod loss_based;
mod newreno;
mod pacer;
mod prr;
mod rate;
mod sampler;

pub(super) use algorithm::{Ack, Departure, Loss, Signal};

use super::config::{Config, Congestion};
use super::counters::Counters;
use crate::time::{Instant, Span};
use algorithm::{Algorithm, Window};
use alloc::boxed::Box;
use bbr::Bbr;
use cubic::Cubic;
use loss_based::{ChosenCurve, LossBased};
use newreno::NewReno;
use pacer::{Pacer, Pacing};

pub(super) struct Controller {
    window: Window,
    algorithm: Chosen,
    pacer: Pacer,
}

enum Chosen {
    LossBased(LossBased),
    /// Boxed, so that other connections do not pay for its size.
    Bbr(Box<Bbr>),
}

/// Calls a method of the chosen [`Algorithm`]. Unlike a trait object, this can be inlined.
macro_rules! dispatch {
    ($chosen:expr, $method:ident($($argument:expr),*)) => {
        dispatch!($chosen, algorithm => algorithm.$method($($argument),*))
    };
    ($chosen:expr, $algorithm:ident => $body:expr) => {
        match $chosen {
            Chosen::LossBased($algorithm) => $body,
            Chosen::Bbr($algorithm) => $body,
        }
    };
}

impl Controller {
    /// `seed` should differ between connections.
    pub fn new(choice: Congestion, mss: u64, seed: u32, config: &Config) -> Self {
        let mut window = Window {
            cwnd: 0,
            ssthresh: u64::MAX,
            mss,
        };
        window.cwnd = window.initial();
        let loss_based = |curve: ChosenCurve| Chosen::LossBased(LossBased::new(curve, config));
        Self {
            algorithm: match choice {
                Congestion::Cubic => loss_based(ChosenCurve::Cubic(Cubic::new())),
                Congestion::NewReno => loss_based(ChosenCurve::NewReno(NewReno::default())),
                Congestion::Bbr => Chosen::Bbr(Box::new(Bbr::new(seed))),
            },
            window,
            pacer: Pacer::new(config.pacing || choice == Congestion::Bbr),
        }
    }

    pub fn cwnd(&self) -> u64 {
        self.window.cwnd
    }

    pub fn ssthresh(&self) -> Option<u64> {
        Some(self.window.ssthresh).filter(|&ssthresh| ssthresh != u64::MAX)
    }

    pub fn mss(&self) -> u64 {
        self.window.mss
    }

    /// A smaller segment keeps the window's number of segments, not of bytes (RFC 5681 §3.1).
    pub fn set_mss(&mut self, mss: u64) {
        if mss < self.window.mss {
            self.window.cwnd = self.window.cwnd * mss / self.window.mss;
        }
        self.window.mss = mss;
        self.window.cwnd = self.window.cwnd.max(mss);
    }

    /// When the pacer will let the next segment go, unless it does now.
    pub fn paced_until(&self, now: Instant) -> Option<Instant> {
        self.pacer.blocked_until(now)
    }

    /// The most to send in one frame that the device will segment.
    pub fn max_burst(&self, in_flight: u64, srtt: Option<Span>) -> u64 {
        let Some(srtt) = srtt.filter(|_| self.pacer.is_on) else {
            return u64::MAX;
        };
        let unpaced: u64 = dispatch!(&self.algorithm, unpaced_flight(&self.window));
        dispatch!(&self.algorithm, pacing(&self.window, srtt))
            .burst(self.window.mss)
            .max(unpaced.saturating_sub(in_flight))
    }

    /// The event is made after the dispatch, so that a field costs nothing where it is not read.
    #[inline(always)]
    pub fn on_send(&mut self, event: impl FnOnce() -> Departure) {
        dispatch!(&mut self.algorithm, algorithm => {
            let send: Departure = event();
            algorithm.on_send(&mut self.window, &send);
            let unpaced: u64 = algorithm.unpaced_flight(&self.window);
            if self.pacer.is_on && send.in_flight >= unpaced {
                let rate: Pacing = algorithm.pacing(&self.window, send.srtt);
                (self.pacer).on_sent(send.bytes.min(send.in_flight - unpaced), rate, send.now);
            }
        });
    }

    #[inline(always)]
    pub fn on_ack(&mut self, event: impl FnOnce() -> Ack, counters: &mut Counters) {
        dispatch!(
            &mut self.algorithm,
            on_ack(&mut self.window, &event(), counters)
        );
    }

    pub fn on_loss(&mut self, loss: &Loss, counters: &mut Counters) {
        dispatch!(
            &mut self.algorithm,
            on_loss(&mut self.window, loss, counters)
        );
    }

    #[inline(never)]
    pub fn on_congestion(&mut self, signal: Signal, flight_size: u64) {
        dispatch!(
            &mut self.algorithm,
            on_congestion(&mut self.window, signal, flight_size)
        );
    }

    /// RFC 3168 §6.1.2: a window of one segment can only slow down by waiting, until `rto_at`.
    pub fn on_mark(&mut self, flight_size: u64, rto_at: Instant, now: Instant) {
        if self.window.cwnd <= self.window.mss {
            self.pacer.hold_until(rto_at);
        }
        self.on_congestion(Signal::Mark { now }, flight_size);
    }

    pub fn on_recovery_end(&mut self) {
        dispatch!(&mut self.algorithm, on_recovery_end(&mut self.window));
    }

    pub fn on_spurious_recovery(&mut self) {
        dispatch!(&mut self.algorithm, on_spurious_recovery(&mut self.window));
    }

    pub fn on_idle_restart(&mut self) {
        dispatch!(&mut self.algorithm, on_idle_restart(&mut self.window));
    }

    /// The memory that [`trim`](Self::trim) frees.
    #[inline]
    pub fn footprint(&self) -> usize {
        dispatch!(&self.algorithm, footprint())
    }

    /// The memory that it holds for as long as it lives.
    #[inline]
    pub fn fixed_footprint(&self) -> usize {
        match self.algorithm {
            Chosen::LossBased(_) => 0,
            Chosen::Bbr(_) => size_of::<Bbr>(),
        }
    }

    pub fn trim(&mut self) {
        dispatch!(&mut self.algorithm, trim());
    }
}
