//! The receive queue.
//!
//! The buffers lie end to end in one block, and go back to the device in the order in which they
//! came. A frame that fills several is therefore in one piece, and is copied only when it runs off
//! the end of the block or the device takes buffers out of order.

use super::features::{Features, VIRTIO_NET_F_MRG_RXBUF};
use super::header;
use super::sizes::COALESCED_BUFFER;
use crate::virtio::dma::Dma;
use crate::virtio::error::{BadUsedRing, Error};
use crate::virtio::ring::{NEXT, Ring, Used, WRITE};
use eyot_net::Received;

pub struct ReceiveQueue {
    pub ring: Ring,
    buffers: Dma,
    buffer_size: usize,
    count: u16,
    /// 1 if each buffer has two descriptors, the first for the header alone; otherwise 0.
    shift: u16,
    /// Where a frame in scattered buffers is put together.
    joined: Dma,
    features: Features,
    pub frames: u64,
    pub malformed: u64,
}

/// A run of bytes in `buffers`.
#[derive(Clone, Copy)]
struct Piece {
    start: usize,
    length: usize,
}

impl ReceiveQueue {
    /// Offers `buffers` buffers to the device, or as many as the ring takes.
    pub fn new(
        ring: Ring,
        buffers: u16,
        buffer_size: usize,
        features: Features,
    ) -> Result<Self, Error> {
        let merged: bool = features.has(VIRTIO_NET_F_MRG_RXBUF);
        let shift = u16::from(features.needs_header_descriptor() && !merged);
        let count: u16 = buffers.min(ring.size() >> shift);
        let mut queue = Self {
            ring,
            buffers: Dma::new(usize::from(count) * buffer_size)?,
            buffer_size,
            count,
            shift,
            joined: Dma::new(if merged { COALESCED_BUFFER } else { 0 })?,
            features,
            frames: 0,
            malformed: 0,
        };
        queue.offer_all();
        Ok(queue)
    }

    /// Starts afresh, once the device has been reset.
    pub fn clear(&mut self) {
        self.ring.clear();
        self.offer_all();
    }

    fn offer_all(&mut self) {
        let apart = usize::from(self.shift) * self.features.header_length();
        for buffer in 0..self.count {
            let head: u16 = buffer << self.shift;
            let start: u64 = self.buffers.address(usize::from(buffer) * self.buffer_size);
            if apart != 0 {
                self.ring.describe(head, start, apart, WRITE | NEXT);
            }
            let rest: usize = self.buffer_size - apart;
            self.ring
                .describe(head + self.shift, start + apart as u64, rest, WRITE);
            self.ring.offer(head);
        }
        self.ring.publish();
    }

    /// Hands up to `budget` frames to `deliver`, and their buffers back to the device. Returns how
    /// many frames it took, malformed ones included.
    #[inline]
    pub fn receive(
        &mut self,
        budget: usize,
        mut deliver: impl FnMut(&[u8], Received),
    ) -> Result<usize, BadUsedRing> {
        let mut pending: u16 = self.ring.pending();
        if pending == 0 {
            return Ok(0);
        }
        if pending > self.count {
            return Err(BadUsedRing);
        }
        let mut taken: usize = 0;
        while pending != 0 && taken < budget {
            match self.next_frame(&mut pending)? {
                Some((frame, received)) => deliver(frame, received),
                None => self.malformed += 1,
            }
            taken += 1;
        }
        self.frames += taken as u64;
        self.ring.publish();
        Ok(taken)
    }

    /// The next frame, or `None` if the device gave an impossible length or buffer count.
    #[inline]
    fn next_frame(&mut self, pending: &mut u16) -> Result<Option<(&[u8], Received)>, BadUsedRing> {
        *pending -= 1;
        let first: Piece = self.next_buffer()?;
        let header_length: usize = self.features.header_length();
        if !(header_length..=self.buffer_size).contains(&first.length) {
            return Ok(None);
        }
        let mut header: [u8; header::MAX_LENGTH] = [0; header::MAX_LENGTH];
        header.copy_from_slice(self.buffers.bytes(first.start, header::MAX_LENGTH));
        let count: u16 = if self.features.has(VIRTIO_NET_F_MRG_RXBUF) {
            header::buffer_count(&header)
        } else {
            1
        };
        let received: Received = header::decode(&header, self.features);
        let bytes: Option<&[u8]> = if count == 1 {
            Some(self.buffers.bytes(first.start, first.length))
        } else if count != 0 && count - 1 <= *pending {
            *pending -= count - 1;
            self.merge(first, count - 1)?
        } else {
            None
        };
        Ok(bytes.map(|bytes| (&bytes[header_length..], received)))
    }

    /// Takes a buffer and queues it for reuse; the device cannot see it until the batch is over.
    /// The piece's length is still to be checked.
    #[inline]
    fn next_buffer(&mut self) -> Result<Piece, BadUsedRing> {
        let Used { head, length } = self.ring.take();
        let buffer: u32 = head >> self.shift;
        if buffer >= u32::from(self.count) || buffer << self.shift != head {
            return Err(BadUsedRing);
        }
        self.ring.offer(head as u16);
        Ok(Piece {
            start: buffer as usize * self.buffer_size,
            length: length as usize,
        })
    }

    /// The bytes of `first` and of the next `more` buffers, all of which it takes in any case.
    fn merge(&mut self, first: Piece, more: u16) -> Result<Option<&[u8]>, BadUsedRing> {
        let mut run: Piece = first;
        let mut copied: usize = 0;
        let mut is_valid = true;
        for _ in 0..more {
            let piece: Piece = self.next_buffer()?;
            is_valid &= piece.length <= self.buffer_size
                && copied + run.length + piece.length <= COALESCED_BUFFER;
            if !is_valid {
                continue;
            }
            if piece.start == run.start + run.length {
                run.length += piece.length;
            } else {
                self.joined
                    .write(copied, self.buffers.bytes(run.start, run.length));
                copied += run.length;
                run = piece;
            }
        }
        if !is_valid {
            return Ok(None);
        }
        let last: &[u8] = self.buffers.bytes(run.start, run.length);
        if copied == 0 {
            return Ok(Some(last));
        }
        self.joined.write(copied, last);
        Ok(Some(self.joined.bytes(0, copied + run.length)))
    }
}
