//! The local APIC's timer, armed for one deadline at a time.

#![allow(unsafe_code)]

use core::cell::Cell;

use eyot_net::Instant;
use x86_64::registers::model_specific::Msr;

use crate::machine::apic::{Register, TIMER_VECTOR};
use crate::machine::local::local;
use crate::machine::{cpu, fail, time};

const DEADLINE_MODE: u32 = 1 << 18;
const DEADLINE_MSR: u32 = 0x6E0;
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

local! {
    static MODE: Cell<Mode> = Cell::new(Mode::Deadline);
    /// The deadline by which the timer will fire; in the past if it will not.
    static ARMED: Cell<Instant> = Cell::new(Instant::ZERO);
}

/// Needs the clock.
pub fn init() {
    if cpu::has_tsc_deadline() {
        Register::LvtTimer.write(DEADLINE_MODE | u32::from(TIMER_VECTOR));
        // Without this the CPU may let a write of the deadline pass the change of mode.
        cpu::store_before_load();
        return;
    }
    let Some(rate) = time::measure_apic_timer() else {
        fail("the local APIC's timer does not run");
    };
    Register::InitialCount.write(0);
    Register::LvtTimer.write(TIMER_VECTOR.into());
    MODE.set(Mode::Countdown(rate));
}

pub fn mode_name() -> &'static str {
    match MODE.get() {
        Mode::Deadline => "TSC-deadline",
        Mode::Countdown(_) => "one-shot",
    }
}

/// Makes sure of an interrupt by `deadline`. Setting the timer is an exit to the hypervisor, and
/// most deadlines are postponed before they come, so an earlier one is left to fire instead.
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
