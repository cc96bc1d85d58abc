//! What every transport offers, and the start-up sequence that they share.

use crate::virtio::error::Error;
use crate::virtio::ring::{Addresses, Ring};
use core::fmt::Display;
use virtio_spec::{DeviceStatus, F, le128};

/// Bits of the device status (virtio 1.2 §2.1).
const ACKNOWLEDGE: u8 = DeviceStatus::ACKNOWLEDGE.bits();
const DRIVER: u8 = DeviceStatus::DRIVER.bits();
const DRIVER_OK: u8 = DeviceStatus::DRIVER_OK.bits();
const FEATURES_OK: u8 = DeviceStatus::FEATURES_OK.bits();
const NEEDS_RESET: u8 = DeviceStatus::DEVICE_NEEDS_RESET.bits();

/// Features of any kind of device (§6). `virtio-spec` lacks the first, which is legacy.
pub const VIRTIO_F_ANY_LAYOUT: u64 = 1 << 27;
pub const VIRTIO_F_EVENT_IDX: u64 = feature_bits(F::EVENT_IDX.bits());
pub const VIRTIO_F_VERSION_1: u64 = feature_bits(F::VERSION_1.bits());
/// Harmless to accept: with no IOMMU turned on, a device's addresses are physical ones.
const VIRTIO_F_ACCESS_PLATFORM: u64 = feature_bits(F::ACCESS_PLATFORM.bits());

/// The MSI-X table entries for changes of configuration, and for all queues.
pub const CONFIG_VECTOR: u16 = 0;
pub const QUEUE_VECTOR: u16 = 1;

const RESET_POLLS: u32 = 1_000_000;

/// Narrows `virtio-spec`'s 128 feature bits to the 64 that the drivers negotiate.
pub const fn feature_bits(bits: le128) -> u64 {
    bits.to_ne() as u64
}

/// A device's registers. Dropping a transport resets its device.
pub trait Transport: Display {
    /// Whether the device predates virtio 1.0.
    fn is_legacy(&self) -> bool;

    fn status(&self) -> u8;

    fn set_status(&mut self, status: u8);

    fn device_features(&mut self) -> u64;

    fn set_driver_features(&mut self, features: u64);

    /// The size that a queue will have if the driver asks for `wanted`; 0 if it does not exist.
    fn queue_size(&mut self, queue: u16, wanted: u16) -> u16;

    fn set_queue(&mut self, queue: u16, ring: &Addresses) -> Result<(), Error>;

    /// Tells the device that a queue has new buffers.
    fn notify(&mut self, queue: u16);

    /// A field of the device's own configuration, if it is that long.
    fn config_byte(&self, offset: usize) -> Option<u8>;

    fn config_word(&self, offset: usize) -> Option<u16>;
}

/// The steps of §3.1.1, in order. Firecracker ignores a write that sets two status bits at once.
impl dyn Transport {
    /// Resets the device, and returns the features that it offers.
    pub fn begin(&mut self) -> Result<u64, Error> {
        self.set_status(0);
        if !(0..RESET_POLLS).any(|_| self.status() == 0) {
            return Err(Error::NoReset);
        }
        self.set_status(ACKNOWLEDGE);
        self.set_status(ACKNOWLEDGE | DRIVER);
        let offered: u64 = self.device_features();
        Ok(if self.is_legacy() {
            offered & u64::from(u32::MAX)
        } else {
            offered
        })
    }

    /// Accepts those of the `offered` features that are `wanted` or needed, and returns them.
    pub fn negotiate(&mut self, offered: u64, wanted: u64) -> Result<u64, Error> {
        let features: u64 = offered & (wanted | VIRTIO_F_VERSION_1 | VIRTIO_F_ACCESS_PLATFORM);
        self.set_driver_features(features);
        if !self.is_legacy() {
            self.set_status(ACKNOWLEDGE | DRIVER | FEATURES_OK);
            if self.status() & FEATURES_OK == 0 {
                return Err(Error::FeaturesRefused);
            }
        }
        Ok(features)
    }

    /// Gives a queue a ring of at least `min_size` entries, and of `wanted` if the device allows.
    pub fn add_ring(
        &mut self,
        queue: u16,
        min_size: u16,
        wanted: u16,
        features: u64,
    ) -> Result<Ring, Error> {
        let size: u16 = self.queue_size(queue, wanted);
        if size < min_size || !size.is_power_of_two() {
            return Err(Error::QueueSize { queue, size });
        }
        let ring = Ring::new(size, features & VIRTIO_F_EVENT_IDX != 0)?;
        self.set_queue(queue, &ring.addresses())?;
        Ok(ring)
    }

    pub fn finish(&mut self) {
        let features_ok: u8 = if self.is_legacy() { 0 } else { FEATURES_OK };
        self.set_status(ACKNOWLEDGE | DRIVER | features_ok | DRIVER_OK);
    }

    /// Whether the device has failed (§2.1.2).
    pub fn needs_reset(&self) -> bool {
        self.status() & NEEDS_RESET != 0
    }
}

/// The largest power of two within both the device's `limit` and `wanted`.
pub fn fit_queue_size(limit: u32, wanted: u16) -> u16 {
    limit
        .min(u32::from(wanted))
        .checked_ilog2()
        .map_or(0, |power| 1 << power)
}
