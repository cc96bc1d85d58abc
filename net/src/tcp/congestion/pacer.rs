//! Spreads a window over the round trip, so that it does not hit a queue all at once.

use super::Controller;
use crate::time::{Instant, Span};

/// Sending may run this far ahead of the schedule, which saves a timer for every packet.
const SLACK: Span = Span::micros(500);
/// One burst for the device to segment holds this much sending time.
const BURST: Span = Span::millis(1);

#[derive(Default)]
pub(in crate::tcp) struct Pacer {
    next_at: Instant,
}

impl Pacer {
    pub fn next_at(&self) -> Instant {
        self.next_at
    }

    pub fn is_ready(&self, now: Instant) -> bool {
        self.next_at <= now.after(SLACK)
    }

    pub fn hold_until(&mut self, moment: Instant) {
        self.next_at = moment;
    }

    pub fn on_sent(&mut self, bytes: u64, controller: &Controller, srtt: Span, now: Instant) {
        let interval: Span = srtt * bytes / per_round_trip(controller);
        self.next_at = self.next_at.max(now).after(interval);
    }

    /// The most bytes to hand to the device at once.
    pub fn burst(controller: &Controller, srtt: Span) -> u64 {
        let bytes: u64 = per_round_trip(controller) * BURST.as_micros() / srtt.as_micros().max(1);
        bytes.max(2 * controller.mss())
    }
}

/// The rate runs ahead of the window, or it would keep the window from growing.
fn per_round_trip(controller: &Controller) -> u64 {
    let cwnd: u64 = controller.cwnd().max(controller.mss());
    if controller.is_in_slow_start() {
        2 * cwnd
    } else {
        cwnd * 5 / 4
    }
}
