//! What the kernel asks of a network card's driver.

use core::fmt::Display;
use eyot_net::{Device, Offloads, Received};

/// Ethernet's MTU, for a card that advises none.
pub const STANDARD_MTU: u16 = 1500;

/// A started network card. `Display` describes it for the boot log.
///
/// One turn of the event loop takes its [events](Self::next_event), calls
/// [`receive`](Self::receive), sends through [`Device`], and ends with [`kick`](Self::kick). The
/// card interrupts only between [`arm_interrupts`](Self::arm_interrupts) and
/// [`disarm_interrupts`](Self::disarm_interrupts).
pub trait Nic: Device + Display {
    /// The card's address, if it has a usable one.
    fn mac(&self) -> Option<[u8; 6]>;

    /// The MTU that the card advises, if any.
    fn mtu(&self) -> Option<u16>;

    /// The largest MTU that the card and its buffers allow.
    fn max_mtu(&self) -> u16;

    fn offloads(&self) -> Offloads;

    fn is_link_up(&self) -> bool;

    fn next_event(&mut self) -> Option<NicEvent>;

    /// Hands at most `budget` frames of each queue to `deliver`. Returns how many it took, bad ones
    /// included.
    fn receive(&mut self, budget: usize, deliver: impl FnMut(&[u8], Received)) -> usize;

    /// Ends a batch: tells the card of new frames and buffers, unless it is already polling.
    fn kick(&mut self);

    /// Whether there is a frame, an event, or room for a frame that was refused. It reads only
    /// memory, so it can be polled.
    fn has_work(&self) -> bool;

    /// Asks for an interrupt when there is work. If this returns true there is some: do not halt.
    fn arm_interrupts(&mut self) -> bool;

    fn disarm_interrupts(&mut self);

    /// Starts a card again that has [failed](NicEvent::Failed), and returns whether it could.
    /// Frames that were queued are lost. It needs no memory.
    fn reset(&mut self) -> bool;

    fn counters(&self) -> NicCounters;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NicEvent {
    /// The link came up, or went down.
    Link(bool),
    /// The VM has migrated, and the network must learn where it is now.
    Announce,
    /// The card has stopped working until it is [reset](Nic::reset).
    Failed,
}

/// Totals since boot, named as in `/metrics`.
#[derive(Clone, Copy, Debug, Default)]
pub struct NicCounters {
    pub frames_received: u64,
    pub frames_sent: u64,
    pub kicks: u64,
    pub interrupts: u64,
    pub resets: u64,
    /// Frames dropped because the card gave an impossible length or count of buffers.
    pub receive_malformed: u64,
    /// Frames dropped because they did not fit the transmit queue.
    pub transmit_refused: u64,
}
