//! The local APIC, through MSRs (x2APIC) where the CPU has them, and else through memory.

#![allow(unsafe_code)]

use core::cell::Cell;

use x86_64::registers::model_specific::Msr;

use crate::machine::local::local;
use crate::machine::port::Port;
use crate::machine::{cpu, fail, map_mmio};

pub const SPURIOUS_VECTOR: u8 = 0xFF;
pub const TIMER_VECTOR: u8 = 0xF0;
pub const MASKED: u32 = 1 << 16;

const BASE_MSR: u32 = 0x1B;
const FIRST_X2APIC_MSR: u32 = 0x800;
// SAFETY: these are the mask registers of the two 8259 controllers.
const PIC_MASKS: [Port; 2] = unsafe { [Port::new(0x21), Port::new(0xA1)] };

local! {
    /// The registers in memory; null in x2APIC mode.
    static REGISTERS: Cell<*mut u8> = Cell::new(core::ptr::null_mut());
}

/// Each value is the offset in memory.
#[derive(Clone, Copy)]
pub enum Register {
    Id = 0x20,
    TaskPriority = 0x80,
    EndOfInterrupt = 0xB0,
    Spurious = 0xF0,
    LvtTimer = 0x320,
    LvtLint0 = 0x350,
    InitialCount = 0x380,
    CurrentCount = 0x390,
    Divider = 0x3E0,
}

impl Register {
    pub fn read(self) -> u32 {
        let registers: *mut u8 = REGISTERS.get();
        // SAFETY: `init` mapped the registers or else turned the MSRs on. Both have this register.
        unsafe {
            if registers.is_null() {
                self.msr().read() as u32
            } else {
                registers.add(self as usize).cast::<u32>().read_volatile()
            }
        }
    }

    pub fn write(self, value: u32) {
        let registers: *mut u8 = REGISTERS.get();
        // SAFETY: as in `read`. None of these registers makes the APIC touch memory.
        unsafe {
            if registers.is_null() {
                self.msr().write(value.into());
            } else {
                registers
                    .add(self as usize)
                    .cast::<u32>()
                    .write_volatile(value);
            }
        }
    }

    fn msr(self) -> Msr {
        Msr::new(FIRST_X2APIC_MSR + self as u32 / 16)
    }
}

/// Turns the APIC on, and the old interrupt controllers off.
pub fn init() {
    const ENABLED: u64 = 1 << 11;
    const X2APIC: u64 = 1 << 10;
    const SOFTWARE_ENABLED: u32 = 1 << 8;
    PIC_MASKS.iter().for_each(|mask| mask.write(0xFFu8));
    let mut msr = Msr::new(BASE_MSR);
    // SAFETY: every x86-64 CPU has this MSR, and the APIC's address stays as it is.
    let base: u64 = unsafe {
        let base: u64 = msr.read() | ENABLED;
        msr.write(base);
        base
    };
    if cpu::has_x2apic() {
        // SAFETY: the CPU offers the mode, and the APIC is on, as the change requires.
        unsafe { msr.write(base | X2APIC) };
    } else {
        let Some(registers) = map_mmio(base & !0xFFF, 0x1000) else {
            fail("the local APIC's address is unusable");
        };
        REGISTERS.set(registers.as_ptr());
    }
    Register::Spurious.write(SOFTWARE_ENABLED | u32::from(SPURIOUS_VECTOR));
    Register::LvtLint0.write(MASKED);
    Register::TaskPriority.write(0);
}

pub fn is_x2apic() -> bool {
    REGISTERS.get().is_null()
}

/// The address of this CPU for interrupts.
pub fn id() -> u8 {
    let id: u32 = Register::Id.read();
    (if is_x2apic() { id } else { id >> 24 }) as u8
}
