//! The network card (virtio 1.2 §5.1).

mod control;
mod features;
mod header;
mod receive;
mod sizes;
#[cfg(test)]
mod tests;
mod transmit;

use super::Error;
use super::interrupt::Signals;
use super::ring::Ring;
use super::transport::Transport;
use alloc::boxed::Box;
use control::Control;
use core::fmt;
use eyot_net::{Device, Frame, Offloads, Received};
use features::Features;
use receive::Receiver;
pub use sizes::STANDARD_MTU;
use sizes::{LARGEST_MTU, Sizes};
use transmit::{LONGEST_CHAIN, MAX_DESCRIPTORS, Transmitter};

const RECEIVE_QUEUE: u16 = 0;
const TRANSMIT_QUEUE: u16 = 1;
const CONTROL_QUEUE: u16 = 2;

/// The device's configuration (§5.1.4), which starts with the MAC address.
const CONFIG_STATUS: usize = 6;
const CONFIG_MTU: usize = 10;
const LINK_UP: u16 = 1;
const ANNOUNCE: u16 = 2;

/// The least MTU that IPv4 allows.
const MIN_MTU: u16 = 68;

/// The device handed back something that it was never given.
struct Broken;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NicEvent {
    /// The link came up, or went down.
    Link(bool),
    /// The VM has migrated, and the network must learn where it is now.
    Announce,
    /// The device broke the ring protocol or gave up. Firecracker cannot reset one, so this is final.
    Failed,
}

/// A virtio-net device.
///
/// One turn of the event loop calls [`receive`](Self::receive), sends through [`Device`], and ends
/// with [`kick`](Self::kick). The card interrupts only between
/// [`arm_interrupts`](Self::arm_interrupts) and [`disarm_interrupts`](Self::disarm_interrupts).
pub struct Nic {
    /// First, so that it is dropped, and the device reset, before the rings are freed.
    transport: Box<dyn Transport>,
    receiver: Receiver,
    transmitter: Transmitter,
    control: Option<Control>,
    signals: &'static Signals,
    features: Features,
    mtu: Option<u16>,
    max_mtu: u16,
    link_up: bool,
    broken: bool,
    /// `has_room` has said no since the last kick.
    refused: bool,
    /// It did so in the turn before, so the stack is waiting for room.
    blocked: bool,
    kicks: u64,
}

impl Nic {
    /// Starts a device in a VM whose heap has `heap` bytes.
    pub(super) fn start(
        mut transport: Box<dyn Transport>,
        signals: &'static Signals,
        heap: usize,
    ) -> Result<Self, Error> {
        let (features, mtu): (Features, Option<u16>) = negotiate(&mut *transport)?;
        let sizes = Sizes::new(heap, features, mtu);
        let mut add_ring = |queue: u16, least: u16, wanted: u16| -> Result<Ring, Error> {
            transport.add_ring(queue, least, wanted, features.0)
        };
        let receive: Ring = add_ring(
            RECEIVE_QUEUE,
            sizes.least_buffers,
            (2 * sizes.buffers).next_power_of_two(),
        )?;
        let transmit: Ring = add_ring(TRANSMIT_QUEUE, LONGEST_CHAIN, MAX_DESCRIPTORS)?;
        let control: Option<Control> = match features.has(features::CONTROL_QUEUE) {
            true => Some(Control::new(add_ring(CONTROL_QUEUE, 2, 16)?)?),
            false => None,
        };
        let mut nic = Self {
            receiver: Receiver::new(receive, &sizes, features)?,
            transmitter: Transmitter::new(transmit, features)?,
            transport,
            control,
            signals,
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

    /// The device's address, if it has a usable one.
    pub fn mac(&self) -> Option<[u8; 6]> {
        if !self.features.has(features::MAC) {
            return None;
        }
        let mut mac: [u8; 6] = [0; 6];
        for (offset, byte) in mac.iter_mut().enumerate() {
            *byte = self.transport.config_byte(offset)?;
        }
        (mac != [0; 6] && mac[0] & 1 == 0).then_some(mac)
    }

    /// The MTU that the device advises, if any.
    pub fn mtu(&self) -> Option<u16> {
        self.mtu
    }

    /// The largest MTU that the device and the buffers allow.
    pub fn max_mtu(&self) -> u16 {
        self.max_mtu
    }

    pub fn offloads(&self) -> Offloads {
        self.features.offloads()
    }

    pub fn link_up(&self) -> bool {
        self.link_up
    }

    /// Hands at most `budget` frames to `deliver`, and returns how many it took from the ring.
    #[inline]
    pub fn receive(&mut self, budget: usize, deliver: impl FnMut(&[u8], Received)) -> usize {
        if self.broken {
            return 0;
        }
        self.receiver
            .receive(budget, deliver)
            .unwrap_or_else(|Broken| {
                self.fail();
                0
            })
    }

    /// Ends a batch: tells the device of new frames and buffers, unless it is looking already.
    #[inline]
    pub fn kick(&mut self) {
        if self.transmitter.ring.needs_kick() {
            self.notify(TRANSMIT_QUEUE);
        }
        if self.receiver.ring.needs_kick() {
            self.notify(RECEIVE_QUEUE);
        }
        self.blocked = core::mem::take(&mut self.refused);
        self.reclaim();
    }

    /// Whether the loop has something to do. It reads only memory, so it suits a spin.
    #[inline]
    pub fn has_work(&self) -> bool {
        self.receiver.ring.pending() != 0
            || self.signals.changed()
            || self.blocked && (self.transmitter.ring.pending() != 0 || self.transmitter.has_room())
    }

    /// Asks for an interrupt when there is work. If this returns true there is some: do not halt.
    pub fn arm_interrupts(&mut self) -> bool {
        self.reclaim();
        let in_flight: u16 = self.transmitter.ring.outstanding();
        let sent: bool = if self.blocked {
            // Wake to a ring that is worth refilling, but has not yet run dry.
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

    pub fn disarm_interrupts(&mut self) {
        self.receiver.ring.disarm();
        self.transmitter.ring.disarm();
    }

    #[inline]
    pub fn next_event(&mut self) -> Option<NicEvent> {
        if self.signals.take_change() {
            self.examine()
        } else {
            None
        }
    }

    /// Frames that were lost here, by reason.
    pub fn drops(&self) -> impl Iterator<Item = (&'static str, u64)> {
        [
            ("receive_malformed", self.receiver.malformed),
            ("transmit_refused", self.transmitter.refused),
        ]
        .into_iter()
    }

    pub fn counters(&self) -> impl Iterator<Item = (&'static str, u64)> {
        [
            ("frames_received", self.receiver.frames),
            ("frames_sent", self.transmitter.frames),
            ("kicks", self.kicks),
            ("interrupts", self.signals.interrupts()),
        ]
        .into_iter()
    }

    #[cold]
    fn examine(&mut self) -> Option<NicEvent> {
        if self.broken || self.transport.needs_reset() {
            self.broken = true;
            return Some(NicEvent::Failed);
        }
        let status: u16 = self.status();
        if (status & LINK_UP != 0) != self.link_up {
            self.link_up = !self.link_up;
            // The same interrupt may also stand for an announcement.
            self.signals.raise_change();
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
        let reported: bool = self.features.has(features::STATUS);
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
        self.signals.raise_change();
    }
}

/// Agrees on features; also returns the MTU that the device advises.
fn negotiate(transport: &mut (dyn Transport + 'static)) -> Result<(Features, Option<u16>), Error> {
    let offered: u64 = transport.begin()?;
    let advised: Option<u16> = (offered & features::MTU != 0)
        .then(|| transport.config_word(CONFIG_MTU))
        .flatten()
        .filter(|&mtu| mtu >= MIN_MTU);
    let mut wanted: u64 = Features::choose(offered);
    // To accept the feature is to promise buffers of that size.
    if advised.is_some_and(|mtu| mtu <= LARGEST_MTU) {
        wanted |= features::MTU;
    }
    let features = Features(transport.negotiate(offered, wanted)?);
    Ok((features, advised.map(|mtu| mtu.min(LARGEST_MTU))))
}

impl Device for Nic {
    #[inline]
    fn has_room(&mut self) -> bool {
        self.transmitter.has_room() || self.make_room()
    }

    #[inline]
    fn transmit(&mut self, frame: &Frame<'_>) {
        self.transmitter.transmit(frame);
    }
}

impl fmt::Display for Nic {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "virtio-net on {}", self.transport)?;
        let names: [(u64, &str); 4] = [
            (features::CHECKSUM, "checksum offload"),
            (features::HOST_TSO4 | features::HOST_TSO6, "TSO"),
            (features::GUEST_TSO4 | features::GUEST_TSO6, "coalescing"),
            (features::MERGED_BUFFERS, "merged buffers"),
        ];
        let mut agreed = names.iter().filter(|(bits, _)| self.features.has(*bits));
        agreed.try_for_each(|(_, name)| write!(formatter, ", {name}"))
    }
}
