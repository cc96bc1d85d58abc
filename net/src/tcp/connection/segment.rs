//! Gives an arriving packet's numbers their meaning on this connection.

use super::Connection;
use crate::tcp::counters::Rejected;
use crate::tcp::extension::seq64::Numbers;
use crate::tcp::extension::{Agreement, seq64};
use crate::tcp::position::Position;
use crate::tcp::recovery::SackBlocks;
use crate::tcp::wire::{Flags, Packet};
use crate::transport::Incoming;

/// The SEG variables of RFC 9293 §3.3.1.
pub(super) struct Segment<'a> {
    pub seq: Position,
    /// Meaningless without the ACK flag.
    pub ack: Position,
    pub flags: Flags,
    pub packet: &'a Packet<'a>,
    pub datagram: &'a Incoming<'a>,
}

impl Segment<'_> {
    pub fn has(&self, flags: Flags) -> bool {
        self.flags.has(flags)
    }

    /// SEG.LEN.
    pub fn length(&self) -> u64 {
        self.packet.length()
    }

    /// The position of the first byte of data.
    pub fn data_start(&self) -> Position {
        self.seq + self.has(Flags::SYN).into()
    }
}

impl Connection {
    pub(super) fn decode<'a>(
        &self,
        packet: &'a Packet<'a>,
        datagram: &'a Incoming<'a>,
    ) -> Result<Segment<'a>, Rejected> {
        let (seq, ack): (Position, Position) = match seq64::apply(self.features.seq64, packet)? {
            Some(Numbers { seq, ack }) => {
                (self.rcv.numbering.exact(seq), self.snd.numbering.exact(ack))
            }
            None => (
                self.rcv.numbering.nearest(packet.seq, self.rcv.nxt),
                self.snd.numbering.nearest(packet.ack, self.snd.una),
            ),
        };
        Ok(Segment {
            seq,
            ack,
            flags: packet.flags,
            packet,
            datagram,
        })
    }

    /// SEG.WND. The window of a SYN is never scaled (RFC 7323 §2.2).
    pub(super) fn window_of(&self, segment: &Segment<'_>) -> u64 {
        let shift: u8 = if segment.has(Flags::SYN) {
            0
        } else {
            self.snd.shift
        };
        u64::from(segment.packet.window) << shift
    }

    pub(super) fn blocks_of<'a>(&self, segment: &Segment<'a>) -> SackBlocks<'a> {
        let (sack, seq64): (bool, bool) =
            (self.recovery.sack, self.features.seq64 == Agreement::On);
        SackBlocks {
            narrow: if sack {
                segment.packet.options.sack
            } else {
                &[]
            },
            wide: if sack && seq64 {
                segment.packet.options.sack64
            } else {
                &[]
            },
            numbering: self.snd.numbering,
            ack: segment.ack,
            seq64,
        }
    }
}
