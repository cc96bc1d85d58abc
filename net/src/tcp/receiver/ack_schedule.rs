//! When to acknowledge: delayed ACKs, dupacks and challenge ACKs (RFC 9293 §3.8.6.3, RFC 5681 §4.2).

use crate::tcp::position::Position;
use crate::time::{Instant, Span};

const DELAY: Span = Span::millis(40);
const MIN_FULL_SIZE: u16 = 536;
/// Enough dupacks from one batch of arrivals for a fast retransmit and its limited transmit.
const MAX_OWED: u8 = 16;
/// The first segments that are acknowledged at once, as a peer that uses Nagle waits for each.
const QUICK_ACKS: u8 = 16;
/// RFC 5961 §7. The limit is the connection's own: a shared one would leak (CVE-2016-5696).
const CHALLENGES_PER_PERIOD: u8 = 10;
const CHALLENGE_PERIOD_MILLIS: u32 = 5_000;

pub(in crate::tcp) struct AckSchedule {
    /// Last.ACK.sent (RFC 7323 §4.3).
    pub last_sent: Position,
    pub delayed_until: Instant,
    challenge_period_start: u32,
    /// What the peer's full segments seem to hold.
    full_size: u16,
    owed: u8,
    quick_acks: u8,
    challenges: u8,
}

impl AckSchedule {
    pub fn new() -> Self {
        Self {
            last_sent: Position::SYN,
            delayed_until: Instant::NEVER,
            challenge_period_start: 0,
            full_size: MIN_FULL_SIZE,
            owed: 0,
            quick_acks: QUICK_ACKS,
            challenges: 0,
        }
    }

    pub fn is_owed(&self) -> bool {
        self.owed > 0
    }

    pub fn full_size(&self) -> u64 {
        self.full_size.into()
    }

    /// Acknowledges at the next poll, once for all that has arrived by then (MUST-58, MUST-59).
    pub fn now(&mut self) {
        self.owed = self.owed.max(1);
        self.delayed_until = Instant::NEVER;
    }

    /// A sender without SACK counts dupacks, so these are not merged.
    pub fn dupack(&mut self, nxt: Position) {
        if self.last_sent < nxt {
            self.now();
        }
        self.owed = (self.owed + 1).min(MAX_OWED);
    }

    /// One acknowledgment says so. Dupacks that were still owed would now report a false loss.
    pub fn on_gap_filled(&mut self) {
        self.owed = 0;
        self.now();
    }

    /// Learns from a segment's size. One that is not pushed is as large as the peer can make it.
    pub fn measure(&mut self, size: usize, is_pushed: bool) {
        let size: u16 = size.try_into().unwrap_or(u16::MAX);
        if size > self.full_size || (!is_pushed && size >= MIN_FULL_SIZE) {
            self.full_size = size;
        }
    }

    /// Data arrived in order. Every second full segment is answered at once (SHLD-19), and so is the
    /// first after a silence: its sender may have timed out, and have a window of one segment.
    pub fn on_data(&mut self, nxt: Position, follows_silence: bool, now: Instant) {
        let unacknowledged: u64 = nxt - self.last_sent;
        if self.take_quick_ack(unacknowledged < self.full_size())
            || unacknowledged + u64::from(follows_silence) > self.full_size()
        {
            self.now();
        } else {
            self.delayed_until = self.delayed_until.min(now.after(DELAY));
        }
    }

    /// The very first data gets one, and small segments go on getting them until a full one comes.
    fn take_quick_ack(&mut self, is_small: bool) -> bool {
        let is_quick = self.quick_acks == QUICK_ACKS || (self.quick_acks > 0 && is_small);
        self.quick_acks = (self.quick_acks.saturating_sub(1)) * u8::from(is_small);
        is_quick
    }

    /// The user has sent data. If that was a reply, later ACKs may hope to ride on one too.
    pub fn on_data_sent(&mut self) {
        if self.quick_acks < QUICK_ACKS {
            self.quick_acks = 0;
        }
    }

    /// Answers a suspect segment, unless too many have been of late. Returns whether it will.
    pub fn challenge(&mut self, now: Instant) -> bool {
        let millis: u32 = (now.as_micros() / 1000) as u32;
        if self.challenges == 0
            || millis.wrapping_sub(self.challenge_period_start) >= CHALLENGE_PERIOD_MILLIS
        {
            (self.challenge_period_start, self.challenges) = (millis, 0);
        }
        let is_allowed = self.challenges < CHALLENGES_PER_PERIOD;
        if is_allowed {
            self.challenges += 1;
            self.now();
        }
        is_allowed
    }

    pub fn on_sent(&mut self, ack: Position) {
        self.last_sent = ack;
        self.owed = self.owed.saturating_sub(1);
        self.delayed_until = Instant::NEVER;
    }
}
