//! The header that goes before each frame (virtio 1.2 §5.1.6): checksum offload, and generic
//! segmentation offload (GSO), of which TSO is the kind for TCP.

use super::features::{
    Features, VIRTIO_NET_F_GUEST_CSUM, VIRTIO_NET_F_GUEST_TSO4, VIRTIO_NET_F_GUEST_TSO6,
    VIRTIO_NET_F_HOST_ECN,
};
use core::mem::offset_of;
use eyot_net::{Frame, Received};
use virtio_spec::net::{Hdr, HdrF, HdrGso};

pub const MAX_LENGTH: usize = size_of::<Hdr>();

const FLAGS: usize = offset_of!(Hdr, flags);
const GSO_TYPE: usize = offset_of!(Hdr, gso_type);
const HDR_LEN: usize = offset_of!(Hdr, hdr_len);
const GSO_SIZE: usize = offset_of!(Hdr, gso_size);
const CSUM_START: usize = offset_of!(Hdr, csum_start);
const CSUM_OFFSET: usize = offset_of!(Hdr, csum_offset);
const NUM_BUFFERS: usize = offset_of!(Hdr, num_buffers);

const TCP_FLAGS: usize = 13;
const TCP_CWR: u8 = 0x80;

/// The header for an outgoing frame.
#[inline]
pub fn encode(frame: &Frame<'_>, features: Features) -> [u8; MAX_LENGTH] {
    let mut header: [u8; MAX_LENGTH] = [0; MAX_LENGTH];
    let Some(checksum) = frame.checksum else {
        return header;
    };
    header[FLAGS] = HdrF::NEEDS_CSUM.bits();
    put(&mut header, CSUM_START, checksum.start);
    put(&mut header, CSUM_OFFSET, checksum.offset);
    if let Some(segmentation) = frame.segmentation {
        header[GSO_TYPE] = if segmentation.ipv6 {
            HdrGso::Tcpv6 as u8
        } else {
            HdrGso::Tcpv4 as u8
        };
        // CWR belongs on the first segment only, and the device must be warned of it.
        let flags: Option<&u8> = frame.header.get(usize::from(checksum.start) + TCP_FLAGS);
        if features.has(VIRTIO_NET_F_HOST_ECN) && flags.is_some_and(|flags| flags & TCP_CWR != 0) {
            header[GSO_TYPE] |= HdrGso::Ecn as u8;
        }
        put(&mut header, HDR_LEN, frame.header.len() as u16);
        put(&mut header, GSO_SIZE, segmentation.segment_size);
    }
    header
}

/// What an incoming header says. A flag counts only if its feature was negotiated: Google's device
/// sets flags regardless.
#[inline]
pub fn decode(header: &[u8; MAX_LENGTH], features: Features) -> Received {
    let segment_size: u16 = get(header, GSO_SIZE);
    let coalesced = header[GSO_TYPE] != HdrGso::None as u8
        && segment_size != 0
        && features.has(VIRTIO_NET_F_GUEST_TSO4 | VIRTIO_NET_F_GUEST_TSO6);
    // A frame whose checksum is unfinished has never left the host's memory.
    let verified = HdrF::from_bits_retain(header[FLAGS])
        .intersects(HdrF::NEEDS_CSUM | HdrF::DATA_VALID)
        && features.has(VIRTIO_NET_F_GUEST_CSUM);
    Received::new(verified, coalesced.then_some(segment_size))
}

/// How many merged buffers hold the frame.
#[inline]
pub fn buffer_count(header: &[u8; MAX_LENGTH]) -> u16 {
    get(header, NUM_BUFFERS)
}

#[inline]
fn get(header: &[u8; MAX_LENGTH], field: usize) -> u16 {
    u16::from_le_bytes([header[field], header[field + 1]])
}

#[inline]
fn put(header: &mut [u8; MAX_LENGTH], field: usize, value: u16) {
    header[field..field + 2].copy_from_slice(&value.to_le_bytes());
}
