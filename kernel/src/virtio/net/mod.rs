//! The network card (virtio 1.2 §5.1).

mod control;
mod features;
mod header;
mod queues;
mod receive;
mod sizes;
#[cfg(test)]
mod tests;
mod transmit;

use super::discover;
use super::error::{BadUsedRing, Error};
use super::interrupt::InterruptState;
use super::transport::Transport;
use crate::machine;
use crate::nic::{Nic, NicCounters, NicEvent};
use alloc::boxed::Box;
use core::fmt;
use eyot_net::{Device, Frame, Offloads, Received};
use features::Features;
use queues::{Queues, TRANSMIT_QUEUE};
use sizes::{MAX_MTU, Sizes};
use virtio_drivers::transport::DeviceType;
use virtio_spec::net::S as Status;

/// The device's configuration (§5.1.4), which starts with the MAC address.
const CONFIG_STATUS: usize = 6;
const CONFIG_PAIRS: usize = 8;
const CONFIG_MTU: usize = 10;
const LINK_UP: u16 = Status::LINK_UP.bits().to_ne();
const ANNOUNCE: u16 = Status::ANNOUNCE.bits().to_ne();

/// The smallest MTU that IPv4 allows.
const MIN_MTU: u16 = 68;
/// Several queue pairs are served only if the heap has this much for each. A pair uses up to a
/// third of this.
const HEAP_PER_PAIR: usize = 1 << 20;
const MAX_PAIRS: u16 = 256;
const MULTIQUEUE: u64 = features::VIRTIO_NET_F_MQ | features::VIRTIO_NET_F_CTRL_VQ;

/// A virtio-net device.
pub struct VirtioNet {
    /// First, so that it is dropped, and the device reset, before the rings are freed.
    transport: Box<dyn Transport>,
    queues: Queues,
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
    resets: u64,
}

/// Starts the machine's first virtio-net device, if it has one.
pub fn find_nic() -> Result<Option<VirtioNet>, Error> {
    let interrupts: &'static InterruptState = Box::leak(Box::new(InterruptState::new()));
    discover::open(DeviceType::Network, Some(interrupts))?
        .map(|transport| VirtioNet::start(transport, interrupts, machine::memory().heap))
        .transpose()
}

impl VirtioNet {
    /// Starts a device in a VM whose heap has `heap` bytes.
    fn start(
        mut transport: Box<dyn Transport>,
        interrupts: &'static InterruptState,
        heap: usize,
    ) -> Result<Self, Error> {
        let offered: u64 = transport.begin()?;
        let pairs: u16 = count_pairs(&*transport, offered, heap);
        let (features, mtu): (Features, Option<u16>) = negotiate(&mut *transport, offered, pairs)?;
        let sizes = Sizes::new(heap, features, mtu);
        let mut nic = Self {
            queues: Queues::new(&mut *transport, pairs, &sizes, features)?,
            transport,
            interrupts,
            features,
            mtu,
            max_mtu: sizes.max_mtu,
            link_up: true,
            broken: false,
            refused: false,
            blocked: false,
            kicks: 0,
            resets: 0,
        };
        nic.finish();
        Ok(nic)
    }

    fn finish(&mut self) {
        self.transport.finish();
        self.link_up = self.status() & LINK_UP != 0;
        self.kick();
    }

    /// Takes the device through its start again, with the same features and memory (§2.1.2).
    fn restart(&mut self) -> Result<(), Error> {
        let offered: u64 = self.transport.begin()?;
        if self.transport.negotiate(offered, self.features.0)? != self.features.0 {
            return Err(Error::FeaturesRefused);
        }
        self.queues.restore(&mut *self.transport)?;
        self.broken = false;
        self.finish();
        // The stack may have been waiting for room.
        self.blocked = true;
        Ok(())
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
        if self.queues.control.as_mut()?.acknowledge_announce() {
            self.notify(self.queues.control_queue());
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
        if !self.broken && self.queues.transmitter.reclaim().is_err() {
            self.fail();
        }
    }

    #[inline(never)]
    fn make_room(&mut self) -> bool {
        self.reclaim();
        let room: bool = self.queues.transmitter.has_room();
        self.refused |= !room;
        room
    }

    #[cold]
    fn fail(&mut self) {
        self.broken = true;
        self.interrupts.set_config_changed();
    }
}

/// How many pairs of queues to serve. A legacy device gets one, as its rings may be huge.
fn count_pairs(transport: &dyn Transport, offered: u64, heap: usize) -> u16 {
    if offered & MULTIQUEUE != MULTIQUEUE || transport.is_legacy() {
        return 1;
    }
    let pairs: u16 = transport.config_word(CONFIG_PAIRS).unwrap_or(1).max(1);
    if pairs > MAX_PAIRS || usize::from(pairs) * HEAP_PER_PAIR > heap {
        log::warn!("only one of the NIC's {pairs} queue pairs is served; give it fewer");
        return 1;
    }
    pairs
}

/// Agrees on features; also returns the MTU that the device advises.
fn negotiate(
    transport: &mut (dyn Transport + 'static),
    offered: u64,
    pairs: u16,
) -> Result<(Features, Option<u16>), Error> {
    let advised: Option<u16> = (offered & features::VIRTIO_NET_F_MTU != 0)
        .then(|| transport.config_word(CONFIG_MTU))
        .flatten()
        .filter(|&mtu| mtu >= MIN_MTU);
    let mut wanted: u64 = Features::choose(offered);
    // To accept the feature is to promise buffers of that size.
    if advised.is_some_and(|mtu| mtu <= MAX_MTU) {
        wanted |= features::VIRTIO_NET_F_MTU;
    }
    if pairs > 1 {
        wanted |= MULTIQUEUE;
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
    fn receive(&mut self, budget: usize, mut deliver: impl FnMut(&[u8], Received)) -> usize {
        if self.broken {
            return 0;
        }
        let mut receivers = self.queues.receivers.iter_mut();
        receivers
            .try_fold(0, |taken, queue| {
                Ok(taken + queue.receive(budget, &mut deliver)?)
            })
            .unwrap_or_else(|BadUsedRing| {
                self.fail();
                0
            })
    }

    #[inline]
    fn kick(&mut self) {
        if self.queues.transmitter.ring.prepare_kick() {
            self.notify(TRANSMIT_QUEUE);
        }
        for pair in 0..self.queues.receivers.len() {
            if self.queues.receivers[pair].ring.prepare_kick() {
                self.notify(2 * pair as u16);
            }
        }
        self.blocked = core::mem::take(&mut self.refused);
        self.reclaim();
    }

    #[inline]
    fn has_work(&self) -> bool {
        self.queues
            .receivers
            .iter()
            .any(|queue| queue.ring.pending() != 0)
            || self.interrupts.has_config_changed()
            || self.blocked
                && (self.queues.transmitter.ring.pending() != 0
                    || self.queues.transmitter.has_room())
    }

    fn arm_interrupts(&mut self) -> bool {
        self.reclaim();
        let in_flight: u16 = self.queues.transmitter.ring.outstanding();
        let sent: bool = if self.blocked {
            // Wake when half of the ring is free, so that it is refilled before it is empty.
            self.queues.transmitter.ring.arm(in_flight.div_ceil(2))
        } else {
            self.queues.transmitter.holds_pooled_chunks()
                && self.queues.transmitter.ring.arm(in_flight)
        };
        let mut receivers = self.queues.receivers.iter_mut();
        let busy = sent || receivers.any(|queue| queue.ring.arm(1)) || self.has_work();
        if busy {
            self.disarm_interrupts();
        }
        busy
    }

    fn disarm_interrupts(&mut self) {
        for queue in &mut self.queues.receivers {
            queue.ring.disarm();
        }
        self.queues.transmitter.ring.disarm();
    }

    #[inline]
    fn next_event(&mut self) -> Option<NicEvent> {
        if self.interrupts.take_config_changed() {
            self.read_event()
        } else {
            None
        }
    }

    fn reset(&mut self) -> bool {
        self.resets += 1;
        let result: Result<(), Error> = self.restart();
        result.inspect_err(|error| log::warn!("{error}")).is_ok()
    }

    fn counters(&self) -> NicCounters {
        let receivers = || self.queues.receivers.iter();
        NicCounters {
            frames_received: receivers().map(|queue| queue.frames).sum(),
            frames_sent: self.queues.transmitter.frames,
            kicks: self.kicks,
            interrupts: self.interrupts.count(),
            receive_malformed: receivers().map(|queue| queue.malformed).sum(),
            resets: self.resets,
            transmit_refused: self.queues.transmitter.refused,
        }
    }
}

impl Device for VirtioNet {
    #[inline]
    fn has_room(&mut self) -> bool {
        self.queues.transmitter.has_room() || self.make_room()
    }

    #[inline]
    fn transmit(&mut self, frame: &Frame<'_>) {
        self.queues.transmitter.transmit(frame);
    }
}

impl fmt::Display for VirtioNet {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "virtio-net on {}", self.transport)?;
        let names: [(u64, &str); 5] = [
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
            (features::VIRTIO_NET_F_MQ, "multiqueue"),
        ];
        let mut agreed = names.iter().filter(|(bits, _)| self.features.has(*bits));
        agreed.try_for_each(|(_, name)| write!(formatter, ", {name}"))
    }
}
