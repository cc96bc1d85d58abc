//! The TCP header as bytes (RFC 9293 §3.1). Bytes are checked here, once.

mod emit;
mod options;
mod packet;

pub(super) use emit::{Header, HeaderBuffer, SynOptions};
pub(super) use options::{Cookie, EdoExtension, Timestamp};
pub(super) use packet::Packet;

use core::ops::{BitOr, BitOrAssign};

/// The header without options.
pub(super) const FIXED_LENGTH: usize = 20;
/// The most that the Data Offset field can describe.
const PLAIN_LIMIT: usize = 60;

/// The control bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Flags(u8);

impl Flags {
    pub const NONE: Self = Self(0);
    pub const FIN: Self = Self(0x01);
    pub const SYN: Self = Self(0x02);
    pub const RST: Self = Self(0x04);
    pub const PSH: Self = Self(0x08);
    pub const ACK: Self = Self(0x10);
    pub const URG: Self = Self(0x20);
    pub const ECE: Self = Self(0x40);
    pub const CWR: Self = Self(0x80);

    /// Whether all of `flags` are set.
    pub fn has(self, flags: Self) -> bool {
        self.0 & flags.0 == flags.0
    }

    /// These flags if `condition` holds, and none otherwise.
    pub fn when(self, condition: bool) -> Self {
        if condition { self } else { Self::NONE }
    }

    /// The sequence numbers that SYN and FIN take up.
    pub fn length(self) -> u64 {
        u64::from(self.has(Self::SYN)) + u64::from(self.has(Self::FIN))
    }
}

impl BitOr for Flags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Flags {
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

/// Option kinds.
mod kind {
    pub const END: u8 = 0;
    pub const NOP: u8 = 1;
    pub const MSS: u8 = 2;
    pub const WINDOW_SCALE: u8 = 3;
    pub const SACK_PERMITTED: u8 = 4;
    pub const SACK: u8 = 5;
    pub const TIMESTAMPS: u8 = 8;
    pub const FAST_OPEN: u8 = 34;
    /// RFC 6994 shares two kinds among all experiments. We send the first.
    pub const EXPERIMENT: u8 = 253;
    pub const OTHER_EXPERIMENT: u8 = 254;
}

/// Experiment identifiers (RFC 6994). The last two are our own choice, and not registered.
mod experiment {
    pub const EDO: [u8; 2] = [0x0E, 0xD0];
    pub const SEQ64: [u8; 2] = [0xE7, 0x64];
    pub const SACK64: [u8; 2] = [0xE7, 0x65];
}
