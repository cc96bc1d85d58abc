//! The queue of every outgoing frame but TCP's, which go straight to the device.

use crate::buffer::Pool;
use crate::memory::Share;
use crate::quota::{Charge, Quota, RECORD_OVERHEAD};
use crate::{ChecksumRequest, Chunk, Frame, SegmentationRequest};
use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::net::IpAddr;

/// The capacity that an empty queue keeps.
const IDLE_CAPACITY: usize = 32;

/// The neighbour that a datagram is handed to.
#[derive(Clone, Copy)]
pub(crate) struct NextHop {
    pub address: IpAddr,
    pub is_router: bool,
}

/// Which quota a frame draws on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FrameClass {
    /// Our own solicitations, announcements and DHCP requests.
    Control,
    /// Replies to ARP requests and neighbour solicitations.
    Reply,
    Icmp,
    Udp,
}

/// A frame that outlives the call that made it.
pub(crate) struct QueuedFrame {
    pub header: Vec<u8>,
    payload: Vec<Chunk>,
    checksum: Option<ChecksumRequest>,
    segmentation: Option<SegmentationRequest>,
    /// The neighbour whose Ethernet address is still to be filled in.
    pub next_hop: Option<NextHop>,
    charge: Option<Charge>,
}

impl QueuedFrame {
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

    /// The bytes that the frame holds. Its chunks' blocks are already counted by the pool.
    pub fn cost(&self) -> usize {
        RECORD_OVERHEAD + self.header.len() + size_of_val(self.payload.as_slice())
    }

    pub fn charge_to(&mut self, quota: &Quota) {
        self.charge = Some(quota.charge(self.cost()));
    }
}

pub(crate) struct FrameQueue {
    frames: VecDeque<QueuedFrame>,
    quotas: [Quota; 4],
}

impl FrameQueue {
    pub fn new(pool: &Pool) -> Self {
        let shares: [Share; 4] = [Share::CONTROL, Share::CONTROL, Share::ICMP, Share::UDP];
        Self {
            frames: VecDeque::new(),
            quotas: shares.map(|share| Quota::new(share, pool)),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    /// Makes room for `count` frames of `bytes` bytes in all. Returns whether they may be pushed.
    pub fn try_reserve(&mut self, class: FrameClass, count: usize, bytes: usize) -> bool {
        self.quotas[class as usize].has_room(count * RECORD_OVERHEAD + bytes)
            && self.frames.try_reserve(count).is_ok()
    }

    /// Whether the heap can spare a frame. Only ICMP and UDP have lengths that a peer chooses.
    pub fn can_allocate(&self, class: FrameClass) -> bool {
        matches!(class, FrameClass::Control | FrameClass::Reply)
            || !self.quotas[class as usize].heap_is_low()
    }

    pub fn push(&mut self, class: FrameClass, mut frame: QueuedFrame) {
        frame.charge_to(&self.quotas[class as usize]);
        self.frames.push_back(frame);
    }

    /// Takes back frames that waited for a neighbour. They are older than any that are queued.
    /// Returns how many found no room.
    pub fn push_resolved(&mut self, frames: Vec<QueuedFrame>) -> u64 {
        if self.frames.try_reserve(frames.len()).is_err() {
            return frames.len() as u64;
        }
        for frame in frames.into_iter().rev() {
            self.frames.push_front(frame);
        }
        0
    }

    pub fn pop(&mut self) -> Option<QueuedFrame> {
        let frame: Option<QueuedFrame> = self.frames.pop_front();
        if self.frames.is_empty() && self.frames.capacity() > IDLE_CAPACITY {
            self.frames = VecDeque::new();
        }
        frame
    }
}
