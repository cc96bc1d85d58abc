//! SYN cookies (RFC 4987 §3.6): a SYN-ACK that carries all the state of a half-open connection.
//!
//! The sequence number holds the MSS in its low 3 bits, one bit of the time, and a 28-bit code.
//! The low 6 bits of the timestamp hold the window shift, SACK and ECN. The code covers them all.
//! No bit is left for an extension, but a listener that requires 64-bit numbers needs none.

use crate::secret::Secret;
use crate::tcp::features::SynParameters;
use crate::tcp::tuple::Tuple;
use crate::tcp::wire::Packet;
use crate::time::{Instant, Span};

/// A cookie is good for the period that it was made in, and for the next.
const PERIOD: Span = Span::seconds(64);
pub(super) const LIFETIME: Span = Span::seconds(128);

/// The peer's MSS is rounded down to one of these.
const SIZES: [u16; 8] = [88, 536, 1220, 1360, 1420, 1440, 1460, 8960];
const SIZE_MASK: u32 = 0b0111;
const PERIOD_BIT: u32 = 0b1000;

const SHIFT_MASK: u32 = 0x0F;
const NO_SHIFT: u32 = 0x0F;
const MAX_SHIFT: u8 = 14;
const SACK_BIT: u32 = 0x10;
const ECN_BIT: u32 = 0x20;
const OPTIONS_MASK: u32 = 0x3F;

/// Cuts a SYN's parameters down to what a cookie can remember.
pub(super) fn reduce(
    syn: SynParameters,
    default_mss: u16,
    timestamps: bool,
    needs_seq64: bool,
) -> SynParameters {
    let timestamp: Option<u32> = syn.timestamp.filter(|_| timestamps);
    let has_room: bool = timestamp.is_some();
    SynParameters {
        seq: syn.seq,
        mss: Some(SIZES[size_index(syn.mss.unwrap_or(default_mss)) as usize]),
        // With 64-bit numbers the peer really uses a larger shift, so scaling is declined.
        window_shift: syn
            .window_shift
            .filter(|&shift| has_room && (shift <= MAX_SHIFT || !needs_seq64))
            .map(|shift| shift.min(MAX_SHIFT)),
        sack: syn.sack && has_room,
        ecn: syn.ecn && has_room,
        timestamp,
        edo: false,
        seq64: needs_seq64,
    }
}

/// The ISN for a reduced SYN.
pub(super) fn make(key: Secret, tuple: &Tuple, syn: &SynParameters, now: Instant) -> u32 {
    sign(key, tuple, syn, period(now))
}

/// The latest timestamp that is not after `value` and holds the SYN's options.
pub(super) fn stamp(value: u32, syn: &SynParameters) -> u32 {
    value.wrapping_sub(value.wrapping_sub(option_bits(syn)) & OPTIONS_MASK)
}

/// The SYN that the final ACK of a handshake proves was sent, if it does.
pub(super) fn check(
    key: Secret,
    tuple: &Tuple,
    ack: &Packet<'_>,
    now: Instant,
) -> Option<SynParameters> {
    let cookie: u32 = ack.ack.wrapping_sub(1);
    let bits: u32 = ack
        .options
        .timestamp
        .map_or(NO_SHIFT, |timestamp| timestamp.echo);
    let syn = SynParameters {
        seq: ack.seq.wrapping_sub(1),
        mss: Some(SIZES[(cookie & SIZE_MASK) as usize]),
        window_shift: (bits & SHIFT_MASK != NO_SHIFT).then_some((bits & SHIFT_MASK) as u8),
        sack: bits & SACK_BIT != 0,
        ecn: bits & ECN_BIT != 0,
        timestamp: ack.options.timestamp.map(|timestamp| timestamp.value),
        edo: false,
        seq64: false,
    };
    let age: u64 = (period(now) ^ u64::from(cookie & PERIOD_BIT != 0)) & 1;
    (sign(key, tuple, &syn, period(now).wrapping_sub(age)) == cookie).then_some(syn)
}

fn sign(key: Secret, tuple: &Tuple, syn: &SynParameters, period: u64) -> u32 {
    let size: u32 = syn.mss.map_or(0, size_index);
    let options: u32 = option_bits(syn) << 4 | u32::from(syn.timestamp.is_some()) << 3 | size;
    let mut words: [u64; 7] = [
        period,
        u64::from(options) << 32 | u64::from(syn.seq),
        0,
        0,
        0,
        0,
        0,
    ];
    words[2..].copy_from_slice(&tuple.words());
    (key.digest(&words) as u32) << 4 | ((period & 1) as u32 * PERIOD_BIT) | size
}

fn option_bits(syn: &SynParameters) -> u32 {
    syn.window_shift.map_or(NO_SHIFT, u32::from)
        + u32::from(syn.sack) * SACK_BIT
        + u32::from(syn.ecn) * ECN_BIT
}

fn size_index(mss: u16) -> u32 {
    SIZES.iter().rposition(|&size| size <= mss).unwrap_or(0) as u32
}

fn period(now: Instant) -> u64 {
    now.as_micros() / PERIOD.as_micros()
}
