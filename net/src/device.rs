//! What the stack asks of a network card.

use crate::Chunk;
use alloc::vec::Vec;

/// Where the stack's frames go.
pub trait Device {
    /// Whether one more frame, of any size, can be taken now.
    ///
    /// After `false` the stack keeps its work for the next poll, which the caller owes it once
    /// there is room again.
    fn has_room(&mut self) -> bool;

    /// Sends a frame. Only called after [`has_room`](Self::has_room) said yes.
    fn transmit(&mut self, frame: &Frame<'_>);
}

/// An outgoing Ethernet frame: `header`, then each chunk of `payload`.
///
/// A device that reads the payload later, by DMA, clones the chunks to keep them alive.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Frame<'a> {
    /// The headers, or the whole of a frame that has no chunks.
    pub header: &'a [u8],
    /// At most [`Frame::MAX_CHUNKS`] chunks, none of them empty.
    pub payload: &'a [Chunk],
    /// A checksum that the device must finish.
    pub checksum: Option<ChecksumRequest>,
    /// How the device must cut this frame into TCP segments.
    pub segmentation: Option<SegmentationRequest>,
}

impl<'a> Frame<'a> {
    /// The most chunks that a payload has.
    pub const MAX_CHUNKS: usize = 16;

    /// A frame that asks for no offload.
    pub fn new(header: &'a [u8], payload: &'a [Chunk]) -> Self {
        Self {
            header,
            payload,
            checksum: None,
            segmentation: None,
        }
    }

    /// A copy of the frame's bytes.
    pub fn to_vec(&self) -> Vec<u8> {
        let mut bytes: Vec<u8> = self.header.to_vec();
        for chunk in self.payload {
            bytes.extend_from_slice(chunk);
        }
        bytes
    }
}

/// Asks the device to sum the frame from `start` on, and store the result at `start + offset`.
///
/// That field already holds the sum of the pseudo-header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChecksumRequest {
    /// Where the transport header starts in the frame.
    pub start: u16,
    /// Where the checksum field lies in the transport header.
    pub offset: u16,
}

/// Asks the device for TCP segmentation offload (TSO, which virtio calls GSO).
#[doc(alias("GSO", "TSO"))]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SegmentationRequest {
    /// Payload bytes in each segment but the last.
    pub segment_size: u16,
    /// Whether the frame carries IPv6 rather than IPv4.
    pub ipv6: bool,
}

impl SegmentationRequest {
    /// A request as the stack would make it, for testing a device.
    pub const fn new(segment_size: u16, ipv6: bool) -> Self {
        Self { segment_size, ipv6 }
    }
}

/// The work that a device does on outgoing frames. Segmentation needs `checksum` too.
///
/// Start from the default, which offers nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Offloads {
    /// It honours [`ChecksumRequest`].
    pub checksum: bool,
    /// It honours [`SegmentationRequest`] over IPv4.
    pub segmentation_ipv4: bool,
    /// It honours [`SegmentationRequest`] over IPv6.
    pub segmentation_ipv6: bool,
}

/// What a device knows about a frame that it received. The default claims nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Received {
    /// The TCP or UDP checksum needs no checking.
    pub checksum_verified: bool,
    /// The frame joins several TCP segments, each with this many payload bytes but the last.
    pub coalesced: Option<u16>,
}

impl Received {
    /// What a device says of a checksum and of joined segments.
    #[inline]
    pub const fn new(checksum_verified: bool, coalesced: Option<u16>) -> Self {
        Self {
            checksum_verified,
            coalesced,
        }
    }
}
