//! The control queue, whose one use here is to acknowledge a request to announce the guest's
//! addresses (virtio 1.2 §5.1.6.5.4).

use crate::virtio::dma::Dma;
use crate::virtio::error::Error;
use crate::virtio::ring::{NEXT, Ring, WRITE};
use virtio_spec::net::{Ctrl, ctrl};

/// The command's class and number. A byte for the device's answer follows it.
const ACKNOWLEDGE_ANNOUNCE: [u8; 2] = [Ctrl::Announce as u8, ctrl::Announce::Ack as u8];

pub struct Control {
    pub ring: Ring,
    command: Dma,
}

impl Control {
    pub fn new(ring: Ring) -> Result<Self, Error> {
        let mut command = Dma::zeroed(ACKNOWLEDGE_ANNOUNCE.len() + 1)?;
        command.write(0, &ACKNOWLEDGE_ANNOUNCE);
        Ok(Self { ring, command })
    }

    /// Queues the command unless the last one is still waiting, and returns whether to kick.
    /// Nothing depends on the answer, so nothing waits for it.
    pub fn acknowledge_announce(&mut self) -> bool {
        if self.ring.outstanding() != 0 {
            if self.ring.pending() == 0 {
                return false;
            }
            self.ring.take();
        }
        let length: usize = ACKNOWLEDGE_ANNOUNCE.len();
        self.ring.describe(0, self.command.address(0), length, NEXT);
        self.ring
            .describe(1, self.command.address(length), 1, WRITE);
        self.ring.offer(0);
        self.ring.publish();
        self.ring.prepare_kick()
    }
}
