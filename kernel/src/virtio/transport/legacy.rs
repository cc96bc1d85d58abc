//! Virtio over PCI before virtio 1.0 (virtio 1.2 §4.1.4.10), as on Google Compute Engine.

use super::common::{CONFIG_VECTOR, QUEUE_VECTOR, Transport};
use crate::pci::PortRange;
use crate::virtio::dma::PAGE_SIZE;
use crate::virtio::error::Error;
use crate::virtio::ring::Addresses;
use core::fmt;

const DEVICE_FEATURES: u16 = 0;
const DRIVER_FEATURES: u16 = 4;
const QUEUE_PAGE: u16 = 8;
const QUEUE_SIZE: u16 = 12;
const QUEUE_SELECT: u16 = 14;
const QUEUE_NOTIFY: u16 = 16;
const STATUS: u16 = 18;
/// These two exist only while MSI-X is on; otherwise the device's configuration starts here.
const CONFIG_MSIX_VECTOR: u16 = 20;
const QUEUE_MSIX_VECTOR: u16 = 22;

/// The I/O ports of the first BAR; `width` is in bytes. Tests put a model of the device here.
pub trait Ports: fmt::Display {
    fn read(&self, offset: u16, width: u8) -> u32;

    fn write(&self, offset: u16, width: u8, value: u32);
}

impl Ports for PortRange {
    fn read(&self, offset: u16, width: u8) -> u32 {
        self.input(offset, width)
    }

    fn write(&self, offset: u16, width: u8, value: u32) {
        self.output(offset, width, value);
    }
}

pub struct LegacyPci<P: Ports> {
    ports: P,
    msix: bool,
}

impl<P: Ports> LegacyPci<P> {
    pub fn new(ports: P, msix: bool) -> Self {
        Self { ports, msix }
    }

    fn set_vector(&self, register: u16, vector: u16) -> Result<(), Error> {
        self.ports.write(register, 2, vector.into());
        let taken = self.ports.read(register, 2) == u32::from(vector);
        taken.then_some(()).ok_or(Error::NoInterrupt)
    }

    fn config(&self, offset: usize, width: u8) -> u32 {
        let start: u16 = if self.msix {
            QUEUE_MSIX_VECTOR + 2
        } else {
            CONFIG_MSIX_VECTOR
        };
        self.ports.read(start + offset as u16, width)
    }
}

impl<P: Ports> Transport for LegacyPci<P> {
    fn is_legacy(&self) -> bool {
        true
    }

    fn status(&self) -> u8 {
        self.ports.read(STATUS, 1) as u8
    }

    fn set_status(&mut self, status: u8) {
        self.ports.write(STATUS, 1, status.into());
    }

    fn device_features(&mut self) -> u64 {
        self.ports.read(DEVICE_FEATURES, 4).into()
    }

    fn set_driver_features(&mut self, features: u64) {
        self.ports.write(DRIVER_FEATURES, 4, features as u32);
    }

    /// The device alone chooses.
    fn queue_size(&mut self, queue: u16, _wanted: u16) -> u16 {
        self.ports.write(QUEUE_SELECT, 2, queue.into());
        self.ports.read(QUEUE_SIZE, 2) as u16
    }

    fn set_queue(&mut self, queue: u16, ring: &Addresses) -> Result<(), Error> {
        self.ports.write(QUEUE_SELECT, 2, queue.into());
        if self.msix {
            self.set_vector(CONFIG_MSIX_VECTOR, CONFIG_VECTOR)?;
            self.set_vector(QUEUE_MSIX_VECTOR, QUEUE_VECTOR)?;
        }
        // A 32-bit page number reaches 16 TiB.
        let page: u32 = (ring.descriptors / PAGE_SIZE as u64) as u32;
        self.ports.write(QUEUE_PAGE, 4, page);
        Ok(())
    }

    fn notify(&mut self, queue: u16) {
        self.ports.write(QUEUE_NOTIFY, 2, queue.into());
    }

    fn config_byte(&self, offset: usize) -> Option<u8> {
        Some(self.config(offset, 1) as u8)
    }

    fn config_word(&self, offset: usize) -> Option<u16> {
        Some(self.config(offset, 2) as u16)
    }
}

impl<P: Ports> Drop for LegacyPci<P> {
    fn drop(&mut self) {
        self.set_status(0);
    }
}

impl<P: Ports> fmt::Display for LegacyPci<P> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let interrupts: &str = if self.msix { "MSI-X" } else { "INTx" };
        write!(formatter, "legacy PCI at {} with {interrupts}", self.ports)
    }
}
