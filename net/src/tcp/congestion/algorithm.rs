//! What a congestion control algorithm is told, and what it decides.

use super::pacer::Pacing;
use crate::tcp::counters::Counters;
use crate::tcp::position::Position;
use crate::tcp::ranges::Extent;
use crate::time::{Instant, Span};

/// Keeps the arithmetic in range. No buffer is as large.
pub(super) const MAX_WINDOW: u64 = 1 << 30;

/// An algorithm sees each transmission, ACK and loss. It alone sets cwnd and the pacing rate.
///
/// For one ACK the order is: `on_spurious_recovery`, `on_recovery_end`, `on_congestion`, `on_loss`
/// (each if it applies), and last `on_ack`.
pub(super) trait Algorithm {
    fn on_send(&mut self, window: &mut Window, send: &Departure);

    fn on_ack(&mut self, window: &mut Window, ack: &Ack, counters: &mut Counters);

    fn on_loss(&mut self, window: &mut Window, loss: &Loss, counters: &mut Counters);

    /// Called at most once for each window of data, unless a retransmission is lost too.
    fn on_congestion(&mut self, window: &mut Window, signal: Signal, flight_size: u64);

    /// All that was outstanding at the last sign of congestion has been acknowledged.
    fn on_recovery_end(&mut self, window: &mut Window);

    /// The last recovery was spurious: nothing had been lost.
    fn on_spurious_recovery(&mut self, window: &mut Window);

    /// There is data to send again, after more than an RTO with none in flight.
    fn on_idle_restart(&mut self, window: &mut Window);

    /// The bytes that may be in flight before pacing begins.
    fn unpaced_flight(&self, window: &Window) -> u64;

    fn pacing(&self, window: &Window, srtt: Span) -> Pacing;

    /// The memory that [`trim`](Self::trim) frees.
    fn footprint(&self) -> usize;

    /// Nothing is outstanding, so it frees what it can.
    fn trim(&mut self);
}

/// In bytes.
#[derive(Clone, Copy)]
pub(super) struct Window {
    pub cwnd: u64,
    /// `u64::MAX` while there is none.
    pub ssthresh: u64,
    pub mss: u64,
}

impl Window {
    /// IW (RFC 6928): ten segments, or fewer if they are jumbo.
    pub fn initial(&self) -> u64 {
        (10 * self.mss).min((2 * self.mss).max(14_600))
    }

    pub fn is_in_slow_start(&self) -> bool {
        self.cwnd < self.ssthresh
    }
}

/// A transmission of data, new or not.
pub(in crate::tcp) struct Departure {
    pub bytes: u64,
    /// With this transmission.
    pub in_flight: u64,
    /// SND.NXT.
    pub next: Position,
    /// At least a segment more is waiting to be sent. If not, the app is the limit.
    pub has_backlog: bool,
    /// Zero if it is not known.
    pub srtt: Span,
    pub now: Instant,
}

/// An acknowledgment, after loss detection has seen it.
pub(in crate::tcp) struct Ack {
    /// The bytes that it newly delivered, cumulatively or by SACK.
    pub delivered: u64,
    /// Without SACK, `delivered` is an estimate.
    pub has_sack: bool,
    /// The bytes that it showed to be lost.
    pub lost: u64,
    /// It carries ECN-Echo.
    pub is_marked: bool,
    pub prior_una: Position,
    /// SND.UNA to SND.NXT.
    pub outstanding: Extent,
    pub in_flight: u64,
    /// When the newest of the data that it delivered was last sent.
    pub sent_at: Option<Instant>,
    /// The round trip of the newest data, if that was sent only once.
    pub rtt: Option<Span>,
    pub srtt: Span,
    pub now: Instant,
}

impl Ack {
    pub(super) fn has_advanced(&self) -> bool {
        self.outstanding.start > self.prior_una
    }
}

/// Data that has just been marked lost.
pub(in crate::tcp) struct Loss {
    pub bytes: u64,
    /// Without SACK, only one loss can be found in a round trip.
    pub has_sack: bool,
    /// When the oldest of it was last sent.
    pub sent_at: Option<Instant>,
    /// Without this data.
    pub in_flight: u64,
    pub now: Instant,
}

/// A sign of congestion.
#[derive(Clone, Copy)]
pub(in crate::tcp) enum Signal {
    /// Fast recovery begins, in which about `recover_fs` bytes will be delivered.
    Loss {
        recover_fs: u64,
    },
    /// A tail loss probe has already repaired the loss.
    RepairedLoss,
    /// An ECN mark.
    Mark {
        now: Instant,
    },
    Timeout,
    /// A further timeout of the same segment, or of the SYN.
    RepeatedTimeout,
}
