//! The round-trip time and the retransmission timeout (RFC 6298, RFC 8961).

use crate::tcp::peers::RoundTrip;
use crate::time::{ShortSpan, Span};

const INITIAL_RTO: Span = Span::seconds(1);
/// §5.7: the timeout to go on with when a lost SYN has spoilt the first measurement.
const RTO_AFTER_LOST_SYN: Span = Span::seconds(3);
const MAX_RTO: Span = Span::seconds(60);
/// G. On a steady path the variation falls to nothing, yet a peer may still delay its ACK.
const GRANULARITY: Span = Span::millis(50);

/// Times are in microseconds.
#[derive(Clone, Copy)]
pub(in crate::tcp) struct RttEstimator {
    /// Zero until there is an estimate.
    srtt: u32,
    rttvar: u32,
    /// Zero until there is a sample.
    min: u32,
    backoffs: u8,
    syn_was_lost: bool,
    rto_min: ShortSpan,
}

impl RttEstimator {
    pub fn new(rto_min: Span) -> Self {
        Self {
            srtt: 0,
            rttvar: 0,
            min: 0,
            backoffs: 0,
            syn_was_lost: false,
            rto_min: rto_min.into(),
        }
    }

    pub fn rto_min(&self) -> Span {
        self.rto_min.into()
    }

    pub fn srtt(&self) -> Option<Span> {
        (self.srtt != 0).then_some(span(self.srtt))
    }

    pub fn estimate(&self) -> Option<RoundTrip> {
        let rttvar: Span = span(self.rttvar);
        self.srtt().map(|srtt| RoundTrip { srtt, rttvar })
    }

    /// The shortest round trip seen.
    pub fn min(&self) -> Span {
        span(self.min)
    }

    /// Times the handshake by another connection's estimate.
    pub fn inherit(&mut self, known: RoundTrip) {
        (self.srtt, self.rttvar) = (micros(known.srtt), micros(known.rttvar));
    }

    /// §2.2, §2.3. By Karn's rule only a measurement ends the back-off.
    #[inline]
    pub fn sample(&mut self, rtt: Span) {
        let rtt: u32 = micros(rtt);
        if self.srtt == 0 {
            (self.srtt, self.rttvar) = (rtt, rtt / 2);
        } else {
            self.rttvar = (3 * self.rttvar + self.srtt.abs_diff(rtt)) / 4;
            self.srtt = (7 * self.srtt + rtt) / 8;
        }
        self.backoffs = 0;
    }

    /// Takes in an exact sample. The minimum drifts up to later ones, so that it follows a route
    /// that has grown longer, but slowly enough to outlast a queue.
    pub fn sample_min(&mut self, rtt: Span) {
        let rtt: u32 = micros(rtt);
        self.min = match self.min {
            0 => rtt,
            min => rtt.min(min + rtt.saturating_sub(min) / 8192),
        };
    }

    #[inline]
    pub fn rto(&self) -> Span {
        let base: Span = match self.srtt() {
            Some(srtt) => srtt + GRANULARITY.max(span(self.rttvar) * 4),
            None if self.syn_was_lost => RTO_AFTER_LOST_SYN,
            None => INITIAL_RTO,
        };
        match self.backoffs {
            0 => base.min(MAX_RTO).max(self.rto_min()),
            times => (base.max(self.rto_min()) * (1 << times)).min(MAX_RTO.max(self.rto_min())),
        }
    }

    pub fn is_backed_off(&self) -> bool {
        self.backoffs > 0
    }

    /// §5.5.
    pub fn back_off(&mut self) {
        self.backoffs = (self.backoffs + 1).min(16);
    }

    pub fn end_back_off(&mut self) {
        self.backoffs = 0;
    }

    /// Starts afresh from the handshake's `rtt`, if it could be measured. That is newer than any
    /// cached mean, so only a `cached` variation is of use: one sample cannot show a steady path.
    pub fn end_handshake(&mut self, cached: Option<RoundTrip>, rtt: Option<Span>) {
        *self = Self {
            syn_was_lost: self.is_backed_off(),
            ..Self::new(self.rto_min())
        };
        if let Some(rtt) = rtt {
            self.sample(rtt);
            self.sample_min(rtt);
        }
        if let Some(cached) = cached {
            self.rttvar = self.rttvar.min(micros(cached.rttvar));
        }
    }
}

fn span(micros: u32) -> Span {
    Span::micros(micros.into())
}

/// Never zero, and small enough for the sums above.
fn micros(time: Span) -> u32 {
    time.as_micros().clamp(1, 1 << 28) as u32
}
