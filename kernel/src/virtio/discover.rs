//! Finding a device of some kind, on whichever transport the machine has.

use super::command_line;
use super::error::Error;
use super::interrupt::{self, InterruptState, IsrRegister};
use super::transport::{LegacyPci, Mmio, ModernPci, Transport};
use crate::machine::{self, Line, MmioDevice};
use crate::pci::{self, Function, MmioRegion, MsixTable, PortRange, ScanScope};
use alloc::boxed::Box;
use alloc::vec::Vec;
use virtio_drivers::transport::DeviceType;
use virtio_drivers::transport::pci::VIRTIO_VENDOR_ID;

/// Device IDs below this one leave the kind to the subsystem ID (virtio 1.2 §4.1.2).
const FIRST_MODERN_ID: u16 = 0x1040;
const FIRST_LEGACY_ID: u16 = 0x1000;

/// The first device of a kind. Its interrupts go to `interrupts`; without those it is polled.
pub fn open(
    kind: DeviceType,
    interrupts: Option<&'static InterruptState>,
) -> Result<Option<Box<dyn Transport>>, Error> {
    if let Some((transport, line)) = find_mmio(kind) {
        if let Some(interrupts) = interrupts {
            interrupt::use_line(
                line,
                transport.isr().ok_or(Error::BadRegisters)?,
                interrupts,
            )?;
        }
        return Ok(Some(Box::new(transport)));
    }
    // Only a device that the guest cannot do without is worth the long search.
    let scopes: &[ScanScope] = match kind {
        DeviceType::Network => &[ScanScope::Bridges, ScanScope::Everywhere],
        _ => &[ScanScope::Bridges],
    };
    for &scope in scopes {
        let all: Vec<Function> = pci::scan(scope);
        if let Some(&function) = all.iter().find(|&&function| is_of_kind(function, kind)) {
            return open_pci(function, &all, interrupts).map(Some);
        }
    }
    Ok(None)
}

/// Every device of a kind, to be polled.
pub fn open_all(kind: DeviceType) -> Vec<Result<Box<dyn Transport>, Error>> {
    let mut opened: Vec<Result<Box<dyn Transport>, Error>> = Vec::new();
    let mut seen: Vec<u64> = Vec::new();
    for (address, size, _) in mmio_devices() {
        if !seen.contains(&address)
            && let Some(transport) =
                MmioRegion::map(address, size).and_then(|region| Mmio::open(region, kind))
        {
            seen.push(address);
            opened.push(Ok(Box::new(transport)));
        }
    }
    let all: Vec<Function> = pci::scan(ScanScope::Bridges);
    let wanted = all.iter().filter(|&&function| is_of_kind(function, kind));
    opened.extend(wanted.map(|&function| open_pci(function, &all, None)));
    opened
}

fn find_mmio(kind: DeviceType) -> Option<(Mmio, Line)> {
    mmio_devices().find_map(|(address, size, line)| {
        Some((Mmio::open(MmioRegion::map(address, size)?, kind)?, line))
    })
}

/// Firecracker lists each device twice. ACPI comes first, as it also says how the line is triggered.
fn mmio_devices() -> impl Iterator<Item = (u64, usize, Line)> {
    let listed = machine::virtio_devices()
        .iter()
        .map(|device: &MmioDevice| (device.address, device.size, device.line));
    let named = command_line::devices(machine::command_line()).map(|device| {
        (
            device.address,
            device.size,
            machine::isa_line(device.interrupt),
        )
    });
    listed.chain(named)
}

fn is_of_kind(function: Function, kind: DeviceType) -> bool {
    function.vendor == VIRTIO_VENDOR_ID
        && match function.device {
            FIRST_LEGACY_ID..FIRST_MODERN_ID => function.subsystem() == kind as u16,
            device => device == FIRST_MODERN_ID + kind as u16,
        }
}

fn open_pci(
    function: Function,
    all: &[Function],
    interrupts: Option<&'static InterruptState>,
) -> Result<Box<dyn Transport>, Error> {
    all.iter().for_each(|bridge| bridge.enable_forwarding());
    function.enable();
    let table: Option<MsixTable> =
        interrupts.and_then(|_| MsixTable::of(function, interrupt::MESSAGES));
    let (transport, isr): (Box<dyn Transport>, IsrRegister) = if ModernPci::is_offered(function) {
        let modern = ModernPci::open(function, table.is_some()).ok_or(Error::BadRegisters)?;
        let isr: IsrRegister = modern.isr();
        (Box::new(modern), isr)
    } else {
        let ports: PortRange = function.ports(0).ok_or(Error::BadRegisters)?;
        (
            Box::new(LegacyPci::new(ports, table.is_some())),
            IsrRegister::LegacyPci(ports),
        )
    };
    match (interrupts, table) {
        (None, _) => {}
        (Some(interrupts), Some(table)) => interrupt::use_messages(&table, interrupts)?,
        (Some(interrupts), None) => {
            let line: Option<Line> = function.claim_interrupt_line(all);
            interrupt::use_line(line.ok_or(Error::NoInterrupt)?, isr, interrupts)?;
        }
    }
    Ok(transport)
}
