//! CUBIC (RFC 9438), in integers: the kernel may be built without floating point.

use super::algorithm::Window;
use super::curve::{BackOff, Curve, Growth};
use super::hystart::HyStart;
use crate::time::{Instant, Span};

/// β, the share of the window that is kept, in hundredths.
const BETA: u8 = 70;
/// RFC 8511 §3.1.
const BETA_ABE: u8 = 85;
/// 1/C in cubic milliseconds per segment, for C = 0.4 segments per cubic second.
const CUBE_PER_SEGMENT: u64 = 2_500_000_000;
/// W_est grows by less than a byte at a time, so it is kept with this many binary places.
const FRACTION: u32 = 16;

#[derive(Clone, Copy)]
pub(super) struct Cubic {
    /// W_max, where the curve levels off.
    w_max: u32,
    /// cwnd_prior, the window before the last reduction.
    cwnd_prior: u32,
    /// The β of the last reduction.
    beta: u8,
    stage: Stage,
}

#[derive(Clone, Copy)]
enum Stage {
    FirstSlowStart(HyStart),
    Reduced,
    Avoiding(Epoch),
}

/// One stretch of congestion avoidance.
#[derive(Clone, Copy)]
// Without padding, as every TCB has room for one.
#[repr(Rust, packed(4))]
struct Epoch {
    /// K, the time that the curve takes to reach W_max.
    k_millis: u32,
    /// t, which leaves out the times when the sender had nothing to send (§4.2).
    elapsed: Span,
    updated_at: Instant,
    /// W_est, the window that Reno would have.
    w_est: u64,
}

impl Cubic {
    pub fn new() -> Self {
        Self {
            w_max: 0,
            cwnd_prior: 0,
            beta: BETA,
            stage: Stage::FirstSlowStart(HyStart::new()),
        }
    }

    fn begin_epoch(&mut self, window: &Window, now: Instant) -> Epoch {
        // Without a loss to aim at, the curve starts from its plateau (§4.8, §4.10).
        self.w_max = self.w_max.max(window.cwnd as u32);
        let shortfall = u64::from(self.w_max) - window.cwnd;
        Epoch {
            k_millis: cube_root(shortfall * CUBE_PER_SEGMENT / window.mss),
            elapsed: Span::ZERO,
            updated_at: now,
            w_est: window.cwnd << FRACTION,
        }
    }

    /// W_cubic(t) = C(t − K)³ + W_max.
    fn w_cubic(&self, epoch: &Epoch, t: Span, mss: u64) -> u64 {
        const MAX_MILLIS: u64 = 500_000;
        let (t, k): (u64, u64) = (t.as_micros() / 1000, epoch.k_millis.into());
        let cube: u64 = t.abs_diff(k).min(MAX_MILLIS).pow(3);
        let distance: u64 = cube / 1000 * mss / (CUBE_PER_SEGMENT / 1000);
        if t < k {
            u64::from(self.w_max).saturating_sub(distance)
        } else {
            u64::from(self.w_max) + distance
        }
    }

    /// §4.3: α = 3(1 − β)/(1 + β) segments a round trip matches Reno's average rate.
    fn reno_growth(&self, epoch: &Epoch, window: &Window, bytes: u64) -> u64 {
        let one_segment: u64 = ((bytes * window.mss) << FRACTION) / window.cwnd;
        if epoch.w_est >> FRACTION >= self.cwnd_prior.into() {
            return one_segment;
        }
        let beta: u64 = self.beta.into();
        one_segment * 3 * (100 - beta) / (100 + beta)
    }
}

impl Curve for Cubic {
    fn slow_start(&mut self, window: &mut Window, ack: &Growth) {
        // RFC 9406 §4.3: without pacing, a stretch ACK must not release a large burst.
        let bytes: u64 = if ack.is_paced {
            ack.bytes
        } else {
            ack.bytes.min(8 * window.mss)
        };
        let Stage::FirstSlowStart(hystart) = &mut self.stage else {
            self.stage = Stage::Reduced;
            window.cwnd += bytes;
            return;
        };
        match hystart.growth(bytes, ack) {
            Some(growth) => window.cwnd += growth,
            None => window.ssthresh = window.cwnd,
        }
    }

    fn avoid_congestion(&mut self, window: &mut Window, ack: &Growth) {
        let mut epoch: Epoch = match self.stage {
            Stage::Avoiding(epoch) => epoch,
            _ => self.begin_epoch(window, ack.now),
        };
        // Acknowledgments come at least once a round trip unless the sender is idle.
        epoch.elapsed = epoch.elapsed + ack.now.since(epoch.updated_at).min(ack.srtt * 2);
        epoch.updated_at = ack.now;
        let (cwnd, bytes): (u64, u64) = (window.cwnd, ack.bytes.min(window.cwnd));
        epoch.w_est += self.reno_growth(&epoch, window, bytes);

        let w_est: u64 = epoch.w_est >> FRACTION;
        if self.w_cubic(&epoch, epoch.elapsed, window.mss) < w_est {
            window.cwnd = cwnd.max(w_est);
        } else {
            // §4.4, §4.5: cover the way to where the curve will be in a round trip.
            let target: u64 = self.w_cubic(&epoch, epoch.elapsed + ack.srtt, window.mss);
            window.cwnd += (target.clamp(cwnd, cwnd * 3 / 2) - cwnd) * bytes / cwnd;
        }
        self.stage = Stage::Avoiding(epoch);
    }

    /// §4.6 lets this start from `cwnd`, because an unused window does not grow.
    fn back_off(&mut self, window: &Window, cause: BackOff, _flight_size: u64) -> u64 {
        self.beta = if cause == BackOff::AbeMark {
            BETA_ABE
        } else {
            BETA
        };
        let (cwnd, beta): (u64, u64) = (window.cwnd, self.beta.into());
        self.w_max = match cause {
            BackOff::Timeout => 0,
            // §4.7: fast convergence, for a flow whose share is falling.
            _ if cwnd < self.w_max.into() => (cwnd * (100 + beta) / 200) as u32,
            _ => cwnd as u32,
        };
        self.cwnd_prior = cwnd as u32;
        self.stage = Stage::Reduced;
        cwnd * beta / 100
    }
}

/// The largest number whose cube is at most `value`.
fn cube_root(value: u64) -> u32 {
    (0..22).rev().fold(0, |root: u32, bit: u32| {
        let larger: u32 = root + (1 << bit);
        let fits: bool = u64::from(larger)
            .checked_pow(3)
            .is_some_and(|cube| cube <= value);
        if fits { larger } else { root }
    })
}
