//! The devices that VMMs describe in the DSDT and the SSDTs.

use super::{Ecam, Line, Tables, aml};

/// A virtio-mmio device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MmioDevice {
    pub address: u64,
    pub size: usize,
    pub line: Line,
}

impl MmioDevice {
    fn parse(device: &[u8]) -> Option<Self> {
        let (address, size): (u64, usize) = aml::window(device)?;
        let line: Line = aml::lines(device).next()?;
        Some(Self {
            address,
            size,
            line,
        })
    }
}

/// Where a Generic Event Device says what happened. Reading clears it. Its layout is in AML that
/// would have to be run, so each VMM's is known by the name of its region.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ButtonRegister {
    pub address: u64,
    /// Read as 32 bits rather than 8.
    pub wide: bool,
    /// The bit for the power button.
    pub mask: u32,
}

impl ButtonRegister {
    /// QEMU's, then Cloud Hypervisor's.
    const KNOWN: [(&[u8; 4], bool, u32); 2] = [(b"EREG", true, 2), (b"GDST", false, 8)];

    fn find(code: &[u8]) -> Option<Self> {
        Self::KNOWN.into_iter().find_map(|(name, wide, mask)| {
            let address: u64 = aml::memory_region(code, name)?;
            Some(Self {
                address,
                wide,
                mask,
            })
        })
    }
}

impl Tables {
    pub(super) fn read_definitions(&mut self, code: &[u8]) {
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
        self.ecam = self.ecam.or_else(|| host_bridge(code));
        self.generation_id = self.generation_id.or_else(|| generation_id(code));
    }
}

/// QEMU's microvm has no MCFG, and gives the address in its host bridge instead.
fn host_bridge(code: &[u8]) -> Option<Ecam> {
    Some(Ecam {
        address: aml::returned_integer(code, b"_CBA")?,
        first_bus: 0,
        last_bus: u8::MAX,
    })
}

fn generation_id(code: &[u8]) -> Option<u64> {
    /// QEMU computes `ADDR` in a method, as this much past `VGIA`.
    const QEMU_OFFSET: u64 = 40;
    let device: &[u8] = aml::devices(code, b"VM_Gen_Counter").next()?;
    match aml::named_package(device, b"ADDR") {
        Some([low, high]) => Some(high << 32 | low),
        None => aml::named_integer(code, b"VGIA")
            .filter(|&address| address != 0)?
            .checked_add(QEMU_OFFSET),
    }
}
