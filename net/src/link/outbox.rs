//! The queue of every outgoing frame but TCP's, which go straight to the device.

use super::NextHop;
use crate::buffer::Pool;
use crate::quota::{Charge, Quota, RECORD_OVERHEAD, Share};
use crate::{ChecksumRequest, Chunk, Frame, SegmentationRequest};
use alloc::collections::VecDeque;
use alloc::vec::Vec;

/// The room that an empty queue keeps.
const IDLE_CAPACITY: usize = 32;

/// Which quota a frame draws on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Class {
    /// Our own solicitations, announcements and DHCP requests.
    Control,
    /// Answers to ARP requests and neighbour solicitations.
    Answer,
    Icmp,
    Udp,
}

/// A frame that outlives the call that made it.
pub(crate) struct Packet {
    pub header: Vec<u8>,
    payload: Vec<Chunk>,
    checksum: Option<ChecksumRequest>,
    segmentation: Option<SegmentationRequest>,
    /// The neighbour whose Ethernet address is still to be filled in.
    pub next_hop: Option<NextHop>,
    charge: Option<Charge>,
}

impl Packet {
    pub fn new(header: Vec<u8>, next_hop: Option<NextHop>) -> Self {
        Self {
            header,
            payload: Vec::new(),
            checksum: None,
            segmentation: None,
            next_hop,
            charge: None,
        }
    }

    pub fn copy(frame: &Frame<'_>) -> Self {
        Self {
            payload: frame.payload.to_vec(),
            checksum: frame.checksum,
            segmentation: frame.segmentation,
            ..Self::new(frame.header.to_vec(), None)
        }
    }

    pub fn frame(&self) -> Frame<'_> {
        Frame {
            header: &self.header,
            payload: &self.payload,
            checksum: self.checksum,
            segmentation: self.segmentation,
        }
    }

    /// The bytes that the packet holds. Its chunks' blocks are already counted by the pool.
    pub fn cost(&self) -> usize {
        RECORD_OVERHEAD + self.header.len() + size_of_val(self.payload.as_slice())
    }

    pub fn charge_to(&mut self, quota: &Quota) {
        self.charge = Some(quota.charge(self.cost()));
    }
}

pub(crate) struct Outbox {
    packets: VecDeque<Packet>,
    quotas: [Quota; 4],
}

impl Outbox {
    pub fn new(pool: &Pool) -> Self {
        let shares: [Share; 4] = [Share::CONTROL, Share::CONTROL, Share::ICMP, Share::UDP];
        Self {
            packets: VecDeque::new(),
            quotas: shares.map(|share| Quota::new(share, pool)),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    /// Whether `frames` frames of `bytes` bytes in all may be pushed.
    pub fn has_room(&mut self, class: Class, frames: usize, bytes: usize) -> bool {
        self.quotas[class as usize].has_room(frames * RECORD_OVERHEAD + bytes)
            && self.packets.try_reserve(frames).is_ok()
    }

    /// Whether the heap can spare a frame. Only ICMP and UDP have lengths that a peer chooses.
    pub fn can_allocate(&self, class: Class) -> bool {
        matches!(class, Class::Control | Class::Answer)
            || !self.quotas[class as usize].heap_is_low()
    }

    pub fn push(&mut self, class: Class, mut packet: Packet) {
        packet.charge_to(&self.quotas[class as usize]);
        self.packets.push_back(packet);
    }

    /// Takes back packets that waited for a neighbour. They are older than any that are queued.
    /// Returns how many found no room.
    pub fn push_resolved(&mut self, packets: Vec<Packet>) -> u64 {
        if self.packets.try_reserve(packets.len()).is_err() {
            return packets.len() as u64;
        }
        for packet in packets.into_iter().rev() {
            self.packets.push_front(packet);
        }
        0
    }

    pub fn pop(&mut self) -> Option<Packet> {
        let packet: Option<Packet> = self.packets.pop_front();
        if self.packets.is_empty() && self.packets.capacity() > IDLE_CAPACITY {
            self.packets = VecDeque::new();
        }
        packet
    }
}
