//! Virtio devices: the network card, disks, and a source of entropy.

pub(crate) mod command_line;
mod discover;
mod disk;
mod dma;
mod entropy;
mod error;
mod interrupt;
#[cfg(test)]
mod model;
mod net;
mod ring;
mod transport;

pub use disk::{DiskError, VirtioDisk, find_disks};
pub use dma::Dma;
pub use entropy::entropy;
pub use interrupt::InterruptState;
pub use net::{VirtioNet, find_nic};
