//! TIME-WAIT (RFC 9293 §3.6.1), kept as a small record in place of the connection.

use super::table;
use crate::buffer::Pool;
use crate::secret::Secret;
use crate::tcp::Options;
use crate::tcp::counters::{Counter, Rejected};
use crate::tcp::extension::{Agreement, edo, seq64};
use crate::tcp::host::{Host, Reply};
use crate::tcp::position::follows;
use crate::tcp::timestamps::Timestamps;
use crate::tcp::tuple::Tuple;
use crate::tcp::wire::{Flags, Header, Packet};
use crate::time::{Instant, Span};
use alloc::collections::VecDeque;
use hashbrown::HashTable;

/// A record and its place in the index.
const RECORD_COST: usize = size_of::<Record>() + 16;
/// Records may take this share of the budget. Beyond it the oldest gives way.
const BUDGET_SHARE: usize = 32;
const MOST_RECORDS: usize = 1 << 17;
/// The records that expire within this time are freed together.
const SWEEP_MICROS: u64 = 100_000;
/// A duplicate is answered no more often than this, unless it is the FIN.
const ANSWER_INTERVAL: Span = Span::millis(500);

#[derive(Clone, Copy)]
pub(super) struct Record {
    tuple: Tuple,
    /// `ZERO` once the record is gone from the index, and only waits to leave the queue.
    expires_at: Instant,
    next_answer_at: Instant,
    snd_nxt: u64,
    rcv_nxt: u64,
    window: u16,
    timestamps: Option<Timestamps>,
    edo: bool,
    seq64: bool,
}

/// What to do with a segment for a tuple in TIME-WAIT.
pub(super) enum Ruling {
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
    pub fn new(tuple: Tuple, (last_ack, timestamps): (Header, Option<Timestamps>)) -> Self {
        Self {
            tuple,
            expires_at: Instant::ZERO,
            next_answer_at: Instant::ZERO,
            snd_nxt: last_ack.seq,
            rcv_nxt: last_ack.ack,
            window: last_ack.window,
            timestamps,
            edo: last_ack.edo,
            seq64: last_ack.seq64,
        }
    }

    /// RFC 6191 §2: whether a SYN is provably newer than the old connection's segments.
    fn admits(&self, syn: &Packet<'_>, host: &Host) -> bool {
        let is_later: bool = follows(syn.seq, (self.rcv_nxt as u32).wrapping_sub(1));
        match (
            self.timestamps,
            syn.options.timestamp.filter(|_| host.config.timestamps),
        ) {
            (Some(old), Some(new)) => {
                follows(new.value, old.recent()) || (new.value == old.recent() && is_later)
            }
            (None, Some(_)) => true,
            (_, None) => is_later,
        }
    }

    /// Whether the packet's numbers end, or for a reset begin, at RCV.NXT.
    fn is_at_edge(&self, packet: &Packet<'_>, length: u64) -> bool {
        match seq64::apply(Agreement::settled(self.seq64), packet) {
            Ok(Some(numbers)) => numbers.seq.wrapping_add(length) == self.rcv_nxt,
            Ok(None) => packet.seq.wrapping_add(length as u32) == self.rcv_nxt as u32,
            Err(_) => false,
        }
    }

    fn answer(&self, host: &mut Host) {
        let header: Header = Header {
            seq: self.snd_nxt,
            ack: self.rcv_nxt,
            flags: Flags::ACK,
            window: self.window,
            timestamp: self
                .timestamps
                .map(|timestamps| timestamps.option(host.now)),
            edo: self.edo,
            seq64: self.seq64,
            ..Header::default()
        };
        host.reply(Reply::new(self.tuple, header, &Options::default(), None));
    }
}

impl TimeWait {
    pub fn new(pool: Pool, key: Secret) -> Self {
        let affordable: usize = pool.usage().limit / BUDGET_SHARE / RECORD_COST;
        Self {
            records: VecDeque::new(),
            first: 0,
            serials: HashTable::new(),
            key,
            // The queue grows by doubling.
            capacity: 1 << affordable.clamp(4, MOST_RECORDS).ilog2(),
            pool,
        }
    }

    pub fn len(&self) -> usize {
        self.serials.len()
    }

    pub fn insert(&mut self, mut record: Record, host: &mut Host) {
        let is_full: bool =
            self.records.len() == self.capacity || self.records.try_reserve(1).is_err();
        if is_full && self.pop() {
            host.counters.count(Counter::TimeWaitEvicted);
        }
        record.expires_at = host.now + host.config.segment_lifetime.saturating_mul(2);
        let serial: u32 = self.first.wrapping_add(self.records.len() as u32);
        self.records.push_back(record);
        self.pool.charge(RECORD_COST);
        let rehash = |&serial: &u32| {
            table::hash(
                self.key,
                &self.records[serial.wrapping_sub(self.first) as usize].tuple,
            )
        };
        self.serials
            .insert_unique(table::hash(self.key, &record.tuple), serial, rehash);
    }

    /// The place in the queue of the tuple's record.
    pub fn find(&self, hash: u64, tuple: &Tuple) -> Option<usize> {
        let place = |serial: u32| serial.wrapping_sub(self.first) as usize;
        let matches = |&serial: &u32| self.records[place(serial)].tuple == *tuple;
        self.serials.find(hash, matches).copied().map(place)
    }

    pub fn remove(&mut self, place: usize) -> Record {
        let record: Record = self.records[place];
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
        record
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
            if self.records.is_empty() {
                (self.records, self.serials) = (VecDeque::new(), HashTable::new());
            }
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
    pub fn on_packet(&mut self, place: usize, packet: &mut Packet<'_>, host: &mut Host) -> Ruling {
        let record: Record = self.records[place];
        if let Err(reason) = edo::apply(Agreement::settled(record.edo), packet, None) {
            return Ruling::Done(Err(reason));
        }
        let flags: Flags = packet.flags;
        if flags.has(Flags::RST) {
            let is_exact: bool = record.is_at_edge(packet, 0);
            return Ruling::Done(
                is_exact
                    .then(|| _ = self.remove(place))
                    .ok_or(Rejected::InexactReset),
            );
        }
        if flags.has(Flags::SYN) && !flags.has(Flags::ACK) && record.admits(packet, host) {
            return Ruling::Reopen(record.snd_nxt as u32);
        }
        let is_at_edge: bool = !flags.has(Flags::SYN) && record.is_at_edge(packet, packet.length());
        if is_at_edge && flags.has(Flags::FIN) {
            // Our last ACK was lost: send it again, and start the wait afresh.
            record.answer(host);
            self.remove(place);
            self.insert(record, host);
        } else if !is_at_edge || packet.length() > 0 {
            self.challenge(place, host);
            return Ruling::Done(Err(Rejected::OutOfWindow));
        }
        Ruling::Done(Ok(()))
    }

    pub fn challenge(&mut self, place: usize, host: &mut Host) {
        let record: &mut Record = &mut self.records[place];
        if host.now >= record.next_answer_at {
            record.next_answer_at = host.now.after(ANSWER_INTERVAL);
            record.answer(host);
        }
    }
}
