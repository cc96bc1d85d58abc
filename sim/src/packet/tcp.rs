//! The TCP header (RFC 9293 §3.1).

use super::bytes::{be16, be32};
use super::option::TcpOption;
use std::fmt;
use std::ops::BitOr;

const FIXED_HEADER: usize = 20;

/// A set of control bits.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Flags(pub u8);

impl Flags {
    /// No bit.
    pub const NONE: Self = Self(0);
    /// No more data.
    pub const FIN: Self = Self(0x01);
    /// Synchronize.
    pub const SYN: Self = Self(0x02);
    /// Reset.
    pub const RST: Self = Self(0x04);
    /// Push.
    pub const PSH: Self = Self(0x08);
    /// The acknowledgment field counts.
    pub const ACK: Self = Self(0x10);
    /// The urgent pointer counts.
    pub const URG: Self = Self(0x20);
    /// ECN echo.
    pub const ECE: Self = Self(0x40);
    /// Congestion window reduced.
    pub const CWR: Self = Self(0x80);

    /// Whether all of `other` are set.
    pub fn has(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    /// These bits, less those of `other`.
    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl BitOr for Flags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl fmt::Debug for Flags {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: [&str; 8] = ["FIN", "SYN", "RST", "PSH", "ACK", "URG", "ECE", "CWR"];
        let set = (0..8).filter(|bit| self.0 >> bit & 1 == 1);
        let set: Vec<&str> = set.map(|bit| names[bit]).collect();
        write!(formatter, "<{}>", set.join(","))
    }
}

/// A segment as a host without EDO sees it: any extended options begin the payload.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Segment {
    /// The sender's port.
    pub source_port: u16,
    /// The receiver's port.
    pub destination_port: u16,
    /// The sequence number.
    pub seq: u32,
    /// The acknowledgment number.
    pub ack: u32,
    /// The four reserved bits.
    pub reserved: u8,
    /// The control bits.
    pub flags: Flags,
    /// The window, not scaled.
    pub window: u16,
    /// The urgent pointer.
    pub urgent: u16,
    /// The options within the data offset.
    pub options: Vec<TcpOption>,
    /// All that follows the data offset.
    pub payload: Vec<u8>,
}

impl Segment {
    /// Reads a segment, without looking at its checksum.
    pub fn parse(bytes: &[u8]) -> Self {
        let offset = usize::from(bytes[12] >> 4) * 4;
        Self {
            source_port: be16(bytes, 0),
            destination_port: be16(bytes, 2),
            seq: be32(bytes, 4),
            ack: be32(bytes, 8),
            reserved: bytes[12] & 15,
            flags: Flags(bytes[13]),
            window: be16(bytes, 14),
            urgent: be16(bytes, 18),
            options: TcpOption::parse_list(&bytes[FIXED_HEADER..offset]),
            payload: bytes[offset..].to_vec(),
        }
    }

    /// The segment, with a zero checksum.
    pub fn to_bytes(&self) -> Vec<u8> {
        let options: Vec<u8> = TcpOption::list_to_bytes(&self.options);
        assert!(options.len() <= 40, "the options do not fit the header");
        let words: u8 = ((FIXED_HEADER + options.len()) / 4) as u8;
        [
            &self.source_port.to_be_bytes()[..],
            &self.destination_port.to_be_bytes(),
            &self.seq.to_be_bytes(),
            &self.ack.to_be_bytes(),
            &[words << 4 | self.reserved, self.flags.0],
            &self.window.to_be_bytes(),
            &[0, 0],
            &self.urgent.to_be_bytes(),
            &options,
            &self.payload,
        ]
        .concat()
    }

    /// The bytes that the data offset covers.
    pub fn header_length(&self) -> usize {
        FIXED_HEADER + TcpOption::list_to_bytes(&self.options).len()
    }

    /// The options in the area that EDO adds, and the data after them.
    pub fn extension_and_data(&self) -> (Vec<TcpOption>, &[u8]) {
        let extension: Option<usize> = self.options.iter().find_map(|option| match option {
            TcpOption::EdoExtension(words, _) => {
                (usize::from(*words) * 4).checked_sub(self.header_length())
            }
            _ => None,
        });
        let (options, data): (&[u8], &[u8]) = self.payload.split_at(extension.unwrap_or(0));
        (TcpOption::parse_list(options), data)
    }

    /// Adds an EDO Extension option that covers `extension`, which goes before the data.
    pub fn extend(&mut self, extension: &[TcpOption], with_segment_length: bool) {
        let extension: Vec<u8> = TcpOption::list_to_bytes(extension);
        let option = |header: usize, total: usize| {
            let length: Option<u16> = with_segment_length.then_some(total as u16);
            TcpOption::EdoExtension((header / 4) as u16, length)
        };
        self.options.insert(0, option(0, 0));
        let header: usize = self.header_length() + extension.len();
        self.options[0] = option(header, header + self.payload.len());
        self.payload.splice(..0, extension);
    }
}
