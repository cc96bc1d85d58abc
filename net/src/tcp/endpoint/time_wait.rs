//! TIME-WAIT (RFC 9293 §3.6.1), kept as a small record in place of the connection.

use super::table::{self, Rehash};
use crate::SourceRoute;
use crate::buffer::{Pool, TryGrow};
use crate::secret::Secret;
use crate::tcp::connection::TimeWaitState;
use crate::tcp::counters::{Counter, Rejected};
use crate::tcp::extension::{Agreement, edo, seq64};
use crate::tcp::position::follows;
use crate::tcp::replies::Reply;
use crate::tcp::shared::Shared;
use crate::tcp::timestamps::Timestamps;
use crate::tcp::tuple::Tuple;
use crate::tcp::wire::{Flags, Header, Packet};
use crate::time::{Instant, Span};
use alloc::boxed::Box;
use alloc::collections::VecDeque;
use hashbrown::HashTable;

/// A record and its place in the index.
const RECORD_COST: usize = size_of::<Record>() + 16;
/// The queue shrinks when it has room for this many times its records.
const SPARSE: usize = 16;
/// The records that expire within this time are freed together.
const SWEEP_MICROS: u64 = 100_000;
/// A duplicate is answered no more often than this, unless it is the FIN.
const ANSWER_INTERVAL: Span = Span::millis(500);

#[derive(Clone)]
struct Record {
    tuple: Tuple,
    /// `ZERO` once the record is gone from the index, and only waits to leave the queue.
    expires_at: Instant,
    next_answer_at: Instant,
    snd_nxt: u64,
    rcv_nxt: u64,
    window: u16,
    window_shift: u8,
    ttl: u8,
    dscp: u8,
    route: Option<Box<SourceRoute>>,
    timestamps: Option<Timestamps>,
    edo: bool,
    seq64: bool,
}

/// What to do with a segment for a tuple in TIME-WAIT.
pub(super) enum Disposition {
    Done(Result<(), Rejected>),
    /// A SYN may open a new connection, whose numbers must start after this one.
    Reopen(u32),
}

/// All records last equally long, so a queue keeps them in order of expiry.
pub(super) struct TimeWait {
    records: VecDeque<Record>,
    /// The serial number of the first record.
    first: u32,
    serials: HashTable<u32>,
    key: Secret,
    capacity: usize,
    pool: Pool,
}

impl Record {
    fn new(state: TimeWaitState) -> Self {
        let last: Reply = state.last_ack;
        let last_ack: Header = last.header;
        Self {
            tuple: last.tuple,
            expires_at: Instant::ZERO,
            next_answer_at: Instant::ZERO,
            snd_nxt: last_ack.seq,
            rcv_nxt: last_ack.ack,
            window: last_ack.window,
            window_shift: state.window_shift,
            ttl: last.ttl,
            dscp: last.dscp,
            route: last.route,
            timestamps: state.timestamps,
            edo: last_ack.edo,
            seq64: last_ack.seq64,
        }
    }

    /// RFC 6191 §2: whether a SYN is provably newer than the old connection's segments.
    fn admits(&self, syn: &Packet<'_>, uses_timestamps: bool) -> bool {
        let is_later: bool = follows(syn.seq, (self.rcv_nxt as u32).wrapping_sub(1));
        match (
            self.timestamps,
            syn.options.timestamp.filter(|_| uses_timestamps),
        ) {
            (Some(old), Some(new)) => {
                follows(new.value, old.recent()) || (new.value == old.recent() && is_later)
            }
            (None, Some(_)) => true,
            (_, None) => is_later,
        }
    }

    /// How far beyond RCV.NXT the packet begins. `None` if its numbers have the wrong width.
    fn offset_of(&self, packet: &Packet<'_>) -> Option<i64> {
        Some(
            match seq64::apply(Agreement::settled(self.seq64), packet).ok()? {
                Some(numbers) => numbers.seq.wrapping_sub(self.rcv_nxt) as i64,
                None => (packet.seq.wrapping_sub(self.rcv_nxt as u32) as i32).into(),
            },
        )
    }

    fn is_in_window(&self, offset: i64) -> bool {
        (0..i64::from(self.window) << self.window_shift).contains(&offset)
    }

    fn answer(&self, shared: &mut Shared) {
        let header = Header {
            seq: self.snd_nxt,
            ack: self.rcv_nxt,
            flags: Flags::ACK,
            window: self.window,
            timestamp: self
                .timestamps
                .map(|timestamps| timestamps.option(shared.clock.now)),
            edo: self.edo,
            seq64: self.seq64,
            ..Header::default()
        };
        shared.reply(Reply {
            tuple: self.tuple,
            header,
            ttl: self.ttl,
            dscp: self.dscp,
            route: self.route.clone(),
        });
    }
}

impl TimeWait {
    pub fn new(pool: Pool, key: Secret) -> Self {
        Self {
            records: VecDeque::new(),
            first: 0,
            serials: HashTable::new(),
            key,
            capacity: pool.usage().max_time_wait_records(RECORD_COST),
            pool,
        }
    }

    pub fn len(&self) -> usize {
        self.serials.len()
    }

    /// Takes over from a connection, and sends its last ACK if that is still owed.
    pub fn enter(&mut self, state: TimeWaitState, shared: &mut Shared) {
        let is_ack_owed: bool = state.is_ack_owed;
        let record = Record::new(state);
        if is_ack_owed {
            record.answer(shared);
        }
        self.insert(record, shared);
    }

    fn insert(&mut self, mut record: Record, shared: &mut Shared) {
        if !self.grow_index() {
            return shared.counters.count(Counter::TimeWaitEvicted);
        }
        let is_full = self.records.len() == self.capacity || !self.records.reserve_one();
        if is_full && self.pop() {
            shared.counters.count(Counter::TimeWaitEvicted);
        }
        record.expires_at = shared.clock.now + shared.config.segment_lifetime.saturating_mul(2);
        let serial: u32 = self.first.wrapping_add(self.records.len() as u32);
        let hash: u64 = table::hash(self.key, &record.tuple);
        self.records.push_back(record);
        self.pool.charge(RECORD_COST);
        let rehash: Rehash<'_> = &rehash(self.key, &self.records, self.first);
        self.serials.insert_unique(hash, serial, rehash);
    }

    fn grow_index(&mut self) -> bool {
        let rehash: Rehash<'_> = &rehash(self.key, &self.records, self.first);
        self.serials.try_reserve(1, rehash).is_ok()
    }

    /// The place in the queue of the tuple's record.
    pub fn find(&self, hash: u64, tuple: &Tuple) -> Option<usize> {
        let place = |serial: u32| serial.wrapping_sub(self.first) as usize;
        let matches = |&serial: &u32| self.records[place(serial)].tuple == *tuple;
        self.serials.find(hash, matches).copied().map(place)
    }

    pub fn holds(&self, tuple: &Tuple) -> bool {
        self.find(table::hash(self.key, tuple), tuple).is_some()
    }

    /// Ends the tuple's wait, if it has one.
    pub fn forget(&mut self, tuple: &Tuple) {
        if let Some(place) = self.find(table::hash(self.key, tuple), tuple) {
            self.remove(place);
        }
    }

    pub fn remove(&mut self, place: usize) {
        let record: &Record = &self.records[place];
        let serial: u32 = self.first.wrapping_add(place as u32);
        if let Ok(entry) = self
            .serials
            .find_entry(table::hash(self.key, &record.tuple), |&other| {
                other == serial
            })
        {
            entry.remove();
        }
        self.records[place].expires_at = Instant::ZERO;
    }

    /// Frees the oldest record. Returns whether it was still in force.
    fn pop(&mut self) -> bool {
        let Some(was_live) = self
            .records
            .front()
            .map(|record| record.expires_at != Instant::ZERO)
        else {
            return false;
        };
        self.remove(0);
        self.records.pop_front();
        self.first = self.first.wrapping_add(1);
        self.pool.release(RECORD_COST);
        was_live
    }

    pub fn expire(&mut self, now: Instant) {
        while self
            .records
            .front()
            .is_some_and(|record| record.expires_at <= now)
        {
            self.pop();
            if self.records.len() * SPARSE < self.records.capacity() {
                self.shrink();
            }
        }
    }

    /// Gives back the room that a peak took, even if health checks never let the queue become empty.
    #[cold]
    fn shrink(&mut self) {
        let mut smaller: VecDeque<Record> = VecDeque::new();
        let length: usize = self.records.len();
        if length == 0 || smaller.try_reserve(length.next_power_of_two()).is_ok() {
            smaller.append(&mut self.records);
            self.records = smaller;
            table::shrink_index(
                &mut self.serials,
                &rehash(self.key, &self.records, self.first),
            );
        }
    }

    pub fn next_deadline(&self) -> Instant {
        let first: Option<u64> = self
            .records
            .front()
            .map(|record| record.expires_at.as_micros());
        let sweep: Option<u64> =
            first.and_then(|micros| micros.checked_next_multiple_of(SWEEP_MICROS));
        sweep.map_or(Instant::NEVER, Instant::from_micros)
    }

    /// RFC 9293 §3.10.7.4, in TIME-WAIT.
    pub fn on_packet(
        &mut self,
        place: usize,
        packet: &mut Packet<'_>,
        shared: &mut Shared,
    ) -> Disposition {
        let (record, flags): (&Record, Flags) = (&self.records[place], packet.flags);
        if flags.has(Flags::SYN)
            && !flags.has(Flags::ACK)
            && !flags.has(Flags::RST)
            && record.admits(packet, shared.config.timestamps)
        {
            return Disposition::Reopen(record.snd_nxt as u32);
        }
        let checked: Result<(), Rejected> =
            edo::apply(Agreement::settled(record.edo), packet, None);
        Disposition::Done(checked.and_then(|()| self.on_old_segment(place, packet, shared)))
    }

    fn on_old_segment(
        &mut self,
        place: usize,
        packet: &Packet<'_>,
        shared: &mut Shared,
    ) -> Result<(), Rejected> {
        let (record, flags): (&Record, Flags) = (&self.records[place], packet.flags);
        let offset: Option<i64> = record.offset_of(packet);
        let is_in_window: bool = offset.is_some_and(|offset| record.is_in_window(offset));
        if flags.has(Flags::RST) {
            if offset == Some(0) {
                self.remove(place);
                return Ok(());
            }
            if is_in_window {
                self.challenge(place, shared);
            }
            return Err(Rejected::InexactReset);
        }
        if is_in_window && !flags.has(Flags::SYN) && !flags.has(Flags::ACK) {
            return Err(Rejected::UnacceptableAck);
        }
        let ends_at_edge = !flags.has(Flags::SYN) && offset == Some(-(packet.length() as i64));
        if ends_at_edge && flags.has(Flags::FIN) {
            // Our last ACK was lost: send it again, and start the wait afresh.
            let record: Record = record.clone();
            record.answer(shared);
            self.remove(place);
            self.insert(record, shared);
        } else if !ends_at_edge || packet.length() > 0 {
            self.challenge(place, shared);
            return Err(Rejected::OutOfWindow);
        }
        Ok(())
    }

    pub fn challenge(&mut self, place: usize, shared: &mut Shared) {
        let record: &mut Record = &mut self.records[place];
        if shared.clock.now >= record.next_answer_at {
            record.next_answer_at = shared.clock.now.after(ANSWER_INTERVAL);
            record.answer(shared);
        }
    }
}

/// Gives the hash of the record that has a serial number.
fn rehash(key: Secret, records: &VecDeque<Record>, first: u32) -> impl Fn(&u32) -> u64 {
    move |serial| table::hash(key, &records[serial.wrapping_sub(first) as usize].tuple)
}
