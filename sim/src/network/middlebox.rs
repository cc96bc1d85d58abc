//! Devices on the path that alter segments, and know nothing of EDO or 64-bit numbers.

use crate::packet::{Flags, Packet, TcpOption};

/// Gives the segments that go on in place of one that came in.
pub type Middlebox = Box<dyn FnMut(Packet) -> Vec<Packet>>;

/// Overwrites the experimental options with padding, from segment number `first` on.
pub fn strip_experiments(first: usize) -> Middlebox {
    let mut seen: usize = 0;
    Box::new(move |mut packet: Packet| {
        seen += 1;
        if seen > first {
            let blank = |option: TcpOption| match option.to_bytes() {
                bytes if bytes[0] >= 253 => vec![TcpOption::Nop; bytes.len()],
                _ => vec![option],
            };
            packet.tcp.options = packet.tcp.options.into_iter().flat_map(blank).collect();
        }
        vec![packet]
    })
}

/// Adds `offset` to the client's numbers, as a firewall that randomizes them does. Gives the
/// middleboxes for the uplink and the downlink.
pub fn renumber(offset: u32) -> (Middlebox, Middlebox) {
    let uplink = move |mut packet: Packet| {
        packet.tcp.seq = packet.tcp.seq.wrapping_add(offset);
        vec![packet]
    };
    let downlink = move |mut packet: Packet| {
        packet.tcp.ack = packet.tcp.ack.wrapping_sub(offset);
        for option in &mut packet.tcp.options {
            if let TcpOption::Sack(blocks) = option {
                for (left, right) in blocks {
                    (*left, *right) = (left.wrapping_sub(offset), right.wrapping_sub(offset));
                }
            }
        }
        vec![packet]
    };
    (Box::new(uplink), Box::new(downlink))
}

/// Cuts payloads into pieces of `size` bytes.
pub fn split(size: usize) -> Middlebox {
    Box::new(move |packet: Packet| {
        if packet.tcp.payload.len() > size {
            packet.split(size)
        } else {
            vec![packet]
        }
    })
}

/// Holds one in eight of the segments that are not pushed, and joins the next to it if that follows on.
pub fn merge() -> Middlebox {
    let mut held: Option<Packet> = None;
    let mut candidates: usize = 0;
    Box::new(move |packet: Packet| match held.take() {
        None if packet.tcp.flags == Flags::ACK && !packet.tcp.payload.is_empty() => {
            candidates += 1;
            if !candidates.is_multiple_of(8) {
                return vec![packet];
            }
            held = Some(packet);
            Vec::new()
        }
        Some(mut first)
            if first.tcp.seq.wrapping_add(first.tcp.payload.len() as u32) == packet.tcp.seq =>
        {
            first.tcp.payload.extend(packet.tcp.payload);
            first.tcp.flags = packet.tcp.flags;
            vec![first]
        }
        first => first.into_iter().chain([packet]).collect(),
    })
}
