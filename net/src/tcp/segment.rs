//! An arriving packet, with the meaning that its numbers have on one connection.

use super::position::Position;
use super::wire::{Flags, Packet};
use crate::transport::Incoming;

/// The SEG variables of RFC 9293 §3.3.1.
pub(super) struct Segment<'a> {
    pub seq: Position,
    /// Meaningless without the ACK flag.
    pub ack: Position,
    pub packet: &'a Packet<'a>,
    pub datagram: &'a Incoming<'a>,
}

impl Segment<'_> {
    pub fn has(&self, flags: Flags) -> bool {
        self.packet.flags.has(flags)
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
