//! The ways in which a host asks the VM to stop.

#![allow(unsafe_code)]

mod keyboard;

use core::ptr::NonNull;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::machine::acpi::{self, ButtonRegister, Fadt, Tables};
use crate::machine::interrupts::{self, RouteError, route_line};
use crate::machine::map_mmio;
use crate::machine::port::Port;

/// Not per-CPU: the request is to the whole machine.
static REQUESTED: AtomicBool = AtomicBool::new(false);

/// Takes a pending interrupt, and returns whether the host has asked the VM to stop. Cheap enough
/// for every turn of the loop.
pub fn poll_stop_request() -> bool {
    interrupts::poll();
    REQUESTED.load(Relaxed)
}

fn request_stop() {
    REQUESTED.store(true, Relaxed);
}

/// Listens in every way that the machine has. One that fails does not stop the boot.
pub fn listen() {
    let tables: &Tables = acpi::tables();
    let results: [Result<(), RouteError>; 3] = [
        listen_to_pm1(&tables.fadt),
        listen_to_event_device(tables),
        keyboard::listen(request_stop),
    ];
    for error in results.into_iter().filter_map(Result::err) {
        log::warn!("a request to stop may go unnoticed: {error}");
    }
}

/// The fixed power button of a PC (ACPI 6.5 §4.8.3.1). It does nothing until it is enabled.
fn listen_to_pm1(fadt: &Fadt) -> Result<(), RouteError> {
    const BUTTON: u16 = 1 << 8;
    const SCI_ENABLED: u16 = 1 << 0;
    let (Some((status, enable)), Some(control)) = (fadt.pm1_event, fadt.pm1_control) else {
        return Ok(());
    };
    // SAFETY: only ports that the FADT names for power management are passed.
    let port = |number: u16| -> Port { unsafe { Port::new(number) } };
    let status: Port = port(status);
    if let Some((firmware, command)) = fadt.acpi_enable
        && port(control).read::<u16>() & SCI_ENABLED == 0
    {
        port(firmware).write(command);
    }
    status.write(u16::MAX);
    port(enable).write(BUTTON);
    route_line(acpi::pci_line(fadt.interrupt), move || {
        let events: u16 = status.read();
        status.write(events);
        if events & BUTTON != 0 {
            request_stop();
        }
    })
}

/// Firecracker's device has no button, but its interrupt wakes a clone to see that it is one.
fn listen_to_event_device(tables: &Tables) -> Result<(), RouteError> {
    let map = |register: ButtonRegister| -> Option<(ButtonRegister, NonNull<u8>)> {
        let events: NonNull<u8> = map_mmio(register.address, 4)?;
        (!register.wide || events.cast::<u32>().is_aligned()).then_some((register, events))
    };
    let button: Option<(ButtonRegister, NonNull<u8>)> = tables.button.and_then(map);
    let acknowledge = move || {
        let Some((ButtonRegister { wide, mask, .. }, events)) = button else {
            return;
        };
        // SAFETY: the register was mapped above, and is aligned for its width.
        let events: u32 = unsafe {
            if wide {
                events.cast().read_volatile()
            } else {
                events.read_volatile().into()
            }
        };
        if events & mask != 0 {
            request_stop();
        }
    };
    tables
        .event_lines
        .iter()
        .try_for_each(|&line| route_line(line, acknowledge))?;
    // The edge of an earlier press was lost, but the register still shows it.
    acknowledge();
    Ok(())
}
