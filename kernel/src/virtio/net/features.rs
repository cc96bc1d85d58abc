//! The features of a network device (virtio 1.2 §5.1.3), and what follows from them.

use crate::virtio::transport::{
    VIRTIO_F_ANY_LAYOUT, VIRTIO_F_EVENT_IDX, VIRTIO_F_VERSION_1, feature_bits,
};
use core::mem::offset_of;
use eyot_net::Offloads;
use virtio_spec::net::{F, Hdr};

pub const VIRTIO_NET_F_CSUM: u64 = feature_bits(F::CSUM.bits());
pub const VIRTIO_NET_F_GUEST_CSUM: u64 = feature_bits(F::GUEST_CSUM.bits());
pub const VIRTIO_NET_F_MTU: u64 = feature_bits(F::MTU.bits());
pub const VIRTIO_NET_F_MAC: u64 = feature_bits(F::MAC.bits());
pub const VIRTIO_NET_F_GUEST_TSO4: u64 = feature_bits(F::GUEST_TSO4.bits());
pub const VIRTIO_NET_F_GUEST_TSO6: u64 = feature_bits(F::GUEST_TSO6.bits());
pub const VIRTIO_NET_F_GUEST_ECN: u64 = feature_bits(F::GUEST_ECN.bits());
pub const VIRTIO_NET_F_HOST_TSO4: u64 = feature_bits(F::HOST_TSO4.bits());
pub const VIRTIO_NET_F_HOST_TSO6: u64 = feature_bits(F::HOST_TSO6.bits());
pub const VIRTIO_NET_F_HOST_ECN: u64 = feature_bits(F::HOST_ECN.bits());
pub const VIRTIO_NET_F_MRG_RXBUF: u64 = feature_bits(F::MRG_RXBUF.bits());
pub const VIRTIO_NET_F_STATUS: u64 = feature_bits(F::STATUS.bits());
pub const VIRTIO_NET_F_CTRL_VQ: u64 = feature_bits(F::CTRL_VQ.bits());
pub const VIRTIO_NET_F_GUEST_ANNOUNCE: u64 = feature_bits(F::GUEST_ANNOUNCE.bits());
pub const VIRTIO_NET_F_MQ: u64 = feature_bits(F::MQ.bits());

const WITHOUT_PREREQUISITES: u64 = VIRTIO_NET_F_CSUM
    | VIRTIO_NET_F_GUEST_CSUM
    | VIRTIO_NET_F_MAC
    | VIRTIO_NET_F_MRG_RXBUF
    | VIRTIO_NET_F_STATUS
    | VIRTIO_F_ANY_LAYOUT
    | VIRTIO_F_EVENT_IDX;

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
        let with_ecn =
            |tso: u64, ecn: u64| -> u64 { if tso == 0 { 0 } else { tso | offered & ecn } };
        let host_tso: u64 = given(
            VIRTIO_NET_F_CSUM,
            VIRTIO_NET_F_HOST_TSO4 | VIRTIO_NET_F_HOST_TSO6,
        );
        // Without merging, every buffer would have to hold 64 KiB.
        let guest_tso: u64 = given(
            VIRTIO_NET_F_GUEST_CSUM | VIRTIO_NET_F_MRG_RXBUF,
            VIRTIO_NET_F_GUEST_TSO4 | VIRTIO_NET_F_GUEST_TSO6,
        );
        let announce: u64 = VIRTIO_NET_F_CTRL_VQ | VIRTIO_NET_F_GUEST_ANNOUNCE;
        offered & WITHOUT_PREREQUISITES
            | with_ecn(host_tso, VIRTIO_NET_F_HOST_ECN)
            | with_ecn(guest_tso, VIRTIO_NET_F_GUEST_ECN)
            | given(announce | VIRTIO_NET_F_STATUS, announce)
    }

    /// Whether any of `features` was agreed.
    pub fn has(self, features: u64) -> bool {
        self.0 & features != 0
    }

    /// Only an old device that does not merge buffers leaves out the header's last field.
    pub fn header_length(self) -> usize {
        if self.has(VIRTIO_F_VERSION_1 | VIRTIO_NET_F_MRG_RXBUF) {
            size_of::<Hdr>()
        } else {
            offset_of!(Hdr, num_buffers)
        }
    }

    /// Whether the header needs a descriptor to itself (§5.1.6.6).
    pub fn needs_header_descriptor(self) -> bool {
        !self.has(VIRTIO_F_VERSION_1 | VIRTIO_F_ANY_LAYOUT)
    }

    pub fn offloads(self) -> Offloads {
        let mut offloads = Offloads::default();
        offloads.checksum = self.has(VIRTIO_NET_F_CSUM);
        offloads.segmentation_ipv4 = self.has(VIRTIO_NET_F_HOST_TSO4);
        offloads.segmentation_ipv6 = self.has(VIRTIO_NET_F_HOST_TSO6);
        offloads
    }
}
