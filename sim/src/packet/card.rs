//! A network card that does its offloads in software.

use super::Packet;
use super::bytes::{array, checksum, put16};
use eyot_net::{Device, Frame};

/// Collects a stack's frames as they would appear on the wire.
#[derive(Debug, Default)]
pub struct Card {
    /// What has been sent, checksums finished and TSO frames cut. The owner takes them.
    pub frames: Vec<Vec<u8>>,
    /// The payload length of each frame that asked for TSO. The owner takes them.
    pub bursts: Vec<usize>,
    /// How many more frames the card takes, or `None` for any number.
    pub room: Option<usize>,
}

impl Device for Card {
    fn has_room(&mut self) -> bool {
        self.room != Some(0)
    }

    fn transmit(&mut self, frame: &Frame<'_>) {
        assert!(self.has_room(), "a frame was sent to a full card");
        assert!(frame.payload.len() <= Frame::MAX_CHUNKS, "too many chunks");
        let has_empty_chunk: bool = frame.payload.iter().any(|chunk| chunk.is_empty());
        assert!(!has_empty_chunk, "an empty chunk");
        self.room = self.room.map(|room| room - 1);

        let mut bytes: Vec<u8> = frame.to_vec();
        if let Some(request) = frame.checksum {
            let start: usize = request.start.into();
            let sum: u16 = checksum(&[&bytes[start..]]);
            put16(&mut bytes, start + usize::from(request.offset), sum);
        }
        let Some(request) = frame.segmentation else {
            return self.frames.push(bytes);
        };
        let whole = Packet::parse(&bytes).expect("only TCP can be segmented");
        assert_eq!(request.ipv6, whole.ip.source.is_ipv6(), "wrong kind of TSO");
        self.bursts.push(whole.tcp.payload.len());
        for piece in whole.split(request.segment_size.into()) {
            let frame: Vec<u8> = piece.to_frame(array(&bytes, 6), array(&bytes, 0));
            self.frames.push(frame);
        }
    }
}
