//! Rate limits: a queue that drops at its tail or runs CoDel (RFC 8289), and a token bucket.
//!
//! Times are in seconds. The queue is first in, first out, so a frame's wait is known on arrival.

use crate::packet::{Datagram, Ecn, Mac};
use eyot_net::Instant;
use std::time::Duration;

const CODEL_TARGET: f64 = 0.005;
const CODEL_INTERVAL: f64 = 0.1;

/// How a queue signals congestion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Discipline {
    /// Drops what does not fit.
    TailDrop,
    /// Also signals a standing queue: by marking frames that can take it, and dropping others.
    CoDel,
}

/// A queue in front of a link of fixed rate.
pub struct Bottleneck {
    bytes_per_second: f64,
    longest_wait: f64,
    codel: Option<CoDel>,
    free_at: f64,
    total_wait: f64,
    frames: u64,
}

impl Bottleneck {
    /// `queue` is the time that the link takes to empty a full queue.
    pub fn new(bits_per_second: f64, queue: Duration, discipline: Discipline) -> Self {
        Self {
            bytes_per_second: bits_per_second / 8.0,
            longest_wait: queue.as_secs_f64(),
            codel: (discipline == Discipline::CoDel).then(CoDel::default),
            free_at: 0.0,
            total_wait: 0.0,
            frames: 0,
        }
    }

    /// The mean wait in the queue since the last call.
    pub fn take_mean_wait(&mut self) -> Duration {
        let mean: f64 = self.total_wait / self.frames.max(1) as f64;
        (self.total_wait, self.frames) = (0.0, 0);
        Duration::from_secs_f64(mean)
    }

    /// When the frame has left, unless it is dropped.
    pub(super) fn pass(&mut self, frame: &mut Vec<u8>, now: Instant) -> Option<Instant> {
        let start: f64 = self.free_at.max(seconds(now));
        let wait: f64 = start - seconds(now);
        if wait > self.longest_wait {
            return None;
        }
        if self
            .codel
            .as_mut()
            .is_some_and(|codel| codel.signals(wait, start))
        {
            mark(frame)?;
        }
        self.total_wait += wait;
        self.frames += 1;
        self.free_at = start + frame.len() as f64 / self.bytes_per_second;
        Some(Instant::ZERO + Duration::from_secs_f64(self.free_at))
    }
}

#[derive(Default)]
struct CoDel {
    /// When the wait will have been above the target for a whole interval.
    patient_until: Option<f64>,
    is_signalling: bool,
    next_signal: f64,
    count: u32,
    count_at_start: u32,
}

impl CoDel {
    fn signals(&mut self, wait: f64, now: f64) -> bool {
        if wait < CODEL_TARGET {
            (self.patient_until, self.is_signalling) = (None, false);
            return false;
        }
        if now < *self.patient_until.get_or_insert(now + CODEL_INTERVAL)
            || (self.is_signalling && now < self.next_signal)
        {
            return false;
        }
        if self.is_signalling {
            self.count += 1;
        } else {
            // A queue that returns quickly needs about the rate of signals that it needed last.
            let is_recent = now - self.next_signal < 16.0 * CODEL_INTERVAL;
            self.count = if is_recent {
                (self.count - self.count_at_start).max(1)
            } else {
                1
            };
            (self.count_at_start, self.is_signalling, self.next_signal) = (self.count, true, now);
        }
        self.next_signal += CODEL_INTERVAL / f64::from(self.count).sqrt();
        true
    }
}

/// Sets CE. Returns `None` if the frame is not ECN-capable.
fn mark(frame: &mut Vec<u8>) -> Option<()> {
    let mut datagram =
        Datagram::parse(frame).filter(|datagram| datagram.header.ecn != Ecn::NotEct)?;
    datagram.header.ecn = Ecn::Ce;
    *frame = datagram.to_frame(
        Mac::try_from(&frame[6..12]).ok()?,
        Mac::try_from(&frame[..6]).ok()?,
    );
    Some(())
}

/// A token bucket with no queue.
pub struct Policer {
    bytes_per_second: f64,
    burst: f64,
    tokens: f64,
    filled_at: f64,
}

impl Policer {
    /// `burst` is the size of the bucket in bytes.
    pub fn new(bits_per_second: f64, burst: usize) -> Self {
        Self {
            bytes_per_second: bits_per_second / 8.0,
            burst: burst as f64,
            tokens: burst as f64,
            filled_at: 0.0,
        }
    }

    pub(super) fn admits(&mut self, length: usize, now: Instant) -> bool {
        let earned: f64 = (seconds(now) - self.filled_at) * self.bytes_per_second;
        (self.tokens, self.filled_at) = (self.burst.min(self.tokens + earned), seconds(now));
        let is_paid = self.tokens >= length as f64;
        if is_paid {
            self.tokens -= length as f64;
        }
        is_paid
    }
}

fn seconds(moment: Instant) -> f64 {
    moment.as_micros() as f64 / 1e6
}
