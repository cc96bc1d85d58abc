//! The sender's view of the network: what is in flight, what is lost, and how much more may go.
//!
//! `acks` is the entry for acknowledgments, `timer` for silence, and `episode` answers what they
//! find. Each other file is one mechanism.

mod acks;
mod delivery;
mod episode;
mod probe;
mod prr;
mod rack;
mod repair;
mod rtt;
mod sack;
mod scoreboard;
mod timer;
mod undo;

pub(super) use sack::SackBlocks;
pub(super) use timer::Expiry;

use super::Congestion;
use super::congestion::{Controller, Pacer};
use super::counters::Counter;
use super::host::Host;
use super::position::Position;
use super::ranges::Extent;
use super::timestamps::Echo;
use crate::time::{Instant, Span};
use alloc::boxed::Box;
use delivery::Sent;
use episode::{Cause, Episode};
use probe::LossProbe;
use rack::Rack;
use rtt::RttEstimator;
use scoreboard::Scoreboard;
use timer::Timer;
use undo::Undo;

/// DupThresh (RFC 5681 §3.2).
const DUPLICATE_THRESHOLD: u64 = 3;

/// What an acceptable acknowledgment tells the sender.
pub(super) struct Feedback<'a> {
    pub ack: Position,
    pub blocks: SackBlocks<'a>,
    /// It brings no data, and moves neither SND.UNA nor the window (RFC 5681 §2).
    pub is_duplicate: bool,
    /// It carries ECN-Echo.
    pub is_marked: bool,
    pub echo: Option<Echo>,
    /// An MTU probe in flight, whose loss says nothing about congestion (RFC 4821 §7.6.2).
    pub excused: Option<Extent>,
}

pub(super) struct Recovery {
    pub rtt: RttEstimator,
    pub controller: Controller,
    /// Whether the peer sends SACK blocks.
    pub sack: bool,
    pacer: Pacer,
    scoreboard: Scoreboard,
    rack: Rack,
    probe: LossProbe,
    timer: Timer,
    episode: Option<Box<Episode>>,
    undo: Option<Box<Undo>>,
    /// SND.NXT at the last reduction. Marks on data before it are old news.
    reduced_until: Position,
    /// FlightSize (RFC 5681 §2) after the latest transmission of new data.
    flight_size: u64,
    last_sent_at: Instant,
    /// Without SACK: duplicate ACKs, each of which stands for a segment that has arrived.
    duplicates: u32,
    /// One retransmission is due, whatever the window and the pacer say.
    must_retransmit: bool,
    /// The window was reduced, and no new data has carried CWR since.
    owes_cwr: bool,
}

impl Recovery {
    pub fn new(algorithm: Congestion, mss: u64, sack: bool) -> Self {
        Self {
            rtt: RttEstimator::default(),
            controller: Controller::new(algorithm, mss),
            sack,
            pacer: Pacer::default(),
            scoreboard: Scoreboard::new(),
            rack: Rack::new(),
            probe: LossProbe::new(),
            timer: Timer::STOPPED,
            episode: None,
            undo: None,
            reduced_until: Position::SYN,
            flight_size: 0,
            last_sent_at: Instant::NEVER,
            duplicates: 0,
            must_retransmit: false,
            owes_cwr: false,
        }
    }

    pub fn mss(&self) -> u64 {
        self.controller.mss()
    }

    pub fn is_recovering(&self) -> bool {
        self.episode
            .as_ref()
            .is_some_and(|episode| episode.cause != Cause::Mark)
    }

    pub fn has_met_congestion(&self) -> bool {
        self.reduced_until != Position::SYN
    }

    /// The next data to send again.
    #[inline]
    pub fn first_lost(&self) -> Option<Extent> {
        self.scoreboard.first_lost()
    }

    /// Without SACK, duplicates leave the flight too, which gives limited transmit (RFC 3042).
    #[inline]
    fn in_flight(&self) -> u64 {
        let arrived = u64::from(self.duplicates) * self.mss();
        self.scoreboard.in_flight().saturating_sub(arrived)
    }

    /// The bytes that the congestion window lets out now.
    #[inline]
    pub fn allowance(&mut self, is_retransmission: bool, host: &Host) -> u64 {
        if self.scoreboard.is_empty()
            && host.now.since(self.last_sent_at) > self.rtt.rto(host.rto_min)
        {
            self.controller.restart_after_idle();
        }
        let in_flight: u64 = self.in_flight();
        let room: u64 = self.controller.cwnd().saturating_sub(in_flight);
        // With nothing in flight, no acknowledgment would ever come to open the window.
        if in_flight == 0 || (is_retransmission && self.must_retransmit) {
            return room.max(self.mss());
        }
        room
    }

    /// When the pacer will let the next segment go, unless it does now.
    pub fn paced_until(&self, now: Instant) -> Option<Instant> {
        (!self.pacer.is_ready(now) && !self.must_retransmit).then(|| self.pacer.next_at())
    }

    /// The most to send in one frame that the device will segment.
    pub fn burst(&self, host: &Host) -> u64 {
        let unpaced: u64 = self
            .controller
            .initial_window()
            .saturating_sub(self.in_flight());
        match self.rtt.srtt() {
            Some(srtt) if host.config.pacing => Pacer::burst(&self.controller, srtt).max(unpaced),
            _ => u64::MAX,
        }
    }

    pub fn owes_cwr(&self) -> bool {
        self.owes_cwr
    }

    /// Whether to set CWR on the new data that is about to leave (RFC 3168 §6.1.2).
    pub fn take_cwr(&mut self) -> bool {
        core::mem::take(&mut self.owes_cwr)
    }

    #[inline]
    pub fn on_sent(&mut self, range: Extent, host: &Host) {
        self.scoreboard.record(Sent {
            at: host.now,
            end: range.end,
        });
        self.flight_size = range.end - self.scoreboard.outstanding().start;
        self.controller.on_sent(self.in_flight(), range.end);
        self.after_transmission(range.end - range.start, host);
        self.schedule_probe(host);
    }

    pub fn on_retransmitted(&mut self, range: Extent, host: &mut Host) {
        let Extent {
            start: una,
            end: nxt,
        } = self.scoreboard.outstanding();
        let length: u64 = range.end - range.start;
        host.counters[Counter::Retransmission] += length.div_ceil(self.mss());
        self.must_retransmit = false;
        if range.start == una {
            self.restart_timeout(host);
        }
        if let Some(undo) = &mut self.undo {
            undo.on_retransmission(range.clone(), host.now);
        }
        self.scoreboard.record_retransmission(range, host.now);
        self.controller.on_sent(self.in_flight(), nxt);
        self.after_transmission(length, host);
    }

    /// Outstanding data went again as a window probe. It stays lost, but can no longer be timed.
    pub fn on_window_probe(&mut self, range: Extent, host: &Host) {
        self.scoreboard.record_retransmission(range, host.now);
        self.scoreboard.mark_all();
    }

    #[inline]
    fn after_transmission(&mut self, length: u64, host: &Host) {
        self.last_sent_at = host.now;
        self.start_timeout(host);
        if let Some(episode) = &mut self.episode {
            episode.prr.on_sent(length);
        }
        // Any path is expected to take a burst of one initial window.
        if host.config.pacing && self.in_flight() >= self.controller.initial_window() {
            let srtt: Span = self.rtt.srtt().unwrap_or_default();
            let paced: u64 = length.min(self.in_flight() - self.controller.initial_window());
            self.pacer.on_sent(paced, &self.controller, srtt, host.now);
        }
    }

    /// Everything outstanding must be sent again, through no fault of the network's capacity.
    pub fn resend_all(&mut self) {
        self.scoreboard.mark_all();
        self.duplicates = 0;
        self.undo = None;
    }

    pub fn footprint(&self) -> usize {
        self.scoreboard.footprint()
            + self.episode.as_ref().map_or(0, |_| size_of::<Episode>())
            + self.undo.as_ref().map_or(0, |_| size_of::<Undo>())
    }

    /// Forgets what is outstanding, and frees the memory that tracked it.
    pub fn clear(&mut self) {
        self.scoreboard.clear();
        self.timer = Timer::STOPPED;
        (self.episode, self.undo) = (None, None);
    }
}
