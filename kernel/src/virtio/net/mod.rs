//! The network card (virtio 1.2 §5.1).

mod control;
mod features;
mod header;
mod receive;
mod sizes;
#[cfg(test)]
mod tests;
mod transmit;

use super::discover;
use super::error::{BadUsedRing, Error};
use super::interrupt::InterruptState;
use super::ring::Ring;
use super::transport::Transport;
use crate::machine;
use crate::nic::{Nic, NicCounters, NicEvent};
use alloc::boxed::Box;
use control::Control;
use core::fmt;
use eyot_net::{Device, Frame, Offloads, Received};
use features::Features;
use receive::ReceiveQueue;
use sizes::{MAX_MTU, Sizes};
use transmit::{MAX_CHAIN, MAX_DESCRIPTORS, TransmitQueue};
use virtio_drivers::transport::DeviceType;
use virtio_spec::net::S as Status;

const RECEIVE_QUEUE: u16 = 0;
const TRANSMIT_QUEUE: u16 = 1;
const CONTROL_QUEUE: u16 = 2;

/// The device's configuration (§5.1.4), which starts with the MAC address.
const CONFIG_STATUS: usize = 6;
const CONFIG_MTU: usize = 10;
const LINK_UP: u16 = Status::LINK_UP.bits().to_ne();
const ANNOUNCE: u16 = Status::ANNOUNCE.bits().to_ne();

/// The smallest MTU that IPv4 allows.
const MIN_MTU: u16 = 68;

/// A virtio-net device. Firecracker cannot reset one, so a failure is final.
pub struct VirtioNet {
    /// First, so that it is dropped, and the device reset, before the rings are freed.
    transport: Box<dyn Transport>,
    receiver: ReceiveQueue,
    transmitter: TransmitQueue,
    control: Option<Control>,
    interrupts: &'static InterruptState,
    features: Features,
    mtu: Option<u16>,
    max_mtu: u16,
    link_up: bool,
    broken: bool,
    /// `has_room` has returned false since the last kick.
    refused: bool,
    /// It did so in the turn before, so the stack is waiting for room.
    blocked: bool,
    kicks: u64,
}

/// Starts the machine's first virtio-net device.
pub fn find_nic() -> Result<VirtioNet, Error> {
    let interrupts: &'static InterruptState = Box::leak(Box::new(InterruptState::new()));
    let transport: Box<dyn Transport> =
        discover::open(DeviceType::Network, Some(interrupts))?.ok_or(Error::NoNic)?;
    VirtioNet::start(transport, interrupts, machine::memory().heap)
}

impl VirtioNet {
    /// Starts a device in a VM whose heap has `heap` bytes.
    fn start(
        mut transport: Box<dyn Transport>,
        interrupts: &'static InterruptState,
        heap: usize,
    ) -> Result<Self, Error> {
        let (features, mtu): (Features, Option<u16>) = negotiate(&mut *transport)?;
        let sizes = Sizes::new(heap, features, mtu);
        let mut add_ring = |queue: u16, min_size: u16, wanted: u16| -> Result<Ring, Error> {
            transport.add_ring(queue, min_size, wanted, features.0)
        };
        let receive: Ring = add_ring(
            RECEIVE_QUEUE,
            sizes.min_buffers,
            (2 * sizes.buffers).next_power_of_two(),
        )?;
        let transmit: Ring = add_ring(TRANSMIT_QUEUE, MAX_CHAIN, MAX_DESCRIPTORS)?;
        let control: Option<Control> = match features.has(features::VIRTIO_NET_F_CTRL_VQ) {
            true => Some(Control::new(add_ring(CONTROL_QUEUE, 2, 16)?)?),
            false => None,
        };
        let mut nic = Self {
            receiver: ReceiveQueue::new(receive, &sizes, features)?,
            transmitter: TransmitQueue::new(transmit, features)?,
            transport,
            control,
            interrupts,
            features,
            mtu,
            max_mtu: sizes.max_mtu,
            link_up: true,
            broken: false,
            refused: false,
            blocked: false,
            kicks: 0,
        };
        nic.transport.finish();
        nic.link_up = nic.status() & LINK_UP != 0;
        nic.kick();
        Ok(nic)
    }

    #[cold]
    fn read_event(&mut self) -> Option<NicEvent> {
        if self.broken || self.transport.needs_reset() {
            self.broken = true;
            return Some(NicEvent::Failed);
        }
        let status: u16 = self.status();
        if (status & LINK_UP != 0) != self.link_up {
            self.link_up = !self.link_up;
            // The same interrupt may also stand for an announcement.
            self.interrupts.set_config_changed();
            return Some(NicEvent::Link(self.link_up));
        }
        if status & ANNOUNCE == 0 {
            return None;
        }
        if self.control.as_mut()?.acknowledge_announce() {
            self.notify(CONTROL_QUEUE);
        }
        Some(NicEvent::Announce)
    }

    /// A device that reports no status is taken to be up (§5.1.4.2).
    fn status(&self) -> u16 {
        let reported: bool = self.features.has(features::VIRTIO_NET_F_STATUS);
        reported
            .then(|| self.transport.config_word(CONFIG_STATUS))
            .flatten()
            .unwrap_or(LINK_UP)
    }

    fn notify(&mut self, queue: u16) {
        self.kicks += 1;
        self.transport.notify(queue);
    }

    #[inline]
    fn reclaim(&mut self) {
        if !self.broken && self.transmitter.reclaim().is_err() {
            self.fail();
        }
    }

    #[inline(never)]
    fn make_room(&mut self) -> bool {
        self.reclaim();
        let room: bool = self.transmitter.has_room();
        self.refused |= !room;
        room
    }

    #[cold]
    fn fail(&mut self) {
        self.broken = true;
        self.interrupts.set_config_changed();
    }
}

/// Agrees on features; also returns the MTU that the device advises.
fn negotiate(transport: &mut (dyn Transport + 'static)) -> Result<(Features, Option<u16>), Error> {
    let offered: u64 = transport.begin()?;
    let advised: Option<u16> = (offered & features::VIRTIO_NET_F_MTU != 0)
        .then(|| transport.config_word(CONFIG_MTU))
        .flatten()
        .filter(|&mtu| mtu >= MIN_MTU);
    let mut wanted: u64 = Features::choose(offered);
    // To accept the feature is to promise buffers of that size.
    if advised.is_some_and(|mtu| mtu <= MAX_MTU) {
        wanted |= features::VIRTIO_NET_F_MTU;
    }
    let features = Features(transport.negotiate(offered, wanted)?);
    Ok((features, advised.map(|mtu| mtu.min(MAX_MTU))))
}

impl Nic for VirtioNet {
    fn mac(&self) -> Option<[u8; 6]> {
        if !self.features.has(features::VIRTIO_NET_F_MAC) {
            return None;
        }
        let mut mac: [u8; 6] = [0; 6];
        for (offset, byte) in mac.iter_mut().enumerate() {
            *byte = self.transport.config_byte(offset)?;
        }
        (mac != [0; 6] && mac[0] & 1 == 0).then_some(mac)
    }

    fn mtu(&self) -> Option<u16> {
        self.mtu
    }

    fn max_mtu(&self) -> u16 {
        self.max_mtu
    }

    fn offloads(&self) -> Offloads {
        self.features.offloads()
    }

    fn is_link_up(&self) -> bool {
        self.link_up
    }

    #[inline]
    fn receive(&mut self, budget: usize, deliver: impl FnMut(&[u8], Received)) -> usize {
        if self.broken {
            return 0;
        }
        self.receiver
            .receive(budget, deliver)
            .unwrap_or_else(|BadUsedRing| {
                self.fail();
                0
            })
    }

    #[inline]
    fn kick(&mut self) {
        if self.transmitter.ring.prepare_kick() {
            self.notify(TRANSMIT_QUEUE);
        }
        if self.receiver.ring.prepare_kick() {
            self.notify(RECEIVE_QUEUE);
        }
        self.blocked = core::mem::take(&mut self.refused);
        self.reclaim();
    }

    #[inline]
    fn has_work(&self) -> bool {
        self.receiver.ring.pending() != 0
            || self.interrupts.has_config_changed()
            || self.blocked && (self.transmitter.ring.pending() != 0 || self.transmitter.has_room())
    }

    fn arm_interrupts(&mut self) -> bool {
        self.reclaim();
        let in_flight: u16 = self.transmitter.ring.outstanding();
        let sent: bool = if self.blocked {
            // Wake when half of the ring is free, so that it is refilled before it is empty.
            self.transmitter.ring.arm(in_flight.div_ceil(2))
        } else {
            self.transmitter.holds_pooled_chunks() && self.transmitter.ring.arm(in_flight)
        };
        let busy = sent || self.receiver.ring.arm(1) || self.has_work();
        if busy {
            self.disarm_interrupts();
        }
        busy
    }

    fn disarm_interrupts(&mut self) {
        self.receiver.ring.disarm();
        self.transmitter.ring.disarm();
    }

    #[inline]
    fn next_event(&mut self) -> Option<NicEvent> {
        if self.interrupts.take_config_changed() {
            self.read_event()
        } else {
            None
        }
    }

    fn counters(&self) -> NicCounters {
        NicCounters {
            frames_received: self.receiver.frames,
            frames_sent: self.transmitter.frames,
            kicks: self.kicks,
            interrupts: self.interrupts.count(),
            receive_malformed: self.receiver.malformed,
            transmit_refused: self.transmitter.refused,
        }
    }
}

impl Device for VirtioNet {
    #[inline]
    fn has_room(&mut self) -> bool {
        self.transmitter.has_room() || self.make_room()
    }

    #[inline]
    fn transmit(&mut self, frame: &Frame<'_>) {
        self.transmitter.transmit(frame);
    }
}

impl fmt::Display for VirtioNet {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "virtio-net on {}", self.transport)?;
        let names: [(u64, &str); 4] = [
            (features::VIRTIO_NET_F_CSUM, "checksum offload"),
            (
                features::VIRTIO_NET_F_HOST_TSO4 | features::VIRTIO_NET_F_HOST_TSO6,
                "TSO",
            ),
            (
                features::VIRTIO_NET_F_GUEST_TSO4 | features::VIRTIO_NET_F_GUEST_TSO6,
                "coalescing",
            ),
            (features::VIRTIO_NET_F_MRG_RXBUF, "merged buffers"),
        ];
        let mut agreed = names.iter().filter(|(bits, _)| self.features.has(*bits));
        agreed.try_for_each(|(_, name)| write!(formatter, ", {name}"))
    }
}
