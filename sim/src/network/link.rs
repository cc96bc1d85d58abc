//! One direction of a path: a middlebox, random faults, a policer, a bottleneck, and then a delay.

use super::middlebox::Middlebox;
use super::{Bottleneck, Dice, Policer};
use crate::packet::{Mac, Packet};
use eyot_net::Instant;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

/// What befalls frames at random. Each probability is per frame.
#[derive(Clone, Copy, Debug, Default)]
pub struct Faults {
    /// The frame is dropped.
    pub loss: f64,
    /// The frame arrives twice.
    pub duplication: f64,
    /// One bit of the frame's IP packet is flipped.
    pub corruption: f64,
    /// The frame is held back for `lateness`, so that others overtake it.
    pub reordering: f64,
    /// How long a reordered frame is held.
    pub lateness: Duration,
    /// Every frame is held for a random time up to this.
    pub jitter: Duration,
}

/// One direction of a path.
pub struct Link {
    /// The propagation delay.
    pub delay: Duration,
    /// Random faults.
    pub faults: Faults,
    /// Sees, and may replace, each TCP segment.
    pub middlebox: Option<Middlebox>,
    /// Drops what exceeds a rate.
    pub policer: Option<Policer>,
    /// Queues what exceeds a rate.
    pub bottleneck: Option<Bottleneck>,
    /// Unless it is zero, frames arrive only at multiples of this, as over a radio link.
    pub slot: Duration,
    dice: Dice,
    /// Frames by their arrival, and then in the order of sending.
    in_flight: BinaryHeap<Reverse<(Instant, u64, Vec<u8>)>>,
    sent: u64,
}

impl Link {
    pub(super) fn new(delay: Duration, seed: u64) -> Self {
        Self {
            delay,
            faults: Faults::default(),
            middlebox: None,
            policer: None,
            bottleneck: None,
            slot: Duration::ZERO,
            dice: Dice::new(seed),
            in_flight: BinaryHeap::new(),
            sent: 0,
        }
    }

    pub(super) fn send(&mut self, frame: Vec<u8>, now: Instant) {
        let Some((middlebox, packet)) = self
            .middlebox
            .as_mut()
            .and_then(|middlebox| Some((middlebox, Packet::parse(&frame)?)))
        else {
            return self.carry(frame, now);
        };
        let mac = |at: usize| Mac::try_from(&frame[at..at + 6]).expect("six bytes");
        for packet in middlebox(packet) {
            self.carry(packet.to_frame(mac(6), mac(0)), now);
        }
    }

    fn carry(&mut self, mut frame: Vec<u8>, now: Instant) {
        let is_policed: bool = self
            .policer
            .as_mut()
            .is_some_and(|policer| !policer.admits(frame.len(), now));
        if is_policed || self.dice.chance(self.faults.loss) {
            return;
        }
        let departure: Option<Instant> = match &mut self.bottleneck {
            Some(bottleneck) => bottleneck.pass(&mut frame, now),
            None => Some(now),
        };
        let Some(departure) = departure else {
            return;
        };
        if self.dice.chance(self.faults.duplication) {
            self.propagate(frame.clone(), departure);
        }
        self.propagate(frame, departure);
    }

    fn propagate(&mut self, mut frame: Vec<u8>, departure: Instant) {
        // ARP has no checksum but Ethernet's own, which a card would have checked.
        if self.dice.chance(self.faults.corruption) && frame[12..14] != [0x08, 0x06] {
            let bit: usize = self.dice.below(8 * (frame.len() as u64 - 14)) as usize;
            frame[14 + bit / 8] ^= 1 << (bit % 8);
        }
        let mut delay: Duration = self.delay + self.dice.up_to(self.faults.jitter);
        if self.dice.chance(self.faults.reordering) {
            delay += self.faults.lateness;
        }
        let slot: u64 = (self.slot.as_micros() as u64).max(1);
        let arrival = Instant::from_micros((departure + delay).as_micros().next_multiple_of(slot));
        self.sent += 1;
        self.in_flight.push(Reverse((arrival, self.sent, frame)));
    }

    pub(super) fn next_arrival(&self) -> Option<Instant> {
        self.in_flight.peek().map(|Reverse((arrival, ..))| *arrival)
    }

    pub(super) fn arrive(&mut self, now: Instant) -> Option<Vec<u8>> {
        self.next_arrival().filter(|&arrival| arrival <= now)?;
        self.in_flight.pop().map(|Reverse((.., frame))| frame)
    }
}
