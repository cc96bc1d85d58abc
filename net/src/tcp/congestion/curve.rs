//! The part in which loss-based algorithms differ: how the window grows, and how far it falls.

use super::algorithm::Window;
use crate::tcp::ranges::Extent;
use crate::time::{Instant, Span};

pub(super) trait Curve {
    /// Opens the window, which is below `ssthresh`, for an acknowledgment.
    fn slow_start(&mut self, window: &mut Window, ack: &Growth);

    /// Opens the window, which has reached `ssthresh`, for an acknowledgment.
    fn avoid_congestion(&mut self, window: &mut Window, ack: &Growth);

    /// The window to come down to.
    fn back_off(&mut self, window: &Window, cause: BackOff, flight_size: u64) -> u64;
}

/// An acknowledgment that may open the window.
pub(super) struct Growth {
    /// The delivered bytes that count.
    pub bytes: u64,
    /// What is still outstanding.
    pub outstanding: Extent,
    pub rtt: Option<Span>,
    pub srtt: Span,
    pub is_paced: bool,
    pub now: Instant,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum BackOff {
    Loss,
    Timeout,
    /// An ECN mark, answered like a loss (RFC 3168).
    Mark,
    /// An ECN mark, taken as a sign of a short queue (ABE, RFC 8511).
    AbeMark,
}
