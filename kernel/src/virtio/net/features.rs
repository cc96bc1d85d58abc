//! The features of a network device (virtio 1.2 §5.1.3), and what follows from them.

use crate::virtio::transport::{ANY_LAYOUT, EVENT_INDEX, VERSION_1};
use eyot_net::Offloads;

pub const CHECKSUM: u64 = 1 << 0;
pub const GUEST_CHECKSUM: u64 = 1 << 1;
pub const MTU: u64 = 1 << 3;
pub const MAC: u64 = 1 << 5;
pub const GUEST_TSO4: u64 = 1 << 7;
pub const GUEST_TSO6: u64 = 1 << 8;
pub const GUEST_ECN: u64 = 1 << 9;
pub const HOST_TSO4: u64 = 1 << 11;
pub const HOST_TSO6: u64 = 1 << 12;
pub const HOST_ECN: u64 = 1 << 13;
pub const MERGED_BUFFERS: u64 = 1 << 15;
pub const STATUS: u64 = 1 << 16;
pub const CONTROL_QUEUE: u64 = 1 << 17;
pub const GUEST_ANNOUNCE: u64 = 1 << 21;

#[derive(Clone, Copy)]
pub struct Features(pub u64);

impl Features {
    /// The offered features that are of use, and whose prerequisites (§5.1.3.1) are met.
    pub fn choose(offered: u64) -> u64 {
        let given = |needed: u64, features: u64| -> u64 {
            if offered & needed == needed {
                offered & features
            } else {
                0
            }
        };
        let segmenting: u64 = given(CHECKSUM, HOST_TSO4 | HOST_TSO6);
        // Without merging, every buffer would have to hold 64 KiB.
        let coalescing: u64 = given(GUEST_CHECKSUM | MERGED_BUFFERS, GUEST_TSO4 | GUEST_TSO6);
        let announcing: u64 = CONTROL_QUEUE | GUEST_ANNOUNCE;
        let plain: u64 =
            CHECKSUM | GUEST_CHECKSUM | MAC | MERGED_BUFFERS | STATUS | ANY_LAYOUT | EVENT_INDEX;
        offered & plain
            | segmenting
            | coalescing
            | if segmenting == 0 {
                0
            } else {
                offered & HOST_ECN
            }
            | if coalescing == 0 {
                0
            } else {
                offered & GUEST_ECN
            }
            | given(announcing | STATUS, announcing)
    }

    /// Whether any of `features` was agreed.
    pub fn has(self, features: u64) -> bool {
        self.0 & features != 0
    }

    /// Only an old device that does not merge buffers leaves out the header's last field.
    pub fn header_length(self) -> usize {
        if self.has(VERSION_1 | MERGED_BUFFERS) {
            12
        } else {
            10
        }
    }

    /// Whether the header needs a descriptor to itself (§5.1.6.6).
    pub fn separate_header(self) -> bool {
        !self.has(VERSION_1 | ANY_LAYOUT)
    }

    pub fn offloads(self) -> Offloads {
        let mut offloads = Offloads::default();
        offloads.checksum = self.has(CHECKSUM);
        offloads.segmentation_ipv4 = self.has(HOST_TSO4);
        offloads.segmentation_ipv6 = self.has(HOST_TSO6);
        offloads
    }
}
