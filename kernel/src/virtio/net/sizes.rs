//! The size and number of the card's buffers.

use super::features::{Features, VIRTIO_NET_F_MRG_RXBUF};
use super::header;
use crate::memory_policy::{self, MAX_RECEIVE_BYTES};
use crate::nic::STANDARD_MTU;

pub const MAX_MTU: u16 = 9000;
/// An Ethernet header with a VLAN tag.
const LINK_HEADER: usize = 18;

/// Room for the header and the longest frame that is not coalesced.
pub const JUMBO_BUFFER: usize = buffer_for(MAX_MTU);
/// Room for the header and a coalesced frame: IPv6's header comes on top of 65,535 bytes.
pub const COALESCED_BUFFER: usize = buffer_for(u16::MAX) + 40;
const MERGED_BUFFER: usize = 2048;

/// More buffers than this only push the rest of the guest out of the caches.
const MAX_RECEIVE_BUFFERS: usize = 512;

const fn buffer_for(mtu: u16) -> usize {
    (header::MAX_LENGTH + LINK_HEADER + mtu as usize).next_multiple_of(64)
}

pub struct Sizes {
    pub buffer_size: usize,
    /// How many receive buffers to use, if the ring has room for them.
    pub buffers: u16,
    /// How many the longest frame may fill, and one more.
    pub min_buffers: u16,
    /// The largest MTU whose frames can be received.
    pub max_mtu: u16,
}

impl Sizes {
    pub fn new(heap: usize, features: Features, device_mtu: Option<u16>) -> Self {
        let bytes: usize = memory_policy::receive_buffer_bytes(heap);
        let merged: bool = features.has(VIRTIO_NET_F_MRG_RXBUF);
        // DHCP may yet ask for jumbo frames, so allow for them wherever memory does.
        let allows_jumbo = merged || bytes == MAX_RECEIVE_BYTES;
        let max_mtu: u16 = device_mtu.unwrap_or(if allows_jumbo { MAX_MTU } else { STANDARD_MTU });
        let buffer_size: usize = if merged {
            MERGED_BUFFER
        } else {
            buffer_for(max_mtu.max(STANDARD_MTU))
        };
        let buffers: u16 = (bytes / buffer_size).min(MAX_RECEIVE_BUFFERS) as u16;
        let longest: usize = if merged {
            COALESCED_BUFFER
        } else {
            buffer_size
        };
        let min_buffers: u16 = longest.div_ceil(buffer_size) as u16 + 1;
        Self {
            buffer_size,
            buffers,
            min_buffers,
            max_mtu,
        }
    }
}
