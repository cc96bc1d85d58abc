//! The card's queues: receive and transmit in pairs, and then control (virtio 1.2 §5.1.2).
//!
//! One CPU needs one pair, and a device must use no more until it is told to. But Cloud Hypervisor
//! lets the host steer frames to any of its pairs, so each gets receive buffers. Once we send on a
//! flow, the host steers it to the pair that we sent from, which is always the first.

use super::control::Control;
use super::features::{Features, VIRTIO_NET_F_CTRL_VQ};
use super::receive::ReceiveQueue;
use super::sizes::Sizes;
use super::transmit::{MAX_CHAIN, MAX_DESCRIPTORS, TransmitQueue};
use crate::virtio::error::Error;
use crate::virtio::ring::Ring;
use crate::virtio::transport::Transport;
use alloc::vec::Vec;

pub const TRANSMIT_QUEUE: u16 = 1;

/// The receive buffers of each pair after the first, which sees only the start of each flow.
const EXTRA_PAIR_BUFFERS: u16 = 32;

pub struct Queues {
    /// Each is the queue whose number is twice its index.
    pub receivers: Vec<ReceiveQueue>,
    pub transmitter: TransmitQueue,
    /// The transmit queues of the other pairs. A device takes a pair only as a whole.
    unused: Vec<Ring>,
    pub control: Option<Control>,
}

impl Queues {
    pub fn new(
        transport: &mut (dyn Transport + 'static),
        pairs: u16,
        sizes: &Sizes,
        features: Features,
    ) -> Result<Self, Error> {
        let mut add_ring = |queue: u16, min_size: u16, wanted: u16| -> Result<Ring, Error> {
            transport.add_ring(queue, min_size, wanted, features.0)
        };
        let (mut receivers, mut rings): (Vec<ReceiveQueue>, Vec<Ring>) = (Vec::new(), Vec::new());
        for pair in 0..pairs {
            let (buffers, min_descriptors, descriptors): (u16, u16, u16) = match pair {
                0 => (sizes.buffers, MAX_CHAIN, MAX_DESCRIPTORS),
                _ => (EXTRA_PAIR_BUFFERS.max(sizes.min_buffers), 1, 2),
            };
            let ring: Ring = add_ring(
                2 * pair,
                sizes.min_buffers,
                (2 * buffers).next_power_of_two(),
            )?;
            receivers.push(ReceiveQueue::new(
                ring,
                buffers,
                sizes.buffer_size,
                features,
            )?);
            rings.push(add_ring(2 * pair + 1, min_descriptors, descriptors)?);
        }
        Ok(Self {
            receivers,
            transmitter: TransmitQueue::new(rings.remove(0), features)?,
            unused: rings,
            control: match features.has(VIRTIO_NET_F_CTRL_VQ) {
                true => Some(Control::new(add_ring(2 * pairs, 2, 16)?)?),
                false => None,
            },
        })
    }

    pub fn control_queue(&self) -> u16 {
        2 * self.receivers.len() as u16
    }

    /// Empties the queues, and gives them again to a device that has been reset.
    pub fn restore(&mut self, transport: &mut dyn Transport) -> Result<(), Error> {
        self.transmitter.clear();
        for (pair, receiver) in self.receivers.iter_mut().enumerate() {
            receiver.clear();
            let transmit: &Ring = match pair {
                0 => &self.transmitter.ring,
                _ => &self.unused[pair - 1],
            };
            transport.set_queue(2 * pair as u16, &receiver.ring.addresses())?;
            transport.set_queue(2 * pair as u16 + 1, &transmit.addresses())?;
        }
        let queue: u16 = self.control_queue();
        self.control.as_mut().map_or(Ok(()), |control| {
            control.ring.clear();
            transport.set_queue(queue, &control.ring.addresses())
        })
    }
}
