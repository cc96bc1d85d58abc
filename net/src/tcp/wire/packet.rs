//! Reads a segment's header.

use super::options::ReceivedOptions;
use super::{FIXED_LENGTH, Flags};
use crate::tcp::counters::Rejected;

/// A segment as it came, before any connection has given its numbers a meaning.
pub(in crate::tcp) struct Packet<'a> {
    pub source_port: u16,
    pub destination_port: u16,
    pub seq: u32,
    pub ack: u32,
    pub flags: Flags,
    pub window: u16,
    pub urgent_pointer: u16,
    pub options: ReceivedOptions<'a>,
    pub header_length: usize,
    pub data: &'a [u8],
}

impl<'a> Packet<'a> {
    /// Reads the fixed header, and returns the Data Offset in bytes too. The caller then
    /// [extends](Self::extend_header) the header in place, as a packet is large to move.
    #[inline]
    pub fn parse_fixed(bytes: &'a [u8]) -> Result<(Self, usize), Rejected> {
        let fixed: &[u8; FIXED_LENGTH] = bytes.first_chunk().ok_or(Rejected::Malformed)?;
        let half = |at: usize| u16::from_be_bytes([fixed[at], fixed[at + 1]]);
        let word = |at: usize| {
            u32::from_be_bytes([fixed[at], fixed[at + 1], fixed[at + 2], fixed[at + 3]])
        };
        let packet = Self {
            source_port: half(0),
            destination_port: half(2),
            seq: word(4),
            ack: word(8),
            flags: Flags(fixed[13]),
            window: half(14),
            urgent_pointer: half(18),
            options: ReceivedOptions::default(),
            header_length: FIXED_LENGTH,
            data: &bytes[FIXED_LENGTH..],
        };
        if packet.source_port == 0 || packet.destination_port == 0 {
            return Err(Rejected::Malformed);
        }
        Ok((packet, usize::from(fixed[12] >> 4) * 4))
    }

    /// Reads the start of the data as options, until the header is `length` bytes long.
    #[inline(always)]
    pub fn extend_header(&mut self, length: usize) -> Result<(), Rejected> {
        let (options, data) = length
            .checked_sub(self.header_length)
            .and_then(|more| self.data.split_at_checked(more))
            .ok_or(Rejected::Malformed)?;
        self.options.read(options)?;
        self.header_length = length;
        self.data = data;
        Ok(())
    }

    /// SEG.LEN: the sequence numbers that the segment takes up.
    #[inline]
    pub fn length(&self) -> u64 {
        self.data.len() as u64 + self.flags.length()
    }
}
