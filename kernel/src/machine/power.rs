//! Ends the VM. No one way works everywhere, and a reset would be a reboot on most VMMs.

#![allow(unsafe_code)]

use core::cell::Cell;
use core::fmt;
use core::ptr::NonNull;

use x86_64::VirtAddr;
use x86_64::instructions::{hlt, interrupts::int3, tables::lidt};
use x86_64::structures::DescriptorTablePointer;

use super::acpi::{self, Register, Tables};
use super::local::local;
use super::port::Port;
use super::{console, map_mmio};

// SAFETY: QEMU's isa-debug-exit device is here, or nothing is.
const DEBUG_EXIT: Port = unsafe { Port::new(0xF4) };
/// QEMU exits with twice this value plus one: status 3.
const FAILURE: u8 = 1;

// SAFETY: the i8042 keyboard controller does no DMA.
const KEYBOARD_COMMAND: Port = unsafe { Port::new(0x64) };
const PULSE_RESET_LINE: u8 = 0xFE;

/// The event that a pvpanic device takes for a failure.
const PANICKED: u8 = 1;

local! {
    /// The register of a pvpanic device in memory.
    static PVPANIC: Cell<Option<NonNull<u8>>> = Cell::new(None);
    /// How many failures are being reported, one inside another.
    static FAILURES: Cell<u8> = Cell::new(0);
}

/// From now on, failures are reported to the pvpanic device whose register is at `address`.
pub fn use_pvpanic(address: u64) {
    PVPANIC.set(map_mmio(address, 1));
}

/// Ends the VM with success.
pub fn power_off() -> ! {
    console::wait_for_room();
    if !enter_soft_off() {
        // Firecracker ends on the keyboard controller's reset. QEMU without ACPI ends on either
        // kind of reset, if it has `-no-reboot`.
        KEYBOARD_COMMAND.write(PULSE_RESET_LINE);
        if !is_firecracker() {
            triple_fault();
        }
    }
    halt()
}

/// Prints `eyot: error: ` and `message`, and ends the VM with a failure.
pub fn fail(message: impl fmt::Display) -> ! {
    end_in_failure("error: ", format_args!("{message}"))
}

/// As [`fail`], for a fault in the image rather than in its surroundings.
pub fn crash(cause: fmt::Arguments<'_>) -> ! {
    end_in_failure("panic: ", cause)
}

#[cfg(all(eyot_guest, not(eyot_std)))]
#[panic_handler]
fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
    match info.location() {
        Some(location) => crash(format_args!("{} ({location})", info.message())),
        None => crash(format_args!("{}", info.message())),
    }
}

/// Never resets a machine that would boot again: halting is the last resort.
fn end_in_failure(label: &str, message: fmt::Arguments<'_>) -> ! {
    match FAILURES.replace(FAILURES.get().saturating_add(1)) {
        0 => console::write_line(label, message),
        1 => console::write_line(label, format_args!("a second failure while reporting one")),
        _ => halt(),
    }
    console::wait_for_room();
    if is_firecracker() {
        // The only end that gives its process a failing status, from version 1.15 on.
        triple_fault();
    }
    DEBUG_EXIT.write(FAILURE);
    report_to_pvpanic();
    enter_soft_off();
    halt()
}

/// Cloud Hypervisor and libvirt have no other way to tell a failure from a power-off.
fn report_to_pvpanic() {
    if let Some(register) = PVPANIC.get() {
        // SAFETY: `use_pvpanic` mapped the register, which lies outside RAM.
        unsafe { register.write_volatile(PANICKED) };
    } else if let Some(port) = acpi::tables_if_read().and_then(|tables| tables.pvpanic) {
        // SAFETY: ACPI says that the device is at this port, and it does no DMA.
        unsafe { Port::new(port) }.write(PANICKED);
    }
}

fn is_firecracker() -> bool {
    acpi::tables_if_read().is_some_and(|tables| tables.fadt.is_firecracker)
}

/// Asks for ACPI's state S5, which the VMM may take a moment to enter. False if there is no way.
fn enter_soft_off() -> bool {
    let Some(Tables { fadt, off_type, .. }) = acpi::tables_if_read() else {
        return false;
    };
    // ACPI 6.5 §4.8.3.7 and §4.8.3.2: a sleep type, and above it the bit that acts on it.
    let command = |usual_type: u8| -> u8 { off_type.unwrap_or(usual_type) << 2 | 1 << 5 };
    // SAFETY: the FADT says that these registers control power. Memory below 4 GiB is mapped.
    unsafe {
        match (fadt.pm1_control, fadt.sleep_control) {
            (Some(port), _) => Port::new(port).write(u16::from(command(0)) << 8),
            (_, Some(Register::Port(port))) => Port::new(port).write(command(5)),
            (_, Some(Register::Memory(address @ ..=0xFFFF_FFFF))) => {
                (address as *mut u8).write_volatile(command(5));
            }
            _ => return false,
        }
    }
    true
}

fn triple_fault() {
    let empty = DescriptorTablePointer {
        limit: 0,
        base: VirtAddr::zero(),
    };
    // SAFETY: with no gates the next exception stops the CPU, which is the purpose.
    unsafe { lidt(&empty) };
    int3();
}

fn halt() -> ! {
    loop {
        hlt();
    }
}
