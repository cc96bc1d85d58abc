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
pub use error::Error;
pub use net::{Nic, NicEvent, STANDARD_MTU};

use crate::machine;
use interrupt::Signals;
use virtio_drivers::transport::DeviceType;

impl Nic {
    /// Starts the machine's first network card.
    pub fn find() -> Result<Self, Error> {
        static SIGNALS: Signals = Signals::new();
        let transport = discover::open(DeviceType::Network, Some(&SIGNALS))?.ok_or(Error::NoNic)?;
        Self::start(transport, &SIGNALS, machine::memory().heap)
    }
}
