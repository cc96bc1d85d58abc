//! Configuration space, through I/O ports or memory (ECAM).

use super::{MmioRegion, PortRange};
use crate::machine;
use virtio_drivers::transport::pci::bus::{Cam, ConfigurationAccess, DeviceFunction};

const ADDRESS: u16 = 0;
const DATA: u16 = 4;
const ENABLE: u32 = 1 << 31;
const BUS_BYTES: usize = 1 << 20;

/// The way to one bus's configuration registers.
#[derive(Clone, Copy)]
pub enum Space {
    Ports,
    Memory(MmioRegion),
}

impl Space {
    pub fn is_memory(self) -> bool {
        matches!(self, Self::Memory(_))
    }

    /// Ports come first, as they need no mapping; QEMU's microvm has only ECAM.
    pub fn of_bus(bus: u8) -> Option<Self> {
        PortRange::CONFIGURATION.output(ADDRESS, 4, ENABLE);
        if PortRange::CONFIGURATION.input(ADDRESS, 4) == ENABLE {
            return Some(Self::Ports);
        }
        let ecam =
            machine::ecam().filter(|ecam| (ecam.first_bus..=ecam.last_bus).contains(&bus))?;
        let address: u64 = ecam
            .address
            .checked_add(u64::from(bus) * BUS_BYTES as u64)?;
        MmioRegion::map(address, BUS_BYTES)
            .filter(|_| address.is_multiple_of(4))
            .map(Self::Memory)
    }
}

fn select(function: DeviceFunction, register: u8) {
    PortRange::CONFIGURATION.output(
        ADDRESS,
        4,
        ENABLE | Cam::MmioCam.cam_offset(function, register),
    );
}

fn offset_in_bus(function: DeviceFunction, register: u8) -> usize {
    Cam::Ecam.cam_offset(function, register) as usize % BUS_BYTES
}

impl ConfigurationAccess for Space {
    fn read_word(&self, function: DeviceFunction, register: u8) -> u32 {
        match self {
            Self::Ports => {
                select(function, register);
                PortRange::CONFIGURATION.input(DATA, 4)
            }
            Self::Memory(region) => region.read(offset_in_bus(function, register)),
        }
    }

    fn write_word(&mut self, function: DeviceFunction, register: u8, value: u32) {
        match self {
            Self::Ports => {
                select(function, register);
                PortRange::CONFIGURATION.output(DATA, 4, value);
            }
            Self::Memory(region) => region.write(offset_in_bus(function, register), value),
        }
    }

    #[allow(unsafe_code)]
    unsafe fn unsafe_clone(&self) -> Self {
        *self
    }
}
