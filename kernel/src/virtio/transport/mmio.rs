//! Virtio over MMIO, versions 1 and 2 (virtio 1.2 §4.2), by way of `virtio-drivers`.
#![allow(unsafe_code)]

use super::common::{Transport, fit_queue_size};
use crate::pci::MmioRegion;
use crate::virtio::dma::PAGE_SIZE;
use crate::virtio::error::Error;
use crate::virtio::interrupt::IsrRegister;
use crate::virtio::ring::Addresses;
use core::fmt;
use virtio_drivers::transport::mmio::MmioTransport;
use virtio_drivers::transport::{DeviceStatus, DeviceType, Transport as _};

const MAGIC: usize = 0x00;
const DEVICE_ID: usize = 0x08;
const INTERRUPT_STATUS: usize = 0x60;
const CONFIG: usize = 0x100;

pub struct Mmio {
    inner: MmioTransport<'static>,
    region: MmioRegion,
}

impl Mmio {
    /// The device in `region`, if it is of this kind. Any other is left undisturbed.
    pub fn open(region: MmioRegion, kind: DeviceType) -> Option<Self> {
        let wanted = region.length() >= CONFIG
            && region.read::<u32>(MAGIC) == u32::from_le_bytes(*b"virt")
            && region.read::<u32>(DEVICE_ID) == kind as u32;
        if !wanted {
            return None;
        }
        // SAFETY: The region is mapped for ever and holds virtio registers. Only the interrupt
        // handler also uses it, and only for two registers that this transport leaves alone.
        let inner: MmioTransport<'static> =
            unsafe { MmioTransport::new(region.start().cast(), region.length()) }.ok()?;
        Some(Self { inner, region })
    }

    pub fn isr(&self) -> Option<IsrRegister> {
        self.region.part(INTERRUPT_STATUS, 8).map(IsrRegister::Mmio)
    }
}

impl Transport for Mmio {
    fn is_legacy(&self) -> bool {
        self.inner.requires_legacy_layout()
    }

    fn status(&self) -> u8 {
        self.inner.get_status().bits() as u8
    }

    fn set_status(&mut self, status: u8) {
        self.inner
            .set_status(DeviceStatus::from_bits_retain(status.into()));
    }

    fn device_features(&mut self) -> u64 {
        self.inner.read_device_features()
    }

    fn set_driver_features(&mut self, features: u64) {
        self.inner.write_driver_features(features);
    }

    fn queue_size(&mut self, queue: u16, wanted: u16) -> u16 {
        fit_queue_size(self.inner.max_queue_size(queue), wanted)
    }

    fn set_queue(&mut self, queue: u16, ring: &Addresses) -> Result<(), Error> {
        self.inner.set_guest_page_size(PAGE_SIZE as u32);
        self.inner.queue_set(
            queue,
            ring.size.into(),
            ring.descriptors,
            ring.available,
            ring.used,
        );
        Ok(())
    }

    fn notify(&mut self, queue: u16) {
        self.inner.notify(queue);
    }

    fn config_byte(&self, offset: usize) -> Option<u8> {
        self.inner.read_config_space(offset).ok()
    }

    fn config_word(&self, offset: usize) -> Option<u16> {
        self.inner.read_config_space(offset).ok()
    }
}

impl fmt::Display for Mmio {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let version: u32 = self.inner.version().into();
        write!(
            formatter,
            "MMIO v{version} at {:#x}",
            self.region.start().addr()
        )
    }
}
