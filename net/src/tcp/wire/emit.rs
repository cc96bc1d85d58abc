//! Writes a segment's header.
//!
//! When option space is short, only SACK blocks give way, the oldest first.

use super::{Cookie, FIXED_LENGTH, Flags, PLAIN_LIMIT, Timestamp, experiment, kind};
use crate::tcp::position::high_half;
use crate::tcp::tuple::Tuple;
use crate::transport::Outgoing;
use core::ops::Range;

/// The most blocks in one segment. It takes EDO to exceed four.
const MAX_SACK_BLOCKS: usize = 16;

const EDO_LENGTH: usize = 8;
const SEQ64_LENGTH: usize = 12;
const TIMESTAMPS_LENGTH: usize = 10;

/// A header to be sent. Only the low halves of `seq` and `ack` are used unless `seq64` is set.
#[derive(Clone, Copy, Default)]
pub(in crate::tcp) struct Header {
    pub seq: u64,
    pub ack: u64,
    pub flags: Flags,
    pub window: u16,
    pub urgent_pointer: u16,
    pub timestamp: Option<Timestamp>,
    pub syn: Option<SynOptions>,
    pub edo: bool,
    pub seq64: bool,
}

/// The options that only a SYN carries.
#[derive(Clone, Copy)]
pub(in crate::tcp) struct SynOptions {
    pub mss: u16,
    pub window_shift: Option<u8>,
    pub sack_permitted: bool,
    pub edo_supported: bool,
    /// There is no room for this beside the experimental options.
    pub fast_open: Option<Cookie>,
}

impl Header {
    /// The option bytes on every segment of a connection that uses these features.
    #[inline]
    pub fn steady_options(timestamps: bool, edo: bool, seq64: bool) -> usize {
        usize::from(timestamps) * TIMESTAMPS_LENGTH.next_multiple_of(4)
            + usize::from(edo) * EDO_LENGTH
            + usize::from(seq64) * SEQ64_LENGTH
    }

    /// How many 32-bit SACK blocks fit if the header may grow by `spare` bytes.
    pub fn sack_capacity(&self, spare: usize) -> usize {
        if self.syn.is_some() {
            return 0;
        }
        (self.sack_room(spare).saturating_sub(2) / 8).min(MAX_SACK_BLOCKS)
    }

    /// The bytes left for a SACK option, which takes the place of the timestamps' padding.
    fn sack_room(&self, spare: usize) -> usize {
        let timestamps: bool = self.timestamp.is_some();
        let steady: usize = FIXED_LENGTH + Self::steady_options(timestamps, self.edo, self.seq64);
        let limit: usize = if self.edo {
            Outgoing::MAX_HEADER
        } else {
            PLAIN_LIMIT
        };
        (limit - steady).min(spare) / 4 * 4 + 2 * usize::from(timestamps)
    }
}

/// The place where headers are put together.
pub(in crate::tcp) struct HeaderBuffer {
    bytes: [u8; Outgoing::MAX_HEADER],
    length: usize,
}

impl HeaderBuffer {
    pub fn new() -> Self {
        Self {
            bytes: [0; Outgoing::MAX_HEADER],
            length: 0,
        }
    }

    /// Writes `header`, with as many `blocks` as fit `spare` more bytes, and a zero checksum.
    #[inline]
    pub fn write(
        &mut self,
        tuple: &Tuple,
        header: &Header,
        (blocks, spare): (&[Range<u64>], usize),
        data_length: usize,
    ) -> &[u8] {
        self.write_fixed(tuple, header);
        if header.seq64 {
            self.put_high_halves(header);
        }
        if let Some(syn) = &header.syn {
            self.put_syn_options(syn);
        }
        if let Some(timestamp) = header.timestamp {
            self.put_timestamp(timestamp, blocks.is_empty());
        }
        if !blocks.is_empty() {
            self.put_sack(header, blocks, header.sack_room(spare));
        }
        while !self.length.is_multiple_of(4) {
            self.put([if header.edo { kind::NOP } else { kind::END }]);
        }
        self.bytes[12] = (self.length / 4 * 16) as u8;
        if header.edo {
            self.put_edo(data_length);
        }
        &self.bytes[..self.length]
    }

    #[inline]
    fn write_fixed(&mut self, tuple: &Tuple, header: &Header) {
        self.length = 0;
        self.put((tuple.ports() as u32).to_be_bytes());
        self.put((header.seq as u32).to_be_bytes());
        self.put((header.ack as u32).to_be_bytes());
        self.put([0, header.flags.0]);
        self.put(header.window.to_be_bytes());
        self.put([0, 0]);
        self.put(header.urgent_pointer.to_be_bytes());
    }

    #[inline(never)]
    fn put_high_halves(&mut self, header: &Header) {
        let has_ack: bool = header.flags.has(Flags::ACK);
        self.put_experiment(experiment::SEQ64, if has_ack { 8 } else { 4 });
        self.put(high_half(header.seq).to_be_bytes());
        if has_ack {
            self.put(high_half(header.ack).to_be_bytes());
        }
    }

    #[inline(never)]
    fn put_syn_options(&mut self, syn: &SynOptions) {
        self.put([kind::MSS, 4]);
        self.put(syn.mss.to_be_bytes());
        if syn.edo_supported {
            self.put_experiment(experiment::EDO, 0);
        }
        if let Some(shift) = syn.window_shift {
            self.put([kind::NOP, kind::WINDOW_SCALE, 3, shift]);
        }
        if syn.sack_permitted {
            self.put([kind::SACK_PERMITTED, 2]);
        }
        if let Some(cookie) = &syn.fast_open {
            self.put([kind::FAST_OPEN, 2 + cookie.bytes().len() as u8]);
            cookie.bytes().iter().for_each(|&byte| self.put([byte]));
        }
    }

    #[inline]
    fn put_timestamp(&mut self, timestamp: Timestamp, align: bool) {
        if align && self.length.is_multiple_of(4) {
            self.put([kind::NOP; 2]);
        }
        self.put([kind::TIMESTAMPS, TIMESTAMPS_LENGTH as u8]);
        self.put(timestamp.value.to_be_bytes());
        self.put(timestamp.echo.to_be_bytes());
    }

    /// With 64-bit numbers, a 32-bit block borrows the acknowledgment's high half. The 64-bit
    /// form is used when that would be wrong; if it does not fit, those blocks are left out.
    #[inline(never)]
    fn put_sack(&mut self, header: &Header, blocks: &[Range<u64>], room: usize) {
        let is_short = |block: &&Range<u64>| {
            !header.seq64 || [block.start, block.end].map(high_half) == [high_half(header.ack); 2]
        };
        let short: usize = blocks.iter().filter(is_short).count();
        let wide: usize = blocks.len().min(room.saturating_sub(4) / 16);
        if short < blocks.len() && wide > 0 {
            self.put_experiment(experiment::SACK64, 16 * wide);
            for block in &blocks[..wide] {
                self.put(block.start.to_be_bytes());
                self.put(block.end.to_be_bytes());
            }
        } else if let count @ 1.. = short.min(room.saturating_sub(2) / 8) {
            self.put([kind::SACK, (2 + 8 * count) as u8]);
            for block in blocks.iter().filter(is_short).take(count) {
                self.put((block.start as u32).to_be_bytes());
                self.put((block.end as u32).to_be_bytes());
            }
        }
    }

    /// The Extension is the last option within the Data Offset (§5.2). The others stay before it
    /// while they fit, where a peer that has missed the agreement cannot take them for data.
    #[inline(never)]
    fn put_edo(&mut self, data_length: usize) {
        let length: usize = self.length + EDO_LENGTH;
        if length > PLAIN_LIMIT {
            (self.bytes).copy_within(FIXED_LENGTH..self.length, FIXED_LENGTH + EDO_LENGTH);
            self.length = FIXED_LENGTH;
        }
        self.put_experiment(experiment::EDO, 4);
        self.put(((length / 4) as u16).to_be_bytes());
        self.put(((length + data_length) as u16).to_be_bytes());
        self.bytes[12] = (self.length / 4 * 16) as u8;
        self.length = length;
    }

    fn put_experiment(&mut self, identifier: [u8; 2], body_length: usize) {
        self.put([kind::EXPERIMENT, (4 + body_length) as u8]);
        self.put(identifier);
    }

    #[inline(always)]
    fn put<const N: usize>(&mut self, bytes: [u8; N]) {
        self.bytes[self.length..self.length + N].copy_from_slice(&bytes);
        self.length += N;
    }
}
