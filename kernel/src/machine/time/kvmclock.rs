//! KVM's clock: a record in our memory that the host keeps up to date.
//! See `Documentation/virt/kvm/x86/msr.rst` in Linux.

#![allow(unsafe_code)]

use core::sync::atomic::Ordering::{Acquire, Relaxed};
use core::sync::atomic::{AtomicI8, AtomicU8, AtomicU32, AtomicU64, fence};

use x86_64::registers::model_specific::Msr;

use crate::machine::local::local;
use crate::machine::{cpu, physical_address};

const WALL_CLOCK_MSR: u32 = 0x4B56_4D00;
const SYSTEM_TIME_MSR: u32 = 0x4B56_4D01;
const PAUSED: u8 = 1 << 1;

local! {
    static CLOCK: Clock = Clock::new();
}

/// A version, then the seconds and nanoseconds of the date at which `CLOCK` read zero. Not
/// per-CPU: KVM has one such date for the VM.
static ORIGIN: [AtomicU32; 3] = [const { AtomicU32::new(0) }; 3];

/// The alignment keeps it within one page.
#[repr(C, align(32))]
struct Clock {
    /// Odd while the host is writing.
    version: AtomicU32,
    cycle: AtomicU64,
    nanos: AtomicU64,
    multiplier: AtomicU32,
    shift: AtomicI8,
    flags: AtomicU8,
}

impl Clock {
    const fn new() -> Self {
        Self {
            version: AtomicU32::new(0),
            cycle: AtomicU64::new(0),
            nanos: AtomicU64::new(0),
            multiplier: AtomicU32::new(0),
            shift: AtomicI8::new(0),
            flags: AtomicU8::new(0),
        }
    }

    /// The host may change the scale at any time, so none of the record is cached.
    #[inline]
    fn nanos(&self, tsc: impl Fn() -> u64) -> u64 {
        read_seqlock(&self.version, || {
            let cycles: u64 = tsc().saturating_sub(self.cycle.load(Relaxed));
            let shifted: u128 = shift(cycles, self.shift.load(Relaxed).into()).into();
            let scaled: u128 = shifted * u128::from(self.multiplier.load(Relaxed));
            self.nanos.load(Relaxed).wrapping_add((scaled >> 32) as u64)
        })
    }

    /// The TSC's rate in hertz.
    fn tsc_rate(&self) -> u64 {
        read_seqlock(&self.version, || {
            let rate: u64 = (1_000_000_000 << 32) / u64::from(self.multiplier.load(Relaxed).max(1));
            shift(rate, -i32::from(self.shift.load(Relaxed)))
        })
    }

    /// Whether the host paused the VM since the last call.
    fn take_pause_flag(&self) -> bool {
        self.flags.load(Relaxed) & PAUSED != 0 && self.flags.fetch_and(!PAUSED, Relaxed) != 0
    }
}

/// Asks the host to keep this CPU's record, which CPUID must have offered. False if it does not.
pub fn start() -> bool {
    CLOCK.with(|clock| {
        // SAFETY: the host writes only this record, which is all atomics, and never moves or drops.
        unsafe { Msr::new(SYSTEM_TIME_MSR).write(physical_address(clock) | 1) };
        fence(Acquire);
        clock.multiplier.load(Relaxed) != 0
    })
}

#[inline]
pub fn nanos() -> u64 {
    CLOCK.with(|clock| clock.nanos(cpu::cycles))
}

pub fn tsc_rate() -> u64 {
    CLOCK.with(Clock::tsc_rate)
}

pub fn take_pause_flag() -> bool {
    CLOCK.with(Clock::take_pause_flag)
}

/// The date at which the started clock read zero, in nanoseconds since 1970.
pub fn origin() -> u64 {
    // SAFETY: the host writes only these three words, which are static atomics.
    unsafe { Msr::new(WALL_CLOCK_MSR).write(physical_address(&ORIGIN)) };
    let [version, seconds, nanos] = &ORIGIN;
    read_seqlock(version, || {
        u64::from(seconds.load(Relaxed)) * 1_000_000_000 + u64::from(nanos.load(Relaxed))
    })
}

/// Reads again until the host has not written in the meantime.
fn read_seqlock(version: &AtomicU32, read: impl Fn() -> u64) -> u64 {
    loop {
        let before: u32 = version.load(Acquire);
        let value: u64 = read();
        fence(Acquire);
        if before.is_multiple_of(2) && version.load(Relaxed) == before {
            return value;
        }
    }
}

/// Shifts left, or right for a negative amount.
fn shift(value: u64, amount: i32) -> u64 {
    if amount < 0 {
        value.unbounded_shr(amount.unsigned_abs())
    } else {
        value.unbounded_shl(amount.unsigned_abs())
    }
}

#[cfg(test)]
mod tests {
    use core::mem::offset_of;

    use super::*;

    fn clock(multiplier: u32, shift: i8) -> Clock {
        Clock {
            cycle: 1000.into(),
            nanos: 7.into(),
            multiplier: multiplier.into(),
            shift: shift.into(),
            ..Clock::new()
        }
    }

    #[test]
    fn the_record_has_kvms_layout() {
        let offsets = [
            offset_of!(Clock, cycle),
            offset_of!(Clock, nanos),
            offset_of!(Clock, multiplier),
            offset_of!(Clock, shift),
            offset_of!(Clock, flags),
        ];
        assert_eq!((offsets, size_of::<Clock>()), ([8, 16, 24, 28, 29], 32));
    }

    #[test]
    fn a_year_of_cycles_is_scaled_with_either_shift() {
        const YEAR: u64 = 365 * 86_400;
        for (shift, rate) in [(-1, 4_000_000_000), (0, 2_000_000_000), (2, 500_000_000)] {
            let clock = clock(1 << 31, shift);
            assert_eq!(clock.tsc_rate(), rate);
            assert_eq!(clock.nanos(|| 1000 + rate * YEAR), 7 + YEAR * 1_000_000_000);
        }
    }

    #[test]
    fn a_read_that_overlaps_an_update_is_repeated() {
        let clock = clock(1 << 31, 0);
        let tsc = || {
            let step = clock.version.load(Relaxed);
            clock.nanos.store([111, 500, 500][step as usize], Relaxed);
            clock.version.store(2.min(step + 1), Relaxed);
            1000
        };
        assert_eq!(clock.nanos(tsc), 500);
    }

    #[test]
    fn the_pause_flag_is_seen_once_and_the_others_stay() {
        let clock = clock(1, 0);
        clock.flags.store(0b11, Relaxed);
        assert_eq!(
            [clock.take_pause_flag(), clock.take_pause_flag()],
            [true, false]
        );
        assert_eq!(clock.flags.load(Relaxed), 0b01);
    }
}
