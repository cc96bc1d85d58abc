//! The sending half of a connection: it holds the user's bytes until they are acknowledged, and
//! says which of them go next.

mod buffer;
mod hold;
mod probes;
mod queue;
mod retries;
mod select;
mod sequence;

pub(super) use select::{Kind, Limits, Transmission};

use super::clock::Clock;
use super::config::Options;
use super::congestion::Controller;
use super::counters::{Counter, Counters};
use super::features::Features;
use super::path_mtu::PathMtu;
use super::position::{Isn, Position};
use super::ranges::Extent;
use super::recovery::{Expiry, Feedback, Recovery, RttEstimator};
use super::sack::SackBlocks;
use super::segment::Segment;
use super::status::SendFlags;
use super::timestamps::Echo;
use super::wire::Flags;
use crate::buffer::{Chunk, Pool};
use crate::time::Instant;
use crate::{Error, MemoryUse};
use alloc::vec::Vec;
use buffer::{Room, Writer};
use core::mem::take;
use hold::Hold;
use probes::DueProbes;
use queue::SendQueue;
use retries::Retries;
use select::{Selector, Wait};
use sequence::SendSequence;

/// The timeouts in a row after which a smaller packet is tried. One may be plain congestion.
const BLACK_HOLE_TIMEOUTS: u8 = 2;

pub(super) struct Sender {
    snd: SendSequence,
    queue: SendQueue,
    recovery: Recovery,
    path: PathMtu,
    hold: Hold,
    retries: Retries,
    /// When the queue last began to wait, or had data acknowledged. A user's call does not know the
    /// time, so it leaves `NEVER` here for the next poll to replace.
    progress_at: Instant,
    due: DueProbes,
    writer: Writer,
}

/// What the options of an ACK say, once the connection's features have given them a meaning.
pub(super) struct AckOptions<'a> {
    pub blocks: SackBlocks<'a>,
    pub is_marked: bool,
    pub echo: Option<Echo>,
}

/// The handshake, and the path.
impl Sender {
    pub fn new(isn: Isn, path: PathMtu, recovery: Recovery, now: Instant) -> Self {
        Self {
            snd: SendSequence::new(isn),
            queue: SendQueue::new(),
            recovery,
            path,
            hold: Hold::NONE,
            retries: Retries::NONE,
            progress_at: now,
            due: DueProbes::default(),
            writer: Writer::default(),
        }
    }

    pub fn sequence(&self) -> &SendSequence {
        &self.snd
    }

    pub fn recovery(&self) -> &Recovery {
        &self.recovery
    }

    pub fn path(&self) -> &PathMtu {
        &self.path
    }

    pub fn rtt_mut(&mut self) -> &mut RttEstimator {
        &mut self.recovery.rtt
    }

    pub fn on_peer_syn(&mut self, mss: Option<u16>, window_shift: u8) {
        if let Some(mss) = mss {
            self.path.set_peer_mss(mss);
        }
        self.snd.shift = window_shift;
    }

    pub fn limit_window_shift(&mut self, max: u8) {
        self.snd.shift = self.snd.shift.min(max);
    }

    pub fn set_controller(&mut self, controller: Controller) {
        self.recovery.set_controller(controller);
    }

    /// Puts up to `max` bytes into `payload` for a SYN, and returns how many.
    pub fn gather_for_syn(&mut self, max: u16, payload: &mut Vec<Chunk>) -> u64 {
        let end: Position = self.queue.end().min(Position::FIRST + max.into());
        self.snd.tentative = self.queue.gather(Position::FIRST..end, payload) as u16;
        self.snd.tentative.into()
    }

    /// Lets data follow our SYN-ACK, within the window of the peer's SYN.
    pub fn open_window_early(&mut self, window: u16) {
        // It counts from SND.UNA, which is still at our SYN.
        self.snd.wnd = 1 + u64::from(window);
        self.snd.max_wnd = window.into();
    }

    /// What is outstanding cannot have arrived, though the network is not congested.
    pub fn resend_all(&mut self) {
        self.recovery.resend_all();
    }

    pub fn on_syn_acknowledged(
        &mut self,
        segment: &Segment<'_>,
        features: &Features,
        rack: bool,
        now: Instant,
    ) {
        self.snd.update_window(segment);
        self.snd.una = Position::FIRST;
        // What the peer has left of the SYN's data goes next, as new data (RFC 7413 §4.2.2).
        if take(&mut self.snd.tentative) > 0 {
            (self.snd.una, self.snd.nxt) = (segment.ack, segment.ack);
            self.queue.acknowledge(segment.ack);
            self.recovery.start_at(segment.ack);
        }
        self.recovery.set_methods(features, rack);
        self.recovery.restart_timers(now);
        self.on_progress(now);
    }

    /// Changes what is known of the path, and the MSS with it.
    pub fn update_path<T>(&mut self, change: impl FnOnce(&mut PathMtu) -> T) -> T {
        let outcome: T = change(&mut self.path);
        self.recovery.set_mss(self.path.effective_mss());
        outcome
    }

    /// RFC 1191 §6.5: what was too big is sent again at once, and is no sign of congestion.
    /// Returns false for a report that cannot be right.
    pub fn on_too_big(&mut self, reported_mtu: u32, now: Instant) -> bool {
        let is_valid: bool = self.update_path(|path| path.on_too_big(reported_mtu, now));
        if is_valid {
            self.recovery.resend_all();
        }
        is_valid
    }
}

/// The user's side. Its `options` may limit the send buffer.
impl Sender {
    /// The positions that are unsent or unacknowledged, the FIN included.
    #[inline]
    pub fn queued(&self) -> u64 {
        self.queue.end_with_fin() - self.snd.una.max(Position::FIRST)
    }

    #[inline]
    pub fn unsent(&self) -> u64 {
        self.queue.end() - self.snd.nxt
    }

    pub fn unacknowledged(&self) -> u64 {
        self.snd.nxt.min(self.queue.end()) - self.snd.una.max(Position::FIRST)
    }

    pub fn is_closed(&self) -> bool {
        self.queue.has_fin()
    }

    pub fn is_fin_acknowledged(&self) -> bool {
        self.snd.una > self.queue.end()
    }

    #[inline]
    fn room(&self, options: &Options, memory: MemoryUse) -> Room {
        let cwnd: u64 = self.recovery.controller().cwnd();
        Room::new(options, self.queued(), self.unsent(), cwnd, memory)
    }

    #[inline]
    pub fn write(
        &mut self,
        bytes: &[u8],
        flags: SendFlags,
        options: &Options,
        pool: &Pool,
    ) -> Result<usize, Error> {
        let room: Room = self.room(options, pool.usage());
        let length: usize = self.writer.admit(bytes.len(), room)?;
        let taken: usize = self.queue.write(&bytes[..length], pool);
        self.finish_write(taken, bytes.len(), flags)
    }

    #[inline]
    pub fn write_chunk(
        &mut self,
        chunk: &mut Chunk,
        flags: SendFlags,
        options: &Options,
        pool: &Pool,
    ) -> Result<usize, Error> {
        let (offered, room): (usize, Room) = (chunk.len(), self.room(options, pool.usage()));
        let admitted: usize = self.writer.admit(offered, room)?;
        // A chunk takes no more memory here than where it is, so only a fixed buffer cuts it.
        let length: usize = options.send_buffer.map_or(offered, |_| admitted);
        let taken: usize = self.queue.write_chunk(chunk.slice(0..length), pool);
        chunk.advance(taken);
        self.finish_write(taken, offered, flags)
    }

    #[inline]
    fn finish_write(
        &mut self,
        taken: usize,
        offered: usize,
        flags: SendFlags,
    ) -> Result<usize, Error> {
        // A refused call is no progress, or a sender without memory could never be shed.
        if taken > 0 && self.queued() == taken as u64 {
            self.progress_at = Instant::NEVER;
        }
        // Data that fills the buffer cannot wait for more.
        self.queue.mark(flags.push || taken < offered, flags.urgent);
        (taken > 0 || offered == 0)
            .then_some(taken)
            .ok_or(Error::OutOfMemory)
    }

    /// Returns whether to wake a blocked writer.
    #[inline]
    pub fn take_writable(&mut self, options: &Options, memory: MemoryUse) -> bool {
        self.writer.is_blocked() && self.writer.unblock(self.room(options, memory))
    }

    /// Queues the FIN.
    pub fn close(&mut self) {
        if self.queued() == 0 {
            self.progress_at = Instant::NEVER;
        }
        self.queue.close();
    }

    /// §3.9.1.7: discards the data that has never been sent, and returns how much that was.
    pub fn discard_unsent(&mut self) -> usize {
        let before: Position = self.queue.end();
        self.queue.truncate(self.snd.sent().end);
        (before - self.queue.end()) as usize
    }
}

/// Acknowledgments (RFC 9293 §3.10.7.4, fifth step).
impl Sender {
    /// Takes in an ACK while nothing is queued. Returns false, having done nothing, at other times.
    #[inline]
    pub fn take_window_if_at_rest(&mut self, segment: &Segment<'_>) -> bool {
        let is_at_rest = self.queued() == 0
            && segment.ack == self.snd.una
            && self.snd.wnd > 0
            && self.recovery.is_at_rest();
        if is_at_rest {
            self.snd.update_window(segment);
        }
        is_at_rest
    }

    /// Takes in an ACK from SND.UNA to SND.NXT. Returns whether it has raised the path MTU.
    #[inline]
    pub fn on_ack(
        &mut self,
        segment: &Segment<'_>,
        options: AckOptions<'_>,
        clock: Clock,
        pool: &Pool,
        counters: &mut Counters,
    ) -> bool {
        let (ack, prior_wnd): (Position, u64) = (segment.ack, self.snd.wnd);
        let has_advanced = ack > self.snd.una;
        self.snd.update_window(segment);
        self.snd.una = ack;
        let is_same_window = self.snd.wnd == prior_wnd && prior_wnd > 0;
        let is_dupack = !has_advanced && segment.length() == 0 && is_same_window;
        let feedback: Feedback<'_> = self.feedback(options, is_dupack);
        self.recovery.on_ack(&feedback, clock, pool, counters);
        if has_advanced {
            self.queue.acknowledge(ack);
            self.on_progress(clock.now);
        }
        if prior_wnd == 0 || self.snd.wnd == 0 {
            self.on_zero_window_answer(clock.now);
        }
        self.path.is_searching() && self.raise_mtu(counters)
    }

    /// Takes in an ACK that a later one has overtaken. Only its SACK blocks can still be of use.
    #[cold]
    pub fn on_old_ack(
        &mut self,
        blocks: SackBlocks<'_>,
        clock: Clock,
        pool: &Pool,
        counters: &mut Counters,
    ) {
        let options = AckOptions {
            blocks,
            is_marked: false,
            echo: None,
        };
        (self.recovery).on_ack(&self.feedback(options, false), clock, pool, counters);
    }

    #[inline]
    fn feedback<'a>(&self, options: AckOptions<'a>, is_dupack: bool) -> Feedback<'a> {
        Feedback {
            ack: self.snd.una,
            blocks: options.blocks,
            is_dupack,
            is_marked: options.is_marked,
            echo: options.echo,
            mtu_probe: self.path.probe(),
            has_new_data: self.snd.nxt + self.recovery.mss()
                <= self.queue.end().min(self.snd.edge()),
        }
    }

    #[cold]
    fn raise_mtu(&mut self, counters: &mut Counters) -> bool {
        let una: Position = self.snd.una;
        counters[Counter::FalseBlackHole] += u64::from(self.update_path(|path| path.restore(una)));
        self.update_path(|path| path.on_ack(una))
    }

    fn on_progress(&mut self, now: Instant) {
        self.progress_at = now;
        self.retries = Retries::NONE;
        if self.snd.una < self.snd.nxt {
            self.retries.on_sent(now);
        }
    }

    /// The peer has answered at a zero window, so it may keep that for ever (MUST-37).
    fn on_zero_window_answer(&mut self, now: Instant) {
        self.retries = Retries::NONE;
        if self.snd.wnd > 0 {
            self.due.zero_window = false;
            self.recovery.rtt.end_back_off();
            self.recovery.restart_timers(now);
        }
    }

    /// If `ack` shows that the peer took the byte of a zero window probe, that counts as sent.
    #[inline]
    pub fn note_accepted_probe(&mut self, ack: Position, now: Instant) {
        if self.snd.tentative > 0 && ack == self.snd.nxt + 1 {
            self.record_new(ack - 1..ack, now);
            self.recovery.on_window_probe(ack - 1..ack, now);
        }
    }
}

/// Output.
impl Sender {
    /// Call it at the start of the connection's turn to send.
    #[inline]
    pub fn on_poll(&mut self, link_mtu: u16, now: Instant) {
        self.progress_at = self.progress_at.min(now);
        // DHCP or a router may lower the link's MTU under a live connection.
        if link_mtu < self.path.mtu() {
            self.update_path(|path| path.lower(link_mtu, now));
        }
    }

    #[inline]
    pub fn has_probe(&self) -> bool {
        self.due.any()
    }

    #[inline]
    pub fn has_data(&self) -> bool {
        self.snd.nxt < self.queue.end_with_fin() || self.recovery.first_lost().is_some()
    }

    #[inline(never)]
    pub fn next_probe(&mut self, counters: &mut Counters) -> Option<Transmission> {
        (self.due).take_next(&self.snd, &self.queue, self.recovery.mss(), counters)
    }

    /// The data to send now, given that [there is some](Self::has_data). If it must wait, a timer
    /// or an ACK will bring the next turn.
    #[inline]
    pub fn next_data(&mut self, limits: Limits, now: Instant) -> Option<Transmission> {
        self.recovery.restart_if_idle(now);
        if self.path.is_searching() {
            self.path.update_search(limits.link_mtu, now);
        }
        let selector = Selector {
            snd: &self.snd,
            queue: &self.queue,
            recovery: &self.recovery,
            path: &self.path,
            hold: &self.hold,
            limits,
            now,
        };
        match selector.next_data() {
            Ok(transmission) => return Some(transmission),
            Err(Wait::Ack) => {}
            Err(Wait::Window) => self.recovery.start_rto(now),
            Err(Wait::Pacer(until)) => self.hold.for_pacing(until),
            Err(Wait::MoreData) => self.hold.for_size(now),
        }
        None
    }

    /// The number for a segment without data, which is acceptable even if the window has shrunk.
    pub fn acceptable_seq(&self) -> Position {
        let has_sent_fin = self.snd.nxt > self.queue.end();
        (self.snd.nxt).min(self.snd.edge().max(Position::FIRST) + has_sent_fin.into())
    }

    /// The urgent pointer for a segment that starts at `seq`. One that is out of reach says "all of
    /// this, and more" (MUST-31).
    #[inline]
    pub fn urgent_pointer(&self, seq: Position) -> Option<u16> {
        let end: Position = self.queue.urgent_until();
        (end > seq.max(self.snd.una)).then(|| (end - seq).try_into().unwrap_or(u16::MAX))
    }

    /// Puts the data of `range` into `payload`, and cuts `range` short if it lies in too many
    /// pieces. Returns the data's length, and the FIN and PSH flags that go with it.
    #[inline]
    pub fn gather(&self, range: &mut Extent, payload: &mut Vec<Chunk>) -> (u64, Flags) {
        let data_end: Position = range.end.min(self.queue.end());
        let length: u64 = self.queue.gather(range.start..data_end, payload);
        if range.start + length < data_end {
            range.end = range.start + length;
        }
        let push: Position = self.queue.pushed_until();
        let is_pushed = length > 0 && range.start < push && push <= range.end;
        let has_fin = range.end > self.queue.end();
        (
            length,
            Flags::FIN.when(has_fin) | Flags::PSH.when(is_pushed),
        )
    }

    pub fn take_cwr(&mut self) -> bool {
        self.recovery.take_cwr()
    }

    #[inline]
    pub fn on_sent(&mut self, sent: Transmission, now: Instant, counters: &mut Counters) {
        let Transmission { range, kind } = sent;
        let (is_new, length): (bool, u64) = (range.start == self.snd.nxt, range.end - range.start);
        match kind {
            Kind::Bare => return,
            Kind::Syn => self.recovery.start_rto(now),
            Kind::WindowProbe if is_new => self.snd.tentative = 1,
            Kind::WindowProbe => self.recovery.on_window_probe(range.clone(), now),
            _ if is_new => self.record_new(range.clone(), now),
            _ => {
                counters[Counter::Retransmission] += length.div_ceil(self.recovery.mss());
                self.path.on_retransmit(&range);
                self.recovery
                    .on_retransmitted(range.clone(), self.unsent(), now);
            }
        }
        self.retries.on_sent(now);
        match kind {
            Kind::LossProbe => self.recovery.on_probe_sent(range.end, !is_new),
            Kind::MtuProbe(mtu) if length > self.recovery.mss() => {
                self.path.on_probe_sent(range, mtu)
            }
            _ => {}
        }
    }

    #[inline]
    fn record_new(&mut self, range: Extent, now: Instant) {
        let (length, mss): (u64, u64) = (range.end - range.start, self.recovery.mss());
        let is_small =
            length < mss || (length > mss && range.end >= self.queue.end() && length % mss != 0);
        self.hold.on_new_data(range.end, is_small);
        (self.snd.nxt, self.snd.tentative) = (range.end, 0);
        self.recovery.on_sent(range, self.unsent(), now);
    }
}

/// Timers.
impl Sender {
    pub fn unanswered_since(&self) -> Instant {
        self.retries.unanswered_since()
    }

    /// Retransmission timeouts in a row.
    pub fn timeouts(&self) -> u8 {
        self.retries.timeouts()
    }

    pub fn idle_since(&self) -> Instant {
        self.progress_at
    }

    pub fn hold_deadline(&self) -> Instant {
        self.hold.deadline()
    }

    pub fn on_hold_timer(&mut self) {
        // MUST-60, MUST-61: no more is coming, so what waits counts as pushed.
        self.queue.mark(self.hold.expire(), false);
    }

    pub fn request_keep_alive(&mut self) {
        self.due.keep_alive = true;
    }

    /// Returns the number of timeouts in a row, if this was one that counts.
    pub fn on_recovery_timer(&mut self, now: Instant, counters: &mut Counters) -> Option<u8> {
        let expiry: Expiry = self.recovery.on_deadline(self.path.probe(), now, counters);
        self.due.tail_loss |= expiry == Expiry::SendProbe;
        if expiry != Expiry::Timeout {
            return None;
        }
        let timeouts: Option<u8> = self.retries.on_timeout();
        if self.snd.una == Position::SYN {
            self.recovery.back_off(now);
        } else if self.snd.wnd == 0 && self.snd.una < self.queue.end() {
            // §3.8.6.1. Whatever was sent beyond the zero window has been discarded.
            self.due.zero_window = true;
            self.recovery.resend_all();
            self.recovery.back_off(now);
        } else if self.snd.una < self.snd.nxt {
            self.due.tail_loss = false;
            self.suspect_black_hole(now, counters);
            self.recovery.on_data_timeout(now, counters);
        } else {
            self.recovery.restart_timers(now);
        }
        timeouts
    }

    /// RFC 4821 §7.7: packets that keep vanishing may be too big for a router that sends no ICMP.
    fn suspect_black_hole(&mut self, now: Instant, counters: &mut Counters) {
        let sent_end: Position = self.snd.nxt.min(self.queue.end());
        let first: Extent = self.snd.una..sent_end.min(self.snd.una + self.recovery.mss());
        if self.timeouts() >= BLACK_HOLE_TIMEOUTS
            && self.update_path(|path| path.fall_back(first, now))
        {
            counters.count(Counter::BlackHole);
        }
    }

    /// The time that the machine spent paused is not the peer's fault, so waits start afresh.
    pub fn on_resume(&mut self, now: Instant) {
        self.progress_at = now;
        self.retries.on_resume(now);
        if self.recovery.deadline() != Instant::NEVER {
            self.recovery.restart_rto(now);
        }
    }
}

/// Memory.
impl Sender {
    pub fn holds_data(&self) -> bool {
        !self.queue.is_empty()
    }

    /// The memory on the heap that [`clear`](Self::clear) does not free.
    #[inline]
    pub fn fixed_footprint(&self) -> usize {
        self.recovery.controller().fixed_footprint()
    }

    #[inline]
    pub fn buffered(&self) -> u64 {
        self.queue.pooled_bytes()
    }

    /// The memory taken by lists that [`clear`](Self::clear) frees.
    #[inline]
    pub fn footprint(&self) -> usize {
        self.queue.footprint() + self.recovery.footprint()
    }

    /// Discards what is queued, and frees the lists.
    pub fn clear(&mut self) {
        self.queue.clear();
        self.recovery.clear();
    }
}
