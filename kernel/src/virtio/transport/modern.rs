//! Virtio over PCI, as of virtio 1.0 (virtio 1.2 §4.1).
//!
//! The transport of `virtio-drivers` does not serve here: it has no MSI-X, makes three register
//! accesses for a kick, and writes ring addresses 64 bits at a time, which Firecracker ignores.

use super::common::{CONFIG_VECTOR, QUEUE_VECTOR, Transport, fit_queue_size};
use crate::pci::{Function, MmioRegion};
use crate::virtio::error::Error;
use crate::virtio::interrupt::IsrRegister;
use crate::virtio::ring::Addresses;
use alloc::vec::Vec;
use core::fmt;
use virtio_drivers::transport::pci::bus::PCI_CAP_ID_VNDR;
use virtio_drivers::transport::pci::{
    VIRTIO_PCI_CAP_COMMON_CFG as COMMON, VIRTIO_PCI_CAP_DEVICE_CFG as DEVICE,
    VIRTIO_PCI_CAP_ISR_CFG as ISR, VIRTIO_PCI_CAP_NOTIFY_CFG as NOTIFY,
};

/// The common configuration structure (§4.1.4.3).
const DEVICE_FEATURE_SELECT: usize = 0;
const DEVICE_FEATURE: usize = 4;
const DRIVER_FEATURE_SELECT: usize = 8;
const DRIVER_FEATURE: usize = 12;
const CONFIG_MSIX_VECTOR: usize = 16;
const STATUS: usize = 20;
const QUEUE_SELECT: usize = 22;
const QUEUE_SIZE: usize = 24;
const QUEUE_MSIX_VECTOR: usize = 26;
const QUEUE_ENABLE: usize = 28;
const QUEUE_NOTIFY_OFFSET: usize = 30;
const QUEUE_DESCRIPTORS: usize = 32;
const QUEUE_AVAILABLE: usize = 40;
const QUEUE_USED: usize = 48;
const COMMON_LENGTH: usize = 56;

pub struct ModernPci {
    function: Function,
    common: MmioRegion,
    isr: MmioRegion,
    config: Option<MmioRegion>,
    notify: MmioRegion,
    notify_stride: usize,
    /// Each queue's place in `notify`.
    doorbells: Vec<MmioRegion>,
    msix: bool,
}

impl ModernPci {
    /// Whether the function has this interface; its device ID does not say.
    pub fn is_offered(function: Function) -> bool {
        structure(function, COMMON, COMMON_LENGTH).is_some()
    }

    pub fn open(function: Function, msix: bool) -> Option<Self> {
        let (notify, capability): (MmioRegion, u8) = structure(function, NOTIFY, 2)?;
        Some(Self {
            function,
            common: structure(function, COMMON, COMMON_LENGTH)?.0,
            isr: structure(function, ISR, 1)?.0,
            config: structure(function, DEVICE, 0).map(|(region, _)| region),
            notify,
            notify_stride: function.read(capability.checked_add(16)?) as usize,
            doorbells: Vec::new(),
            msix,
        })
    }

    pub fn isr(&self) -> IsrRegister {
        IsrRegister::Pci(self.isr)
    }

    /// The device reads back the vector if it could take it (§4.1.5.1.2).
    fn set_vector(&self, register: usize, vector: u16) -> Result<(), Error> {
        self.common.write(register, vector);
        let taken = self.common.read::<u16>(register) == vector;
        taken.then_some(()).ok_or(Error::NoInterrupt)
    }

    fn write_address(&self, register: usize, address: u64) {
        self.common.write(register, address as u32);
        self.common.write(register + 4, (address >> 32) as u32);
    }
}

/// The first usable structure of a kind, and the place of its capability (§4.1.4).
fn structure(function: Function, kind: u8, min_length: usize) -> Option<(MmioRegion, u8)> {
    function.capabilities().into_iter().find_map(|capability| {
        let [size, found]: [u8; 2] = capability.private_header.to_le_bytes();
        if capability.id != PCI_CAP_ID_VNDR || found != kind || size < 16 {
            return None;
        }
        let length: usize = function.read(capability.offset.checked_add(12)?) as usize;
        let offset: u32 = function.read(capability.offset + 8);
        let bar: u8 = function.read(capability.offset + 4) as u8;
        let aligned = kind == ISR || offset.is_multiple_of(if kind == NOTIFY { 2 } else { 4 });
        if length < min_length || !aligned {
            return None;
        }
        Some((function.map(bar, offset, length)?, capability.offset))
    })
}

impl Transport for ModernPci {
    fn is_legacy(&self) -> bool {
        false
    }

    fn status(&self) -> u8 {
        self.common.read(STATUS)
    }

    fn set_status(&mut self, status: u8) {
        self.common.write(STATUS, status);
    }

    fn device_features(&mut self) -> u64 {
        let half = |select: u32| -> u64 {
            self.common.write(DEVICE_FEATURE_SELECT, select);
            self.common.read::<u32>(DEVICE_FEATURE).into()
        };
        half(0) | half(1) << 32
    }

    fn set_driver_features(&mut self, features: u64) {
        for select in [0_u32, 1] {
            self.common.write(DRIVER_FEATURE_SELECT, select);
            self.common
                .write(DRIVER_FEATURE, (features >> (32 * select)) as u32);
        }
    }

    fn queue_size(&mut self, queue: u16, wanted: u16) -> u16 {
        self.common.write(QUEUE_SELECT, queue);
        fit_queue_size(self.common.read::<u16>(QUEUE_SIZE).into(), wanted)
    }

    fn set_queue(&mut self, queue: u16, ring: &Addresses) -> Result<(), Error> {
        // After a reset they are set up again.
        self.doorbells.truncate(queue.into());
        assert_eq!(
            usize::from(queue),
            self.doorbells.len(),
            "queues are set up in order"
        );
        self.common.write(QUEUE_SELECT, queue);
        let offset = usize::from(self.common.read::<u16>(QUEUE_NOTIFY_OFFSET)) * self.notify_stride;
        let doorbell: Option<MmioRegion> = self
            .notify
            .part(offset, 2)
            .filter(|_| offset.is_multiple_of(2));
        self.doorbells.push(doorbell.ok_or(Error::BadRegisters)?);
        if self.msix {
            self.set_vector(CONFIG_MSIX_VECTOR, CONFIG_VECTOR)?;
            self.set_vector(QUEUE_MSIX_VECTOR, QUEUE_VECTOR)?;
        }
        self.common.write(QUEUE_SIZE, ring.size);
        self.write_address(QUEUE_DESCRIPTORS, ring.descriptors);
        self.write_address(QUEUE_AVAILABLE, ring.available);
        self.write_address(QUEUE_USED, ring.used);
        self.common.write(QUEUE_ENABLE, 1_u16);
        Ok(())
    }

    fn notify(&mut self, queue: u16) {
        self.doorbells[usize::from(queue)].write(0, queue);
    }

    fn config_byte(&self, offset: usize) -> Option<u8> {
        Some(self.config?.part(offset, 1)?.read(0))
    }

    fn config_word(&self, offset: usize) -> Option<u16> {
        Some(self.config?.part(offset, 2)?.read(0))
    }
}

impl Drop for ModernPci {
    fn drop(&mut self) {
        self.set_status(0);
    }
}

impl fmt::Display for ModernPci {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let interrupts: &str = if self.msix { "MSI-X" } else { "INTx" };
        let address: usize = self.common.start().addr().get();
        write!(
            formatter,
            "modern PCI {} at {address:#x} with {interrupts}",
            self.function
        )
    }
}
