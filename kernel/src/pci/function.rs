//! One function's configuration header.

use super::assign::assign_bars;
use super::space::Space;
use super::{MmioRegion, PortRange};
use crate::machine::{self, Line};
use alloc::vec::Vec;
use core::fmt;
use virtio_drivers::transport::pci::bus::{
    CapabilityInfo, Command, ConfigurationAccess, DeviceFunction, PciRoot,
};

const IDENTITY: u8 = 0x00;
const COMMAND: u8 = 0x04;
/// The class is this word's last byte.
const CLASS: u8 = 0x08;
/// The header's type is this word's third byte.
const HEADER: u8 = 0x0C;
const FIRST_BAR: u8 = 0x10;
const BRIDGE_BUSES: u8 = 0x18;
const SUBSYSTEM: u8 = 0x2C;
const INTERRUPT: u8 = 0x3C;

const BRIDGE: u8 = 0x01;
const MULTIFUNCTION: u8 = 0x80;

const BARS: u8 = 6;
const BAR_IS_PORTS: u32 = 1;
const BAR_IS_WIDE: u32 = 4;

/// As many as fit in configuration space: a longer list is a loop.
const MAX_CAPABILITIES: usize = 48;

#[derive(Clone, Copy)]
pub struct Function {
    space: Space,
    place: DeviceFunction,
    pub vendor: u16,
    pub device: u16,
    header_type: u8,
}

impl Function {
    pub(super) fn probe(space: Space, place: DeviceFunction) -> Option<Self> {
        let identity: u32 = space.read_word(place, IDENTITY);
        // On Firecracker, what is absent reads as zero.
        if matches!(identity as u16, 0 | u16::MAX) {
            return None;
        }
        Some(Self {
            space,
            place,
            vendor: identity as u16,
            device: (identity >> 16) as u16,
            header_type: (space.read_word(place, HEADER) >> 16) as u8,
        })
    }

    pub fn read(self, register: u8) -> u32 {
        self.space.read_word(self.place, register)
    }

    pub(super) fn write(mut self, register: u8, value: u32) {
        self.space.write_word(self.place, register, value);
    }

    pub fn subsystem(self) -> u16 {
        (self.read(SUBSYSTEM) >> 16) as u16
    }

    pub fn class(self) -> u8 {
        (self.read(CLASS) >> 24) as u8
    }

    pub(super) fn is_multifunction(self) -> bool {
        self.header_type & MULTIFUNCTION != 0
    }

    /// The bus behind this function, if it is a bridge.
    pub(super) fn secondary_bus(self) -> Option<u8> {
        (self.header_type & !MULTIFUNCTION == BRIDGE).then(|| (self.read(BRIDGE_BUSES) >> 8) as u8)
    }

    pub fn capabilities(self) -> Vec<CapabilityInfo> {
        PciRoot::new(self.space)
            .capabilities(self.place)
            .take(MAX_CAPABILITIES)
            .collect()
    }

    /// Part of a memory BAR, wherever the firmware or the VMM has put it.
    ///
    /// The BAR is not sized: that would make the VMM rebuild its memory map twice.
    pub fn map(self, bar: u8, offset: u32, length: usize) -> Option<MmioRegion> {
        MmioRegion::map(self.address(bar)?.checked_add(offset.into())?, length)
    }

    /// Where a memory BAR starts.
    pub fn address(self, bar: u8) -> Option<u64> {
        let low: u32 = self.bar(bar).filter(|low| low & BAR_IS_PORTS == 0)?;
        let high: u32 = if low & BAR_IS_WIDE == 0 {
            0
        } else {
            self.bar(bar + 1)?
        };
        let address = u64::from(high) << 32 | u64::from(low & !0xF);
        (address != 0).then_some(address)
    }

    pub fn ports(self, bar: u8) -> Option<PortRange> {
        let value: u32 = self.bar(bar).filter(|value| value & BAR_IS_PORTS != 0)?;
        u16::try_from(value & !3)
            .ok()
            .filter(|&start| start != 0)
            .map(PortRange::of_bar)
    }

    fn bar(self, index: u8) -> Option<u32> {
        (index < BARS).then(|| self.read(FIRST_BAR + 4 * index))
    }

    /// Lets the function answer at its BARs and reach memory, but not raise its interrupt line.
    pub fn enable(self) {
        // A BAR that is left without an address is reported by whoever tries to map it.
        assign_bars(self.space, self.place);
        let access = Command::IO_SPACE | Command::MEMORY_SPACE | Command::BUS_MASTER;
        self.set_command(access | Command::INTERRUPT_DISABLE, true);
    }

    /// A bridge passes on neither its devices' DMA nor their MSI-X until it is told to.
    pub fn enable_forwarding(self) {
        if self.secondary_bus().is_some() {
            self.set_command(Command::BUS_MASTER, true);
        }
    }

    /// Lets this function, and none of `all` the others, raise its INTx pin. Returns the line that
    /// the firmware chose for it.
    pub fn claim_interrupt_line(self, all: &[Self]) -> Option<Line> {
        let [line, pin, ..]: [u8; 4] = self.read(INTERRUPT).to_le_bytes();
        if pin == 0 || line == 0 || line == u8::MAX {
            return None;
        }
        // The line may be shared, and nothing would acknowledge a device that has no driver.
        for other in all {
            other.set_command(Command::INTERRUPT_DISABLE, true);
        }
        self.set_command(Command::INTERRUPT_DISABLE, false);
        Some(machine::pci_line(line.into()))
    }

    fn set_command(self, bits: Command, on: bool) {
        // The upper half is the status, where writing zeros changes nothing.
        let mut command = Command::from_bits_retain(self.read(COMMAND) as u16);
        command.set(bits, on);
        self.write(COMMAND, command.bits().into());
    }
}

impl fmt::Display for Function {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.place.fmt(formatter)
    }
}
