//! The ways to reach a virtio device's registers.

mod common;
mod legacy;
mod mmio;
mod modern;

pub use common::{
    Transport, VIRTIO_F_ANY_LAYOUT, VIRTIO_F_EVENT_IDX, VIRTIO_F_VERSION_1, feature_bits,
};
pub use legacy::LegacyPci;
#[cfg(test)]
pub use legacy::Ports;
pub use mmio::Mmio;
pub use modern::ModernPci;
