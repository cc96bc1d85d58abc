//! The tables with a fixed layout: the FADT, the MADT and the MCFG.

use super::line::Line;
use crate::machine::bytes::Fields;

/// A register in either address space (§5.2.3.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Register {
    Memory(u64),
    Port(u16),
}

impl Register {
    fn parse(table: &[u8], offset: usize) -> Option<Self> {
        match (table.u8_at(offset)?, table.u64_at(offset + 4)?) {
            (0, address @ 1..) => Some(Self::Memory(address)),
            (1, port @ 1..) => port.try_into().ok().map(Self::Port),
            _ => None,
        }
    }
}

/// The Fixed ACPI Description Table (§5.2.9). The numbers of 16 bits are I/O ports.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Fadt {
    pub dsdt: Option<u64>,
    /// The interrupt for power events.
    pub interrupt: u32,
    /// Where to write what, so that the firmware hands power events over.
    pub acpi_enable: Option<(u16, u8)>,
    /// The status register and the enable register.
    pub pm1_event: Option<(u16, u16)>,
    pub pm1_control: Option<u16>,
    pub pm_timer: Option<u16>,
    /// What a hardware-reduced machine has in place of `pm1_control`.
    pub sleep_control: Option<Register>,
    pub is_firecracker: bool,
}

impl Fadt {
    pub(super) fn parse(given: &[u8]) -> Self {
        // An older table is shorter, and zero means "absent" in every field.
        let mut table: [u8; 256] = [0; 256];
        let length: usize = given.len().min(table.len());
        table[..length].copy_from_slice(&given[..length]);
        let table: &[u8] = &table;
        let short = |offset: usize| -> Option<u16> {
            u16::try_from(table.u32_at(offset)?)
                .ok()
                .filter(|&port| port != 0)
        };
        // Most fields have a later, wider form, which wins when it is set.
        let port = |offset: usize, wide: usize| -> Option<u16> {
            match Register::parse(table, wide) {
                Some(Register::Port(port)) => Some(port),
                _ => short(offset),
            }
        };
        let with_enable = |status: u16| -> Option<(u16, u16)> {
            Some((status, status.checked_add((table.u8_at(88)? / 2).into())?))
        };
        // Cloud Hypervisor names PM1 ports that lead nowhere; this flag says to pass them over.
        let reduced = table.u32_at(112).unwrap_or(0) & 1 << 20 != 0;
        let pm1 = |offset: usize, wide: usize| port(offset, wide).filter(|_| !reduced);
        let dsdt: [Option<u64>; 2] = [table.u64_at(140), table.u32_at(40).map(u64::from)];
        Self {
            dsdt: dsdt.into_iter().flatten().find(|&address| address != 0),
            interrupt: table.u16_at(46).unwrap_or(0).into(),
            acpi_enable: short(48).zip(table.u8_at(52).filter(|&command| command != 0)),
            pm1_event: pm1(56, 148).and_then(with_enable),
            pm1_control: pm1(64, 172),
            pm_timer: port(76, 208),
            sleep_control: Register::parse(table, 244),
            is_firecracker: table.array_at(10) == Some(*b"FIRECK"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IoApic {
    pub address: u64,
    pub first_line: u32,
}

/// An ISA interrupt that is not wired in the usual way (§5.2.12.5).
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Override {
    pub irq: u32,
    pub number: u32,
    pub flags: u16,
}

impl Override {
    pub fn apply(&self, usual: Line) -> Line {
        let choose = |field: u16, usual: bool| -> bool {
            match field & 0b11 {
                0b01 => false,
                0b11 => true,
                _ => usual,
            }
        };
        Line {
            number: self.number,
            level: choose(self.flags >> 2, usual.level),
            active_low: choose(self.flags, usual.active_low),
        }
    }
}

/// PCI configuration space in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ecam {
    /// Where bus 0 is, or would be.
    pub address: u64,
    pub first_bus: u8,
    pub last_bus: u8,
}

impl Ecam {
    /// Segment 0's entry in the MCFG.
    pub(super) fn parse(body: &[u8]) -> Option<Self> {
        let mut entries: core::slice::ChunksExact<'_, u8> = body.get(8..)?.chunks_exact(16);
        let entry: &[u8] = entries.find(|entry| entry.u16_at(8) == Some(0))?;
        Some(Self {
            address: entry.u64_at(0)?,
            first_bus: entry.u8_at(10)?,
            last_bus: entry.u8_at(11)?,
        })
    }
}
