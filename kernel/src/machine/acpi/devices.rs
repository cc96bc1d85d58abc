//! The devices that VMMs describe in the DSDT and the SSDTs.

use super::aml;
use super::fixed::Ecam;
use super::line::Line;

/// A virtio-mmio device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MmioDevice {
    pub address: u64,
    pub size: usize,
    pub line: Line,
}

impl MmioDevice {
    pub(super) fn parse(device: &[u8]) -> Option<Self> {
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

    pub(super) fn find(code: &[u8]) -> Option<Self> {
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

/// QEMU's microvm has no MCFG, and gives the address in its host bridge instead.
pub(super) fn host_bridge(code: &[u8]) -> Option<Ecam> {
    Some(Ecam {
        address: aml::returned_integer(code, b"_CBA")?,
        first_bus: 0,
        last_bus: u8::MAX,
    })
}

pub(super) fn generation_id(code: &[u8]) -> Option<u64> {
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

pub(super) fn pvpanic(code: &[u8]) -> Option<u16> {
    aml::port(aml::devices(code, b"QEMU0001").next()?)
}
