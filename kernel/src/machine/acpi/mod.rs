//! The facts that the kernel takes from ACPI's tables. Section numbers are those of ACPI 6.5.
//!
//! Parsing needs no heap, so that even a lack of memory ends in a proper power-off.

mod aml;
mod devices;
mod fixed;
mod line;
#[cfg(test)]
pub mod tests;

use arrayvec::ArrayVec;
use spin::Once;

use super::bytes::{Fields, Physical};
pub use devices::{ButtonRegister, MmioDevice};
use fixed::Override;
pub use fixed::{Ecam, Fadt, IoApic, Register};
pub use line::Line;

const HEADER_SIZE: usize = 36;
/// Bounds the work that a wrong length can cause.
const MAX_TABLE_SIZE: usize = 1 << 20;
const MAX_TABLES: usize = 64;
/// Where a BIOS puts the root pointer (§5.2.5.1).
const BIOS_AREA: (u64, usize) = (0xE_0000, 0x2_0000);

/// Not per-CPU: it is set once at boot, and only read afterwards.
static TABLES: Once<Tables> = Once::new();

/// Entries beyond a list's capacity are left out.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Tables {
    pub fadt: Fadt,
    pub io_apics: ArrayVec<IoApic, 8>,
    overrides: ArrayVec<Override, 16>,
    pub ecam: Option<Ecam>,
    pub virtio: ArrayVec<MmioDevice, 32>,
    /// The interrupts of the Generic Event Device.
    pub event_lines: ArrayVec<Line, 4>,
    pub button: Option<ButtonRegister>,
    /// The sleep type that means "off".
    pub off_type: Option<u8>,
    /// The address of the VM generation ID.
    pub generation_id: Option<u64>,
    /// The port of an ISA pvpanic device.
    pub pvpanic: Option<u16>,
}

impl Tables {
    /// Reads what it can. The result is empty on a machine without ACPI.
    pub fn parse(memory: &(impl Physical + ?Sized), rsdp: Option<u64>) -> Self {
        let mut tables = Self::default();
        // Firecracker gives no pointer, and Cloud Hypervisor's is where no scan would look.
        let given: Option<(&[u8], usize)> = rsdp.and_then(|address| root(memory, address));
        let Some((entries, width)) = given.or_else(|| scan_for_root(memory)) else {
            return tables;
        };
        for entry in entries.chunks_exact(width).take(MAX_TABLES) {
            let address: Option<u64> = entry.u64_at(0).or(entry.u32_at(0).map(u64::from));
            if let Some(table) = address.and_then(|address| table(memory, address)) {
                tables.read_table(table);
            }
        }
        if let Some(dsdt) = tables.fadt.dsdt.and_then(|address| table(memory, address)) {
            tables.read_table(dsdt);
        }
        tables
    }

    /// Takes the facts from one whole table.
    pub fn read_table(&mut self, table: &[u8]) {
        let body: &[u8] = table.get(HEADER_SIZE..).unwrap_or_default();
        match table.first_chunk() {
            Some(b"FACP") => self.fadt = Fadt::parse(table),
            Some(b"APIC") => self.read_madt(body),
            Some(b"MCFG") => self.ecam = Ecam::parse(body),
            Some(b"DSDT" | b"SSDT") => self.read_definitions(body),
            _ => {}
        }
    }

    /// The Multiple APIC Description Table (§5.2.12). Its CPUs are passed over, and stay halted.
    fn read_madt(&mut self, body: &[u8]) {
        let mut rest: &[u8] = body.get(8..).unwrap_or_default();
        while let Some(length @ 2..) = rest.u8_at(1)
            && let Some((entry, after)) = rest.split_at_checked(length.into())
        {
            self.read_madt_entry(entry);
            rest = after;
        }
    }

    fn read_madt_entry(&mut self, entry: &[u8]) -> Option<()> {
        match entry.u8_at(0)? {
            1 => {
                let io_apic = IoApic {
                    address: entry.u32_at(4)?.into(),
                    first_line: entry.u32_at(8)?,
                };
                self.io_apics.try_push(io_apic).ok()
            }
            2 => {
                let wiring = Override {
                    irq: entry.u8_at(3)?.into(),
                    number: entry.u32_at(4)?,
                    flags: entry.u16_at(8)?,
                };
                self.overrides.try_push(wiring).ok()
            }
            _ => None,
        }
    }

    fn read_definitions(&mut self, code: &[u8]) {
        let room: usize = self.virtio.remaining_capacity();
        let found = aml::devices(code, b"LNRO0005").take(room);
        self.virtio.extend(found.filter_map(MmioDevice::parse));
        if let Some(events) = aml::devices(code, b"ACPI0013").next() {
            let room: usize = self.event_lines.capacity();
            self.event_lines = aml::lines(events).take(room).collect();
            self.button = ButtonRegister::find(code);
        }
        if let Some([off_type]) = aml::named_package(code, b"_S5_") {
            self.off_type = Some((off_type & 0b111) as u8);
        }
        self.ecam = self.ecam.or_else(|| devices::host_bridge(code));
        self.generation_id = self.generation_id.or_else(|| devices::generation_id(code));
        self.pvpanic = self.pvpanic.or_else(|| devices::pvpanic(code));
    }

    /// Applies the MADT's overrides. A shared line is level-triggered and active low by default.
    pub fn line(&self, irq: u32, shared: bool) -> Line {
        let usual = Line {
            number: irq,
            level: shared,
            active_low: shared,
        };
        let found: Option<&Override> = self.overrides.iter().find(|one| one.irq == irq);
        found.map_or(usual, |found| found.apply(usual))
    }
}

fn scan_for_root(memory: &(impl Physical + ?Sized)) -> Option<(&[u8], usize)> {
    let (start, length): (u64, usize) = BIOS_AREA;
    (start..start + length as u64)
        .step_by(16)
        .find_map(|address| root(memory, address))
}

/// The entries of the root table that the pointer at `address` names, and the width of each.
fn root(memory: &(impl Physical + ?Sized), address: u64) -> Option<(&[u8], usize)> {
    let pointer: &[u8] = memory.bytes(address, 20)?;
    let sum = |sum: u8, byte: &u8| -> u8 { sum.wrapping_add(*byte) };
    if pointer.array_at(0)? != *b"RSD PTR " || pointer.iter().fold(0, sum) != 0 {
        return None;
    }
    let extended: u64 = match pointer.u8_at(15)? {
        0 | 1 => 0,
        _ => memory.bytes(address, 32)?.u64_at(24)?,
    };
    let (root, width): (u64, usize) = match extended {
        0 => (pointer.u32_at(16)?.into(), 4),
        _ => (extended, 8),
    };
    Some((&table(memory, root)?[HEADER_SIZE..], width))
}

/// Firmware often gets a table's checksum wrong, so only the length is checked.
fn table(memory: &(impl Physical + ?Sized), address: u64) -> Option<&[u8]> {
    let length: usize = memory.bytes(address, HEADER_SIZE)?.u32_at(4)? as usize;
    if !(HEADER_SIZE..=MAX_TABLE_SIZE).contains(&length) {
        return None;
    }
    memory.bytes(address, length)
}

pub fn init(memory: &impl Physical, rsdp: Option<u64>) {
    TABLES.call_once(|| Tables::parse(memory, rsdp));
}

/// This machine's tables; empty if asked for before `init`.
pub fn tables() -> &'static Tables {
    TABLES.call_once(Tables::default)
}

/// The tables, unless a failure came before or during their parsing.
pub fn tables_if_read() -> Option<&'static Tables> {
    TABLES.get()
}

/// The line of an ISA interrupt, or of a device named on the command line.
pub fn isa_line(irq: u32) -> Line {
    tables().line(irq, false)
}

/// The line that a PCI function's configuration space names, or ACPI's own interrupt.
pub fn pci_line(irq: u32) -> Line {
    tables().line(irq, true)
}

/// The virtio-mmio devices that ACPI lists.
pub fn virtio_devices() -> &'static [MmioDevice] {
    &tables().virtio
}

/// The memory-mapped configuration space of PCI segment 0. It is not yet mapped.
pub fn ecam() -> Option<Ecam> {
    tables().ecam
}
