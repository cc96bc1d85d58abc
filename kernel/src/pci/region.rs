//! A device's registers, in memory or I/O space.
#![allow(unsafe_code)]

use crate::machine;
use core::fmt;
use core::ptr::NonNull;
use x86_64::instructions::port::Port;

/// The widths in which registers are read and written.
pub trait Register: Copy {}

impl Register for u8 {}
impl Register for u16 {}
impl Register for u32 {}

/// Memory-mapped registers, with every access checked against their extent.
#[derive(Clone, Copy)]
pub struct MmioRegion {
    start: NonNull<u8>,
    length: usize,
}

impl MmioRegion {
    /// `None` if the range is not one that a device could have, such as RAM.
    pub fn map(address: u64, length: usize) -> Option<Self> {
        Some(Self {
            start: machine::map_mmio(address, length)?,
            length,
        })
    }

    pub fn start(self) -> NonNull<u8> {
        self.start
    }

    pub fn length(self) -> usize {
        self.length
    }

    pub fn part(self, offset: usize, length: usize) -> Option<Self> {
        if offset.checked_add(length)? > self.length {
            return None;
        }
        Some(Self {
            start: NonNull::new(self.start.as_ptr().wrapping_add(offset))?,
            length,
        })
    }

    pub fn read<T: Register>(self, offset: usize) -> T {
        // SAFETY: The register is mapped, aligned and outside RAM, and any bits are a valid `T`.
        unsafe { self.register::<T>(offset).read_volatile() }
    }

    pub fn write<T: Register>(self, offset: usize, value: T) {
        // SAFETY: The register is mapped, aligned and outside RAM.
        unsafe { self.register::<T>(offset).write_volatile(value) };
    }

    fn register<T>(self, offset: usize) -> *mut T {
        let register: *mut T = self.start.as_ptr().wrapping_add(offset).cast();
        assert!(offset + size_of::<T>() <= self.length && register.is_aligned());
        register
    }
}

/// Registers in I/O space; widths are in bytes.
#[derive(Clone, Copy)]
pub struct PortRange(u16);

impl PortRange {
    /// The address and data registers of PCI's configuration mechanism 1.
    pub(super) const CONFIGURATION: Self = Self(0xCF8);

    /// The ports that a function's BAR decodes.
    pub(super) fn of_bar(start: u16) -> Self {
        Self(start)
    }

    pub fn input(self, offset: u16, width: u8) -> u32 {
        let port: u16 = self.0.wrapping_add(offset);
        // SAFETY: The port belongs to PCI or to a function being driven; reading touches no memory.
        unsafe {
            match width {
                1 => Port::<u8>::new(port).read().into(),
                2 => Port::<u16>::new(port).read().into(),
                _ => Port::<u32>::new(port).read(),
            }
        }
    }

    pub fn output(self, offset: u16, width: u8, value: u32) {
        let port: u16 = self.0.wrapping_add(offset);
        // SAFETY: The port belongs to PCI or to a function being driven, and its driver gives it
        // only the addresses of memory set aside for it.
        unsafe {
            match width {
                1 => Port::<u8>::new(port).write(value as u8),
                2 => Port::<u16>::new(port).write(value as u16),
                _ => Port::<u32>::new(port).write(value),
            }
        }
    }
}

impl fmt::Display for PortRange {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "port {:#x}", self.0)
    }
}
