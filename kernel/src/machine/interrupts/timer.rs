//! The local APIC's timer, armed for one deadline at a time.

#![allow(unsafe_code)]

use core::cell::Cell;

use eyot_net::Instant;
use x86_64::registers::model_specific::Msr;

use super::apic::{MASKED, Register};
use crate::machine::time::{self, Counter};
use crate::machine::{Local, cpu, fail};

pub const VECTOR: u8 = 0xF0;

const DEADLINE_MODE: u32 = 1 << 18;
const DEADLINE_MSR: u32 = 0x6E0;
const DIVIDE_BY_16: u32 = 0b0011;
/// QEMU and KVM both run the APIC at 1 GHz.
pub const USUAL_RATE: u64 = 1_000_000_000 / 16;
/// A longer wait, in microseconds, ends a little early and is then finished by a short one, so
/// that an error in the timer's rate cannot make it late.
const EXACT_WAIT: u64 = 250_000;

#[derive(Clone, Copy)]
enum Mode {
    /// The timer fires when the TSC reaches a value.
    Deadline,
    /// The timer counts down at this rate, in hertz.
    Countdown(u64),
}

static MODE: Local<Cell<Mode>> = Local::new(Cell::new(Mode::Deadline));
/// The deadline by which the timer will fire; in the past if it will not.
static ARMED: Local<Cell<Instant>> = Local::new(Cell::new(Instant::ZERO));

/// Lets the timer run without firing, and gives it as a counter.
pub fn free_running() -> Counter<impl FnMut() -> u32> {
    Register::Timer.write(MASKED | u32::from(VECTOR));
    Register::Divider.write(DIVIDE_BY_16);
    Register::InitialCount.write(u32::MAX);
    Counter {
        read: || !Register::CurrentCount.read(),
        mask: u32::MAX,
    }
}

/// Needs the clock.
pub fn init() {
    if cpu::has_tsc_deadline() {
        Register::Timer.write(DEADLINE_MODE | u32::from(VECTOR));
        // Without this the CPU may let a write of the deadline pass the change of mode.
        cpu::store_before_load();
        return;
    }
    let Some(rate) = time::rate_of(free_running()) else {
        fail("the local APIC's timer does not run");
    };
    Register::InitialCount.write(0);
    Register::Timer.write(VECTOR.into());
    MODE.set(Mode::Countdown(rate));
}

pub fn mode_name() -> &'static str {
    match MODE.get() {
        Mode::Deadline => "TSC-deadline",
        Mode::Countdown(_) => "one-shot",
    }
}

/// Makes sure of an interrupt by `deadline`. Setting the timer is a trip to the hypervisor, and
/// most deadlines are put off before they come, so an earlier one is left to fire instead.
pub fn arm(deadline: Instant, now: Instant) {
    if now < ARMED.get() && ARMED.get() <= deadline {
        return;
    }
    ARMED.set(deadline);
    let mut micros: u64 = deadline.as_micros().saturating_sub(now.as_micros());
    if micros > EXACT_WAIT {
        micros -= micros / 128;
    }
    // One more, because `now` was rounded down.
    let ticks = |rate: u64| -> u64 { micros.saturating_add(1).saturating_mul(rate) / 1_000_000 };
    match MODE.get() {
        Mode::Deadline => {
            let cycle: u64 = cpu::cycles().saturating_add(ticks(time::tsc_rate()));
            // SAFETY: the CPU offers the MSR, which only sets the timer.
            unsafe { Msr::new(DEADLINE_MSR).write(cycle) };
        }
        Mode::Countdown(rate) => {
            Register::InitialCount.write(ticks(rate).clamp(1, u32::MAX.into()) as u32);
        }
    }
}

/// Notes that the timer has fired.
pub fn expire() {
    ARMED.set(Instant::ZERO);
}
