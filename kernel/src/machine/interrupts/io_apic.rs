//! The IOAPICs, which turn interrupt lines into vectors.

#![allow(unsafe_code)]

use core::ptr::NonNull;

use crate::machine::acpi::{self, IoApic, Line};
use crate::machine::apic;
use crate::machine::map_mmio;

/// What a machine without ACPI has.
const USUAL: [IoApic; 1] = [IoApic {
    address: 0xFEC0_0000,
    first_line: 0,
}];
const VERSION: u32 = 0x01;
const FIRST_ENTRY: u32 = 0x10;

/// A selector register, and 16 bytes on, a window on the register selected.
struct Registers(NonNull<u32>);

impl Registers {
    fn map(io_apic: &IoApic) -> Option<Self> {
        let selector: NonNull<u32> = map_mmio(io_apic.address, 32)?.cast();
        selector.is_aligned().then_some(Self(selector))
    }

    fn read(&self, register: u32) -> u32 {
        // SAFETY: `map` mapped both words.
        unsafe {
            self.0.write_volatile(register);
            self.0.add(4).read_volatile()
        }
    }

    fn write(&self, register: u32, value: u32) {
        // SAFETY: `map` mapped both words.
        unsafe {
            self.0.write_volatile(register);
            self.0.add(4).write_volatile(value);
        }
    }
}

/// Sends `line` to this CPU as `vector`. None if no IOAPIC has the line.
pub fn connect(line: Line, vector: u8) -> Option<()> {
    let listed: &[IoApic] = &acpi::tables().io_apics;
    let all: &[IoApic] = if listed.is_empty() { &USUAL } else { listed };
    let (registers, pin): (Registers, u32) = all.iter().find_map(|io_apic| {
        let pin: u32 = line.number.checked_sub(io_apic.first_line)?;
        let registers = Registers::map(io_apic)?;
        let last_pin: u32 = registers.read(VERSION) >> 16 & 0xFF;
        (pin <= last_pin).then_some((registers, pin))
    })?;
    let mode = u32::from(line.level) << 15 | u32::from(line.active_low) << 13;
    registers.write(FIRST_ENTRY + 2 * pin + 1, u32::from(apic::id()) << 24);
    registers.write(FIRST_ENTRY + 2 * pin, mode | u32::from(vector));
    Some(())
}
