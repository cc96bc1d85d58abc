//! Delivery rate samples (draft-ietf-ccwg-bbr, "Delivery Rate Samples"), for any algorithm that
//! wants them: it holds a [`Sampler`], and shows it each transmission, ACK and loss.

use super::algorithm::{Ack, Departure, Loss};
use super::rate::Rate;
use crate::buffer::TryGrow;
use crate::time::{Instant, Span};
use alloc::collections::VecDeque;

#[derive(Default)]
pub(super) struct Sampler {
    /// One for each moment of sending, in order. Empty while nothing is outstanding.
    snapshots: VecDeque<Snapshot>,
    /// C.delivered and C.lost: bytes, since the connection began.
    delivered: u64,
    lost: u64,
    delivered_at: Instant,
    /// C.first_send_time: when the data that the latest ACK delivered was sent.
    first_sent_at: Instant,
    /// C.app_limited: what is sent until `delivered` passes this is application-limited.
    app_limited_until: u64,
    /// The latest transmission left more to send.
    has_backlog: bool,
    has_timed_out: bool,
}

/// The draft's per-packet state.
#[derive(Clone, Copy)]
struct Snapshot {
    sent_at: Instant,
    delivered: u64,
    lost: u64,
    delivered_at: Instant,
    first_sent_at: Instant,
    in_flight: u32,
    is_app_limited: bool,
}

/// What happened between the sending of some data and the ACK or timer that shows its delivery or loss.
pub(super) struct Sample {
    /// Zero if it cannot be told.
    pub rate: Rate,
    pub delivered: u64,
    pub lost: u64,
    /// What had been delivered in all when the data was sent.
    pub prior_delivered: u64,
    /// What was in flight then, with the data.
    pub tx_in_flight: u64,
    /// The app, and not the path, may have set the rate.
    pub is_app_limited: bool,
}

impl Sampler {
    pub fn delivered(&self) -> u64 {
        self.delivered
    }

    /// Whether the app has let the path run empty.
    pub fn is_idle(&self) -> bool {
        self.snapshots.is_empty() && !self.has_backlog
    }

    /// The samples of the next round trip will understate the path.
    pub fn mark_app_limited(&mut self, in_flight: u64) {
        self.app_limited_until = (self.delivered + in_flight).max(1);
    }

    /// If the timeout is spurious, the next ACK is for data far older than it seems, and a whole
    /// flight's ACKs follow at once. A sample that counted from the retransmission would be too high.
    pub fn on_timeout(&mut self) {
        self.has_timed_out = true;
    }

    pub fn on_send(&mut self, send: &Departure) {
        if !core::mem::replace(&mut self.has_backlog, send.has_backlog) {
            self.mark_app_limited(send.in_flight.saturating_sub(send.bytes));
        }
        if self.snapshots.is_empty() {
            (self.first_sent_at, self.delivered_at) = (send.now, send.now);
        }
        let snapshot = Snapshot {
            sent_at: send.now,
            delivered: self.delivered,
            lost: self.lost,
            delivered_at: self.delivered_at,
            first_sent_at: self.first_sent_at,
            in_flight: send.in_flight.try_into().unwrap_or(u32::MAX),
            is_app_limited: self.app_limited_until != 0,
        };
        // Data without a snapshot uses the one before, which only makes its sample longer.
        self.snapshots.pop_back_if(|last| last.sent_at == send.now);
        if self.snapshots.reserve_one() {
            self.snapshots.push_back(snapshot);
        }
    }

    /// Samples the newest data that `ack` delivered.
    pub fn on_ack(&mut self, ack: &Ack, min_rtt: Span) -> Option<Sample> {
        if ack.delivered > 0 {
            self.delivered += ack.delivered;
            self.delivered_at = ack.now;
        }
        if self.delivered > self.app_limited_until {
            self.app_limited_until = 0;
        }
        let sent_at: Instant = ack.sent_at?;
        if !core::mem::take(&mut self.has_timed_out) {
            self.first_sent_at = sent_at;
        }
        let snapshot: Option<Snapshot> = self.snapshot(sent_at);
        self.forget_before(sent_at, ack);
        let snapshot: Snapshot = snapshot?;
        let mut sample: Sample = self.since(&snapshot);
        // ACKs may come in a burst, but data cannot arrive faster than it was sent.
        let interval: Span =
            (sent_at.since(snapshot.first_sent_at)).max(ack.now.since(snapshot.delivered_at));
        // A shorter one took the ACK of an original for that of its retransmission.
        if interval >= min_rtt {
            sample.rate = Rate::new(sample.delivered, interval);
        }
        Some(sample)
    }

    /// Samples the oldest data of `loss`.
    pub fn on_loss(&mut self, loss: &Loss) -> Option<Sample> {
        self.lost += loss.bytes;
        Some(self.since(&self.snapshot(loss.sent_at?)?))
    }

    fn snapshot(&self, sent_at: Instant) -> Option<Snapshot> {
        let later: usize = (self.snapshots).partition_point(|other| other.sent_at <= sent_at);
        self.snapshots.get(later.checked_sub(1)?).copied()
    }

    fn since(&self, snapshot: &Snapshot) -> Sample {
        Sample {
            rate: Rate::ZERO,
            delivered: self.delivered - snapshot.delivered,
            lost: self.lost - snapshot.lost,
            prior_delivered: snapshot.delivered,
            tx_in_flight: snapshot.in_flight.into(),
            is_app_limited: snapshot.is_app_limited,
        }
    }

    /// Data that was overtaken may yet be marked lost, within RACK's longest reordering window.
    fn forget_before(&mut self, sent_at: Instant, ack: &Ack) {
        let outstanding: u64 = ack.outstanding.end - ack.outstanding.start;
        if outstanding == 0 {
            return self.snapshots.clear();
        }
        let margin: Span = ack.srtt * u64::from(ack.in_flight < outstanding);
        while (self.snapshots.get(1)).is_some_and(|next| next.sent_at.after(margin) <= sent_at) {
            self.snapshots.pop_front();
        }
    }

    pub fn footprint(&self) -> usize {
        self.snapshots.capacity() * size_of::<Snapshot>()
    }

    pub fn trim(&mut self) {
        self.snapshots = VecDeque::new();
    }
}
