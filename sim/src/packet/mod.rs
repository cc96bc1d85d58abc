//! A packet builder and parser that shares no code with the stack, so that each checks the other.
//!
//! Parsing is meant for what a stack sent, and panics at anything malformed. Building will write
//! whatever it is told to.

mod bytes;
mod card;
mod ip;
mod neighbour;
mod option;
mod tcp;

pub use card::Card;
pub use ip::{Datagram, Ecn, IpHeader, Mac};
pub use neighbour::{answer_neighbour, neighbour_sought};
pub use option::TcpOption;
pub use tcp::{Flags, Segment};

/// A TCP segment with its IP header.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    /// The IP header.
    pub ip: IpHeader,
    /// The segment.
    pub tcp: Segment,
}

impl Packet {
    /// Reads an Ethernet frame and verifies its checksums; `None` if it does not carry TCP.
    pub fn parse(frame: &[u8]) -> Option<Self> {
        let datagram = Datagram::parse(frame)?;
        (datagram.protocol == Datagram::TCP).then(|| {
            assert!(datagram.is_checksum_good(), "bad TCP checksum");
            Self {
                tcp: Segment::parse(&datagram.payload),
                ip: datagram.header,
            }
        })
    }

    /// The datagram, with a good TCP checksum.
    pub fn to_datagram(&self) -> Datagram {
        Datagram::sealed(self.ip.clone(), Datagram::TCP, self.tcp.to_bytes())
    }

    /// The Ethernet frame, with good checksums.
    pub fn to_frame(&self, source: Mac, destination: Mac) -> Vec<u8> {
        self.to_datagram().to_frame(source, destination)
    }

    /// Cuts the payload into pieces of `size` bytes, each under a copy of the headers.
    ///
    /// Like a network card or a middlebox, this knows nothing of EDO.
    pub fn split(&self, size: usize) -> Vec<Self> {
        let mut template: Self = self.clone();
        let payload: Vec<u8> = std::mem::take(&mut template.tcp.payload);
        let count: usize = payload.len().div_ceil(size).max(1);
        let piece = |index: usize| {
            let mut piece: Self = template.clone();
            let start: usize = index * size;
            piece.tcp.payload = payload[start..payload.len().min(start + size)].to_vec();
            piece.tcp.seq = piece.tcp.seq.wrapping_add(start as u32);
            if index > 0 {
                piece.tcp.flags = piece.tcp.flags.without(Flags::CWR);
            }
            if index + 1 < count {
                piece.tcp.flags = piece.tcp.flags.without(Flags::FIN | Flags::PSH);
            }
            piece
        };
        (0..count).map(piece).collect()
    }
}
