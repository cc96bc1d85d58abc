//! Why a virtio device cannot be used.

use core::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Error {
    NoMemory,
    NoInterrupt,
    BadRegisters,
    NoReset,
    FeaturesRefused,
    QueueSize { queue: u16, size: u16 },
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::NoMemory => {
                "too little memory for the virtio device's rings; give the VM more (-m 16M)"
            }
            Self::NoInterrupt => {
                "the virtio device has no usable interrupt; give it MSI-X with two vectors or more"
            }
            Self::BadRegisters => {
                "the virtio device's registers are missing or were given no address; \
                 boot with firmware that sets up PCI"
            }
            Self::NoReset => "the virtio device did not reset; stop the VM and start it again",
            Self::FeaturesRefused => {
                "the virtio device refused the features that it offered; use its default options"
            }
            Self::QueueSize { queue, size } => {
                return write!(
                    formatter,
                    "queue {queue} of the virtio device has {size} entries; configure 256"
                );
            }
        })
    }
}

impl core::error::Error for Error {}

/// The device put something in a used ring that it was never given.
pub struct BadUsedRing;
