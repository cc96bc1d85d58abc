//! The driver against a model of the device.

mod data;
mod misbehaviour;
mod pooled;
mod setup;

use super::VirtioNet;
use super::features::*;
use crate::machine::physical_address;
use crate::nic::{Nic, NicEvent};
use crate::virtio::error::Error;
use crate::virtio::interrupt::InterruptState;
use crate::virtio::model::{Chain, Model, is_shared, share};
use crate::virtio::transport::{VIRTIO_F_ANY_LAYOUT, VIRTIO_F_EVENT_IDX, VIRTIO_F_VERSION_1};
use alloc::boxed::Box;
use alloc::vec;
use alloc::vec::Vec;
use eyot_net::{Chunk, Device, Frame, Received};

const RECEIVE: usize = 0;
const TRANSMIT: usize = 1;
const CONTROL: usize = 2;

const ADDRESS: [u8; 6] = [0x52, 0x54, 0, 1, 2, 3];
const SMALL_HEAP: usize = 6 << 20;
const LARGE_HEAP: usize = 128 << 20;

const OFFLOADS: u64 = VIRTIO_NET_F_CSUM
    | VIRTIO_NET_F_GUEST_CSUM
    | VIRTIO_NET_F_GUEST_TSO4
    | VIRTIO_NET_F_GUEST_TSO6
    | VIRTIO_NET_F_HOST_TSO4
    | VIRTIO_NET_F_HOST_TSO6;
const ANNOUNCING: u64 = VIRTIO_NET_F_STATUS | VIRTIO_NET_F_CTRL_VQ | VIRTIO_NET_F_GUEST_ANNOUNCE;
const FIRECRACKER: u64 = OFFLOADS | VIRTIO_F_EVENT_IDX | VIRTIO_NET_F_MRG_RXBUF;
const CLOUD_HYPERVISOR: u64 = OFFLOADS
    | VIRTIO_NET_F_GUEST_ECN
    | VIRTIO_NET_F_HOST_ECN
    | VIRTIO_F_EVENT_IDX
    | VIRTIO_NET_F_MAC
    | ANNOUNCING;
const GOOGLE: u64 = VIRTIO_NET_F_CSUM
    | VIRTIO_NET_F_GUEST_CSUM
    | VIRTIO_NET_F_GUEST_TSO4
    | VIRTIO_NET_F_HOST_TSO4
    | VIRTIO_NET_F_MAC
    | VIRTIO_NET_F_STATUS;

/// Every shape of ring and header that the driver tells apart.
fn models() -> [Model; 6] {
    [
        Model::modern(FIRECRACKER, 256),
        Model::modern(CLOUD_HYPERVISOR, 256),
        Model::modern(0, 32),
        Model::legacy(GOOGLE, 4096, true),
        Model::legacy(GOOGLE | VIRTIO_NET_F_MRG_RXBUF, 8192, true),
        Model::legacy(
            VIRTIO_NET_F_MAC | VIRTIO_F_ANY_LAYOUT | VIRTIO_F_EVENT_IDX,
            256,
            false,
        ),
    ]
}

fn start(model: &Model, heap: usize) -> Result<VirtioNet, Error> {
    model.state().config[..6].copy_from_slice(&ADDRESS);
    model.state().config[6] = 1;
    VirtioNet::start(
        model.transport(),
        Box::leak(Box::new(InterruptState::new())),
        heap,
    )
}

/// A card and its device.
struct Rig {
    model: Model,
    nic: VirtioNet,
    /// Bytes that the device may read in place.
    image: &'static [u8],
}

impl Rig {
    fn new(model: Model) -> Self {
        Self::with_heap(model, SMALL_HEAP)
    }

    fn with_heap(model: Model, heap: usize) -> Self {
        let image = pattern(1, 1 << 16).leak();
        share(physical_address(image.as_ptr()), image.len());
        Self {
            nic: start(&model, heap).unwrap(),
            model,
            image,
        }
    }

    fn header_length(&self) -> usize {
        if self
            .model
            .accepted(VIRTIO_F_VERSION_1 | VIRTIO_NET_F_MRG_RXBUF)
        {
            12
        } else {
            10
        }
    }

    fn check_framing(&self, chain: &Chain) {
        if !self
            .model
            .accepted(VIRTIO_F_VERSION_1 | VIRTIO_F_ANY_LAYOUT)
        {
            assert_eq!(
                chain.parts[0].length,
                self.header_length(),
                "a descriptor for the header"
            );
        }
    }

    /// The device receives a frame.
    fn arrive(&self, frame: &[u8]) {
        self.arrive_with([0; 10], frame, |_| ());
    }

    /// The same, with a header, and a chance to change the order in which buffers are filled.
    fn arrive_with(&self, header: [u8; 10], frame: &[u8], arrange: impl FnOnce(&mut [Chain])) {
        let mut chains = Vec::new();
        while chains.iter().map(Chain::capacity).sum::<usize>() < self.header_length() + frame.len()
        {
            chains.push(self.model.pop(RECEIVE).expect("a receive buffer"));
        }
        if !self.model.accepted(VIRTIO_NET_F_MRG_RXBUF) {
            assert_eq!(chains.len(), 1, "the frame does not fit a buffer");
            self.check_framing(&chains[0]);
        }
        arrange(&mut chains);
        let count = (chains.len() as u16).to_le_bytes();
        let bytes = [&header, &count[..self.header_length() - 10], frame].concat();
        let mut written = 0;
        for chain in chains {
            let length = chain.write(&bytes[written..]);
            self.model
                .complete(RECEIVE, chain.head.into(), length as u32);
            written += length;
        }
    }

    fn receive_all(&mut self) -> Vec<(Vec<u8>, Received)> {
        let mut frames = Vec::new();
        self.nic.receive(usize::MAX, |frame, received| {
            frames.push((frame.to_vec(), received))
        });
        self.nic.kick();
        frames
    }

    fn frames(&mut self) -> Vec<Vec<u8>> {
        self.receive_all()
            .into_iter()
            .map(|(frame, _)| frame)
            .collect()
    }

    fn send(&mut self, header: &[u8], payload: &[Chunk]) -> Vec<u8> {
        assert!(self.nic.has_room());
        let frame = Frame::new(header, payload);
        self.nic.transmit(&frame);
        frame.to_vec()
    }

    /// The device sends one frame; this is it, without its header.
    fn finish(&self, chain: &Chain) -> Vec<u8> {
        self.check_framing(chain);
        self.model.complete(TRANSMIT, chain.head.into(), 0);
        chain.read().split_off(self.header_length())
    }

    /// The device sends all that it knows of.
    fn depart(&self) -> Vec<Vec<u8>> {
        core::iter::from_fn(|| self.model.pop(TRANSMIT))
            .map(|chain| self.finish(&chain))
            .collect()
    }

    fn set_status(&self, status: u8) {
        self.model.state().config[6] = status;
        self.nic.interrupts.set_config_changed();
    }

    fn events(&mut self) -> Vec<NicEvent> {
        core::iter::from_fn(|| self.nic.next_event())
            .take(10)
            .collect()
    }

    fn dropped(&self) -> u64 {
        let counts = self.nic.counters();
        counts.receive_malformed + counts.transmit_refused
    }
}

/// A xorshift generator.
struct Random(u64);

impl Random {
    fn new(seed: usize) -> Self {
        Self((seed as u64 + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15))
    }

    fn below(&mut self, limit: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (self.0 >> 16) as usize % limit
    }
}

fn pattern(seed: usize, length: usize) -> Vec<u8> {
    let mut random = Random::new(seed);
    (0..length).map(|_| random.below(256) as u8).collect()
}
