//! Congestion control (RFC 5681): how much may be in flight, and how fast it may leave.

mod cubic;
mod hystart;
mod newreno;
mod pacer;

pub(super) use pacer::Pacer;

use super::Congestion;
use super::position::Position;
use super::ranges::Extent;
use crate::time::{Instant, Span};
use cubic::Cubic;
use newreno::NewReno;

/// Keeps the arithmetic in range. No buffer is as large.
const LARGEST_WINDOW: u64 = 1 << 30;

/// What an algorithm must decide. Everything else is common to all of them.
trait Algorithm {
    /// Opens the window, which is below `ssthresh`, for an acknowledgment.
    fn slow_start(&mut self, window: &mut Window, ack: &Growth);

    /// Opens the window, which has reached `ssthresh`, for an acknowledgment.
    fn avoid_congestion(&mut self, window: &mut Window, ack: &Growth);

    /// The window to come down to, given the data that is `outstanding`.
    fn back_off(&mut self, window: &Window, signal: Signal, outstanding: u64) -> u64;
}

/// An acknowledgment that may open the window.
pub(super) struct Growth {
    /// The bytes that it newly delivered.
    pub bytes: u64,
    /// What is still outstanding.
    pub outstanding: Extent,
    pub rtt: Option<Span>,
    pub srtt: Span,
    pub is_paced: bool,
    pub now: Instant,
}

/// A sign of congestion.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Signal {
    Loss,
    Timeout,
    /// An ECN mark, answered like a loss (RFC 3168).
    Mark,
    /// An ECN mark, taken as a sign of a short queue (RFC 8511).
    GentleMark,
}

#[derive(Clone, Copy)]
struct Window {
    cwnd: u64,
    ssthresh: u64,
    mss: u64,
}

#[derive(Clone, Copy)]
enum Chosen {
    Cubic(Cubic),
    NewReno(NewReno),
}

#[derive(Clone, Copy)]
pub(super) struct Controller {
    window: Window,
    algorithm: Chosen,
    /// Acknowledgments before this are for data that was sent while the window was in full use.
    limited_until: Position,
}

impl Controller {
    pub fn new(algorithm: Congestion, mss: u64) -> Self {
        Self {
            window: Window {
                cwnd: initial_window(mss),
                ssthresh: u64::MAX,
                mss,
            },
            algorithm: match algorithm {
                Congestion::Cubic => Chosen::Cubic(Cubic::new()),
                Congestion::NewReno => Chosen::NewReno(NewReno::default()),
            },
            limited_until: Position::SYN,
        }
    }

    pub fn cwnd(&self) -> u64 {
        self.window.cwnd
    }

    pub fn set_cwnd(&mut self, cwnd: u64) {
        self.window.cwnd = cwnd;
    }

    pub fn ssthresh(&self) -> Option<u64> {
        Some(self.window.ssthresh).filter(|&ssthresh| ssthresh != u64::MAX)
    }

    /// Takes over a threshold that other connections found, unless it would cut the first flight.
    pub fn inherit_ssthresh(&mut self, ssthresh: u64) {
        self.window.ssthresh = ssthresh.max(self.initial_window());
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

    pub fn initial_window(&self) -> u64 {
        initial_window(self.window.mss)
    }

    pub fn is_in_slow_start(&self) -> bool {
        self.window.cwnd < self.window.ssthresh
    }

    /// Notes whether the window, rather than the user or the peer, is what holds the sender back.
    /// In slow start half a window is enough, as it doubles within the round trip.
    pub fn on_sent(&mut self, in_flight: u64, next: Position) {
        let Window { cwnd, mss, .. } = self.window;
        if in_flight + mss > cwnd || (self.is_in_slow_start() && 2 * in_flight > cwnd) {
            self.limited_until = next;
        }
    }

    /// A window that was not in use has not been tested, so it does not grow (RFC 7661 §4.4).
    pub fn has_earned_growth(&self, prior_una: Position) -> bool {
        prior_una < self.limited_until
    }

    pub fn grow(&mut self, ack: &Growth) {
        let is_in_slow_start: bool = self.is_in_slow_start();
        let algorithm: &mut dyn Algorithm = self.algorithm.get();
        if is_in_slow_start {
            algorithm.slow_start(&mut self.window, ack);
            self.window.cwnd = self.window.cwnd.min(self.window.ssthresh);
        } else {
            algorithm.avoid_congestion(&mut self.window, ack);
        }
        self.window.cwnd = self.window.cwnd.min(LARGEST_WINDOW);
    }

    /// Lowers the threshold, and the window with it.
    pub fn reduce(&mut self, signal: Signal, outstanding: u64) {
        let target: u64 = self
            .algorithm
            .get()
            .back_off(&self.window, signal, outstanding);
        let mss: u64 = self.window.mss;
        self.window.ssthresh = target.max(2 * mss);
        self.window.cwnd = match signal {
            Signal::Loss => self.window.ssthresh,
            Signal::Timeout => mss,
            Signal::Mark | Signal::GentleMark => target.max(mss),
        };
    }

    /// Goes back to the state before a reduction that proved needless.
    pub fn restore(&mut self, before: &Self) {
        self.algorithm = before.algorithm;
        self.window.cwnd = self.window.cwnd.max(before.window.cwnd);
        self.window.ssthresh = self.window.ssthresh.max(before.window.ssthresh);
    }

    /// RFC 5681 §4.1: after a silence the window is stale, but slow start may return to near it.
    pub fn restart_after_idle(&mut self) {
        self.window.ssthresh = self.window.ssthresh.max(self.window.cwnd * 3 / 4);
        self.window.cwnd = self.window.cwnd.min(self.initial_window());
    }
}

impl Chosen {
    fn get(&mut self) -> &mut dyn Algorithm {
        match self {
            Self::Cubic(cubic) => cubic,
            Self::NewReno(newreno) => newreno,
        }
    }
}

/// RFC 6928: ten segments, or fewer if they are jumbo.
fn initial_window(mss: u64) -> u64 {
    (10 * mss).min((2 * mss).max(14_600))
}
