//! The receiving half of a connection: it puts the peer's bytes in order, offers a window (rwnd),
//! and decides when an acknowledgment is owed.

mod ack_schedule;
mod buffer;
mod out_of_order;
mod queue;
mod sequence;

use super::counters::Rejected;
use super::position::{Isn, Position};
use super::segment::Segment;
use super::wire::Flags;
use crate::MemoryUse;
use crate::buffer::{Chunk, Pool};
use crate::time::{Instant, Span};
use ack_schedule::AckSchedule;
use alloc::boxed::Box;
use alloc::vec::Vec;
use buffer::ReceiveBuffer;
use core::ops::Range;
use out_of_order::OutOfOrderQueue;
use queue::ReceiveQueue;
use sequence::ReceiveSequence;

/// The round trip that buffer tuning assumes if the handshake measured none.
const TYPICAL_RTT: Span = Span::millis(100);

pub(super) struct Receiver {
    rcv: ReceiveSequence,
    queue: ReceiveQueue,
    out_of_order: Option<Box<OutOfOrderQueue>>,
    buffer: ReceiveBuffer,
    acks: AckSchedule,
    /// When data last arrived in order.
    data_at: Instant,
    sack: bool,
    /// The user will read no more, so data is discarded as soon as it is in order.
    is_closed: bool,
}

/// The handshake.
impl Receiver {
    pub fn new(fixed_buffer: Option<usize>, memory: MemoryUse, now: Instant) -> Self {
        let buffer = ReceiveBuffer::new(fixed_buffer, memory, now);
        let mut rcv = ReceiveSequence::new(buffer.window_shift(memory));
        // The window of our SYN stands, even if memory runs short before the peer's comes.
        rcv.edge = Position::FIRST + buffer.affordable_size(memory).min(u16::MAX.into());
        Self {
            rcv,
            queue: ReceiveQueue::default(),
            out_of_order: None,
            buffer,
            acks: AckSchedule::new(),
            data_at: Instant::ZERO,
            sack: false,
            is_closed: false,
        }
    }

    pub fn on_peer_syn(&mut self, isn: Isn, sack: bool) {
        self.rcv.isn = isn;
        self.rcv.nxt = Position::FIRST;
        self.acks.on_sent(Position::FIRST);
        self.sack = sack;
    }

    /// Holds as much of a SYN's data as the window and memory allow.
    pub fn on_syn_data(&mut self, data: &[u8], pool: &Pool) {
        let length: usize = data.len().min(self.rcv.wnd() as usize);
        self.deliver(&data[..length], pool);
    }

    /// The window of our SYN, which is never scaled (RFC 7323 §2.2).
    pub fn syn_window(&self) -> u16 {
        (self.rcv.edge - self.rcv.nxt.max(Position::FIRST)).min(u16::MAX.into()) as u16
    }

    pub fn limit_window_shift(&mut self, max: u8) {
        self.rcv.shift = self.rcv.shift.min(max);
    }

    /// The handshake is over, or the machine has resumed: any silence starts now.
    pub fn restart_idle_time(&mut self, now: Instant) {
        self.data_at = now;
    }
}

/// Arriving segments (RFC 9293 §3.10.7.4).
impl Receiver {
    pub fn sequence(&self) -> &ReceiveSequence {
        &self.rcv
    }

    /// A probe or a retransmission, whose sender is waiting for an answer. The part that we
    /// already had gets a D-SACK block (RFC 2883).
    #[inline(never)]
    pub fn on_old_data(&mut self, segment: &Segment<'_>) {
        let start: Position = segment.data_start();
        let end: Position = (segment.seq + segment.length()).min(self.rcv.nxt);
        if self.sack && (Position::FIRST..end).contains(&start) {
            (self.out_of_order.get_or_insert_default()).note_duplicate(start..end);
        }
        self.acks.now();
    }

    /// Sixth step. Returns whether there is more urgent data than the user has been told of.
    pub fn on_urgent(&mut self, end: Position) -> bool {
        let is_new = end > self.rcv.up && end > self.read_position();
        if is_new {
            self.rcv.up = end;
        }
        is_new
    }

    /// Seventh step, for the part of the text that lies in the window. After `silence` without
    /// data, the sender may have timed out.
    #[inline]
    pub fn on_text(
        &mut self,
        segment: &Segment<'_>,
        pool: &Pool,
        silence: Span,
        now: Instant,
    ) -> Result<(), Rejected> {
        let (first, all): (Position, &[u8]) = (segment.data_start(), segment.packet.data);
        let (start, end): (Position, Position) =
            (first.max(self.rcv.nxt), first + all.len() as u64);
        if end > self.rcv.edge {
            self.acks.now();
        }
        let data: &[u8] = all
            .get((start - first) as usize..(end.min(self.rcv.edge) - first) as usize)
            .filter(|data| !data.is_empty())
            .ok_or(Rejected::OutOfWindow)?;
        if start > self.rcv.nxt {
            return self.hold(start, data, pool);
        }
        let size: usize = segment.datagram.coalesced.map_or(all.len(), usize::from);
        self.acks.measure(size, segment.has(Flags::PSH));
        let taken: usize = self.deliver(data, pool);
        if taken > 0 {
            let follows_silence = now.since(self.data_at) >= silence;
            self.acks.on_data(self.rcv.nxt, follows_silence, now);
            self.data_at = now;
        }
        match taken == data.len() {
            true if self.is_closed => Err(Rejected::ReadClosed),
            true => Ok(()),
            false => Err(Rejected::NoMemory),
        }
    }

    /// Takes data that is next in order, and returns how much there was memory for.
    #[inline(always)]
    fn deliver(&mut self, data: &[u8], pool: &Pool) -> usize {
        let start: Position = self.rcv.nxt;
        let taken: usize = self.queue.write(data, pool);
        self.rcv.nxt += taken as u64;
        if let Some(held) = self.out_of_order.as_mut().filter(|held| held.has_gaps()) {
            held.note_overlap(start..self.rcv.nxt);
            self.rcv.nxt = held.drain(self.rcv.nxt, &mut self.queue);
            self.acks.on_gap_filled();
        }
        if self.is_closed {
            self.trim();
        }
        taken
    }

    /// Keeps data that came early (SHLD-31), and tells the sender of the gap at once.
    #[inline(never)]
    fn hold(&mut self, start: Position, data: &[u8], pool: &Pool) -> Result<(), Rejected> {
        self.acknowledge_gap();
        let held: &mut OutOfOrderQueue = self.out_of_order.get_or_insert_default();
        held.note_overlap(start..start + data.len() as u64);
        held.insert(start, data, self.rcv.wnd(), pool)
    }

    fn acknowledge_gap(&mut self) {
        if self.sack {
            self.acks.now();
        } else {
            self.acks.dupack(self.rcv.nxt);
        }
    }

    /// Eighth step. Returns whether the stream has now ended, by this segment's FIN or by one that
    /// came early. A FIN takes no buffer space, so it counts even at the window's edge.
    #[inline]
    pub fn take_fin(&mut self, segment: &Segment<'_>) -> bool {
        let arrived: Option<Position> =
            (segment.has(Flags::FIN)).then(|| segment.seq + segment.length() - 1);
        let held: Option<Position> = self.out_of_order.as_ref().and_then(|held| held.fin());
        let has_ended = arrived == Some(self.rcv.nxt) || held == Some(self.rcv.nxt);
        if has_ended {
            self.rcv.nxt += 1;
            self.rcv.has_fin = true;
            self.out_of_order = None;
            self.acks.now();
        } else if let Some(fin) = arrived.filter(|fin| (self.rcv.nxt..=self.rcv.edge).contains(fin))
        {
            self.out_of_order.get_or_insert_default().insert_fin(fin);
            if segment.packet.data.is_empty() {
                self.acknowledge_gap();
            }
        }
        has_ended
    }
}

/// Acknowledgments, and the window that they carry (RFC 9293 §3.8.6).
impl Receiver {
    pub fn acks(&self) -> &AckSchedule {
        &self.acks
    }

    pub fn acknowledge_now(&mut self) {
        self.acks.now();
    }

    /// Owes a challenge ACK (RFC 5961), unless too many have gone. Returns whether it does.
    pub fn challenge(&mut self, now: Instant) -> bool {
        self.acks.challenge(now)
    }

    /// Whether the next acknowledgment tells of a gap or a duplicate.
    pub fn has_blocks(&self) -> bool {
        self.out_of_order.is_some()
    }

    /// The window that could be offered now, to a peer whose segments hold about `mss` bytes.
    #[inline]
    fn open_window(&self, mss: u64, memory: MemoryUse) -> u64 {
        // Less than one unit of the window scale would be a zero window that never opens.
        let size: u64 = self.buffer.affordable_size(memory).max(1 << self.rcv.shift);
        let step: u64 = size.div_ceil(2).min(mss.max(self.acks.full_size()));
        self.rcv.opened(size.saturating_sub(self.queue.len()), step)
    }

    /// Offers the window, and gives its value for the header.
    #[inline]
    pub fn advertise(&mut self, mss: u64, memory: MemoryUse) -> u16 {
        let free: u64 = self.buffer.size().saturating_sub(self.queue.len());
        self.rcv.advertise(self.open_window(mss, memory), free)
    }

    /// Tunes the buffer, and owes a window update when the user's reading has doubled a window
    /// that was getting small.
    #[inline]
    pub fn update_window(&mut self, mss: u64, srtt: Option<Span>, memory: MemoryUse, now: Instant) {
        (self.buffer).tune(
            self.read_position(),
            srtt.unwrap_or(TYPICAL_RTT),
            memory,
            now,
        );
        let doubled: u64 = 2 * self.rcv.wnd();
        if doubled <= self.buffer.size()
            && self.open_window(mss, memory) >= doubled.max(1 << self.rcv.shift)
        {
            self.acks.now();
        }
    }

    /// Up to `capacity` SACK blocks for the next acknowledgment, as sequence numbers.
    #[inline(never)]
    pub fn take_blocks(&mut self, capacity: usize) -> Vec<Range<u64>> {
        let number = |position: Position| self.rcv.isn.number(position);
        match &mut self.out_of_order {
            Some(held) if self.sack => (held.report(capacity))
                .map(|block| number(block.start)..number(block.end))
                .collect(),
            Some(held) => {
                held.discard_blocks();
                Vec::new()
            }
            None => Vec::new(),
        }
    }

    #[inline]
    pub fn on_ack_sent(&mut self, has_data: bool) {
        if has_data {
            self.acks.on_data_sent();
        }
        self.acks.on_sent(self.rcv.nxt);
        match &self.out_of_order {
            Some(held) if held.has_unreported() => self.acks.now(),
            Some(held) if held.is_idle() => self.out_of_order = None,
            _ => {}
        }
    }
}

/// The user's side.
impl Receiver {
    /// Whether there is data to read, or the end of the stream.
    pub fn is_readable(&self) -> bool {
        !self.queue.is_empty() || self.rcv.has_fin || self.is_closed
    }

    pub fn read(&mut self, buffer: &mut [u8]) -> usize {
        self.queue.read(buffer)
    }

    #[inline]
    pub fn read_chunk(&mut self) -> Option<Chunk> {
        self.queue.pop()
    }

    pub fn unread(&self) -> u64 {
        self.queue.len()
    }

    /// How much must still be read to pass the end of the urgent data.
    pub fn unread_urgent(&self) -> u64 {
        self.rcv.up - self.read_position()
    }

    fn read_position(&self) -> Position {
        self.rcv.nxt - self.queue.len() - u64::from(self.rcv.has_fin)
    }

    pub fn close(&mut self) {
        self.is_closed = true;
        self.trim();
    }

    pub fn set_fixed_buffer(&mut self, size: Option<usize>) {
        self.buffer.set_fixed(size);
    }

    /// Nothing more will arrive, so no gap will be filled.
    pub fn discard_out_of_order(&mut self) {
        self.out_of_order = None;
    }

    /// Discards what is unread, the end of the stream included.
    pub fn flush(&mut self) {
        self.trim();
        self.rcv.has_fin = false;
    }
}

/// Memory.
impl Receiver {
    pub fn holds_data(&self) -> bool {
        !self.queue.is_empty() || self.out_of_order.is_some()
    }

    #[inline]
    pub fn buffered(&self) -> u64 {
        self.queue.len() + self.out_of_order.as_ref().map_or(0, |held| held.buffered())
    }

    pub fn idle_since(&self) -> Instant {
        self.data_at
    }

    /// The memory taken by lists, apart from the blocks of data.
    #[inline]
    pub fn footprint(&self) -> usize {
        self.queue.footprint() + usize::from(self.has_blocks()) * OutOfOrderQueue::FOOTPRINT
    }

    /// Frees the queue's list, and any data in it.
    #[inline(never)]
    pub fn trim(&mut self) {
        self.queue = ReceiveQueue::default();
    }
}
