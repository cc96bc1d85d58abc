//! Finds the TSC's rate on a machine without kvmclock.

#![allow(unsafe_code)]

use super::calibrate::{Ratio, TickCounter};
use crate::machine::apic::{MASKED, Register, TIMER_VECTOR};
use crate::machine::port::Port;
use crate::machine::{acpi, cpu};

/// About a millisecond.
const SPAN: u64 = 1 << 21;
const PM_TIMER_RATE: u64 = 3_579_545;
/// QEMU and KVM both run the APIC at 1 GHz, which [`apic_counter`] divides by 16.
const USUAL_APIC_RATE: u64 = 1_000_000_000 / 16;
const PIT_RATE: u64 = 1_193_182;
// SAFETY: the PIT does no DMA.
const PIT_COUNT: Port = unsafe { Port::new(0x40) };
// SAFETY: as above.
const PIT_COMMAND: Port = unsafe { Port::new(0x43) };

/// The rate in hertz, and where it came from.
pub fn find_rate() -> Option<(u64, &'static str)> {
    type Method = fn() -> Option<u64>;
    let sources: [(Method, &str); 4] = [
        (cpu::stated_tsc_rate, "CPUID"),
        (by_pm_timer, "the PM timer"),
        (by_pit, "the PIT"),
        (by_apic, "the APIC's usual rate"),
    ];
    sources
        .into_iter()
        .find_map(|(rate, name)| Some((rate()?, name)))
}

fn measure(mut counter: TickCounter<impl FnMut() -> u32>, rate: u64) -> Option<u64> {
    let Ratio { cycles, ticks } = counter.compare(cpu::cycles, SPAN)?;
    Some(cycles * rate / ticks)
}

fn by_pm_timer() -> Option<u64> {
    // SAFETY: the FADT says that this port is the timer, and it is only read.
    let port: Port = unsafe { Port::new(acpi::tables().fadt.pm_timer?) };
    measure(
        TickCounter {
            read: || port.read(),
            mask: 0xFF_FFFF,
        },
        PM_TIMER_RATE,
    )
}

/// Channel 0, because microvm lacks the gate of channel 2.
fn by_pit() -> Option<u64> {
    const PERIODIC: u8 = 0x34;
    const LATCH: u8 = 0x00;
    start_pit(PERIODIC);
    let read = || -> u32 {
        PIT_COMMAND.write(LATCH);
        (!u16::from_le_bytes([PIT_COUNT.read(), PIT_COUNT.read()])).into()
    };
    measure(TickCounter { read, mask: 0xFFFF }, PIT_RATE)
}

fn by_apic() -> Option<u64> {
    measure(apic_counter(), USUAL_APIC_RATE)
}

/// Lets the local APIC's timer run without firing, and gives it as a counter.
pub fn apic_counter() -> TickCounter<impl FnMut() -> u32> {
    const DIVIDE_BY_16: u32 = 0b0011;
    Register::LvtTimer.write(MASKED | u32::from(TIMER_VECTOR));
    Register::Divider.write(DIVIDE_BY_16);
    Register::InitialCount.write(u32::MAX);
    TickCounter {
        read: || !Register::CurrentCount.read(),
        mask: u32::MAX,
    }
}

/// A PIT that is left ticking wakes the VMM 18 times a second, even with its line masked.
pub fn stop_pit() {
    const ONCE: u8 = 0x30;
    start_pit(ONCE);
}

/// Starts channel 0 at its longest count.
fn start_pit(mode: u8) {
    PIT_COMMAND.write(mode);
    PIT_COUNT.write(0u8);
    PIT_COUNT.write(0u8);
}
