//! Places in a stream, and their sequence numbers on the wire (RFC 9293 §3.4).

use core::ops::{Add, AddAssign, Sub};

/// A place in one direction's sequence space. It never wraps, so `<` means "earlier".
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
// Unaligned, like `Instant`, so that a TCB's many small parts need no padding.
#[repr(C, packed)]
pub(super) struct Position(u64);

impl Position {
    /// Every stream starts here, far enough from zero that a stray segment can lie before it.
    pub const SYN: Self = Self(1 << 62);
    /// The first byte of data.
    pub const FIRST: Self = Self(Self::SYN.0 + 1);
    /// Later than any place that a stream reaches.
    pub const END: Self = Self(u64::MAX);
}

impl Add<u64> for Position {
    type Output = Self;

    fn add(self, length: u64) -> Self {
        Self(self.0 + length)
    }
}

impl AddAssign<u64> for Position {
    fn add_assign(&mut self, length: u64) {
        self.0 += length;
    }
}

impl Sub<u64> for Position {
    type Output = Self;

    fn sub(self, length: u64) -> Self {
        Self(self.0.saturating_sub(length))
    }
}

/// The distance from an earlier position, or zero from a later one.
impl Sub for Position {
    type Output = u64;

    fn sub(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }
}

/// One direction's initial sequence number (ISN), which ties positions to the wire.
#[derive(Clone, Copy, Debug)]
pub(super) struct Isn(pub u32);

impl Isn {
    /// The 64-bit sequence number of `position`. Plain TCP uses its low half.
    pub fn number(self, position: Position) -> u64 {
        self.initial()
            .wrapping_add(position.0.wrapping_sub(Position::SYN.0))
    }

    /// The position with this 32-bit number that is closest to `near`.
    pub fn nearest(self, number: u32, near: Position) -> Position {
        let distance: i32 = number.wrapping_sub(self.number(near) as u32) as i32;
        Position(near.0.wrapping_add_signed(distance.into()))
    }

    /// The position with this 64-bit number.
    pub fn exact(self, number: u64) -> Position {
        // No stream gets this far from its SYN, so the clamp only makes nonsense safe to add to.
        const REACH: i64 = 1 << 61;
        let distance: i64 = number.wrapping_sub(self.initial()) as i64;
        Position(
            Position::SYN
                .0
                .wrapping_add_signed(distance.clamp(-REACH, REACH)),
        )
    }

    /// A 64-bit initial number has the inverse of its low half as its high half.
    fn initial(self) -> u64 {
        join(!self.0, self.0)
    }
}

pub(super) fn join(high: u32, low: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

pub(super) fn high_half(number: u64) -> u32 {
    (number >> 32) as u32
}

/// Whether `later` follows `earlier` on a 32-bit circle: sequence numbers, or timestamps.
pub(super) fn follows(later: u32, earlier: u32) -> bool {
    later.wrapping_sub(earlier) as i32 > 0
}
