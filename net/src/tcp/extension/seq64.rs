//! 64-bit sequence numbers (draft-looney-tcpm-64-bit-seqnos-00), on arrival. `wire` sends them.
//!
//! Positions are 64 bits wide anyway, so the extension only changes how they are read.

use super::Agreement;
use crate::tcp::counters::Rejected;
use crate::tcp::position::join;
use crate::tcp::wire::{Flags, Packet};

/// A segment's full numbers. `ack` is zero without the ACK flag.
#[derive(Clone, Copy)]
pub(in crate::tcp) struct Numbers {
    pub seq: u64,
    pub ack: u64,
}

/// The packet's 64-bit numbers, if it has the option in the form that its flags call for (§2.1).
pub(in crate::tcp) fn numbers(packet: &Packet<'_>) -> Option<Numbers> {
    let high = packet.options.high?;
    (high.ack.is_some() == packet.flags.has(Flags::ACK)).then(|| Numbers {
        seq: join(high.seq, packet.seq),
        ack: high.ack.map_or(0, |ack| join(ack, packet.ack)),
    })
}

/// §2.2.2: whether a handshake segment has a valid option. A middlebox that rewrote the low
/// halves has broken the inverse rule, or the acknowledgment.
pub(in crate::tcp) fn is_agreed_by(packet: &Packet<'_>, expected_ack: u64) -> bool {
    numbers(packet).is_some_and(|numbers| {
        (!packet.flags.has(Flags::SYN) || numbers.seq == join(!packet.seq, packet.seq))
            && (!packet.flags.has(Flags::ACK) || numbers.ack == expected_ack)
    })
}

/// §2.2.4: the numbers to use, or `None` for the 32-bit ones. After the handshake, a missing or
/// unexpected option counts as out of window.
#[inline]
pub(in crate::tcp) fn apply(
    agreement: Agreement,
    packet: &Packet<'_>,
) -> Result<Option<Numbers>, Rejected> {
    match agreement {
        Agreement::Off if packet.options.high.is_some() => Err(Rejected::Seq64Mismatch),
        Agreement::Off | Agreement::Offered => Ok(None),
        Agreement::On => numbers(packet).map(Some).ok_or(Rejected::Seq64Mismatch),
    }
}

/// §3.1, and RFC 7323 §2.3 without the extension.
pub(in crate::tcp) fn max_window_shift(agreement: Agreement) -> u8 {
    if agreement.is_possible() { 46 } else { 14 }
}
