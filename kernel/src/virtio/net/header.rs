//! The header that goes before each frame (virtio 1.2 §5.1.6).

use super::features::{Features, GUEST_CHECKSUM, GUEST_TSO4, GUEST_TSO6, HOST_ECN};
use eyot_net::{Frame, Received};

pub const LONGEST: usize = 12;

const NEEDS_CHECKSUM: u8 = 1;
const DATA_VALID: u8 = 2;

const SEGMENT_TCP4: u8 = 1;
const SEGMENT_TCP6: u8 = 4;
const SEGMENT_ECN: u8 = 0x80;

const TCP_FLAGS: usize = 13;
const TCP_CWR: u8 = 0x80;

/// The header for an outgoing frame.
#[inline]
pub fn encode(frame: &Frame<'_>, features: Features) -> [u8; LONGEST] {
    let mut header: [u8; LONGEST] = [0; LONGEST];
    let Some(checksum) = frame.checksum else {
        return header;
    };
    header[0] = NEEDS_CHECKSUM;
    header[6..8].copy_from_slice(&checksum.start.to_le_bytes());
    header[8..10].copy_from_slice(&checksum.offset.to_le_bytes());
    if let Some(segmentation) = frame.segmentation {
        header[1] = if segmentation.ipv6 {
            SEGMENT_TCP6
        } else {
            SEGMENT_TCP4
        };
        // CWR belongs on the first segment only, and the device must be warned of it.
        let flags: Option<&u8> = frame.header.get(usize::from(checksum.start) + TCP_FLAGS);
        if features.has(HOST_ECN) && flags.is_some_and(|flags| flags & TCP_CWR != 0) {
            header[1] |= SEGMENT_ECN;
        }
        header[2..4].copy_from_slice(&(frame.header.len() as u16).to_le_bytes());
        header[4..6].copy_from_slice(&segmentation.segment_size.to_le_bytes());
    }
    header
}

/// What an incoming header says. Claims count only if their feature was agreed: Google's device
/// sets flags regardless.
#[inline]
pub fn decode(header: &[u8; LONGEST], features: Features) -> Received {
    let segment_size = u16::from_le_bytes([header[4], header[5]]);
    let coalesced = header[1] != 0 && segment_size != 0 && features.has(GUEST_TSO4 | GUEST_TSO6);
    // A frame whose checksum is unfinished has never left the host's memory.
    let verified = header[0] & (NEEDS_CHECKSUM | DATA_VALID) != 0 && features.has(GUEST_CHECKSUM);
    Received::new(verified, coalesced.then_some(segment_size))
}

/// How many merged buffers hold the frame.
#[inline]
pub fn buffer_count(header: &[u8; LONGEST]) -> u16 {
    u16::from_le_bytes([header[10], header[11]])
}
