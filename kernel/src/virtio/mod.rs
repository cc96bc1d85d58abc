//! Virtio devices: the network card, and a source of entropy.

pub(crate) mod command_line;
mod discover;
mod dma;
mod entropy;
mod error;
mod interrupt;
#[cfg(test)]
mod model;
mod net;
mod ring;
mod transport;

pub use entropy::entropy;
pub use net::{VirtioNet, find_nic};
