//! TCP options.

use super::bytes::{be16, be32, be64};

/// RFC 6994's first experimental kind: the one that the stack must send.
const EXPERIMENT: u8 = 253;
const EDO: u16 = 0x0ED0;
const SEQ64: u16 = 0xE764;
const SACK64: u16 = 0xE765;

/// One TCP option.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TcpOption {
    /// The end of the list.
    End,
    /// Padding.
    Nop,
    /// The maximum segment size.
    Mss(u16),
    /// The window's shift.
    WindowScale(u8),
    /// SACK may be used.
    SackPermitted,
    /// The left and right edges of blocks.
    Sack(Vec<(u32, u32)>),
    /// TSval and TSecr.
    Timestamps(u32, u32),
    /// A Fast Open cookie, or with no bytes the request for one.
    FastOpen(Vec<u8>),
    /// EDO may be used.
    EdoSupported,
    /// The whole header's length in words, and in the longer variant the segment's in bytes.
    EdoExtension(u16, Option<u16>),
    /// The high halves of the sequence number and of the acknowledgment.
    Seq64(u32, Option<u32>),
    /// The left and right edges of blocks, in 64 bits.
    Sack64(Vec<(u64, u64)>),
    /// Any bytes, kind and length included.
    Raw(Vec<u8>),
}

impl TcpOption {
    /// The option as it goes on the wire.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut body: Vec<u8> = Vec::new();
        let kind: u8 = match self {
            Self::End => return vec![0],
            Self::Nop => return vec![1],
            Self::Raw(bytes) => return bytes.clone(),
            Self::Mss(size) => {
                body.extend(size.to_be_bytes());
                2
            }
            Self::WindowScale(shift) => {
                body.push(*shift);
                3
            }
            Self::SackPermitted => 4,
            Self::Sack(blocks) => {
                let edges = blocks.iter().flat_map(|&(left, right)| [left, right]);
                body.extend(edges.flat_map(u32::to_be_bytes));
                5
            }
            Self::Timestamps(value, echo) => {
                body.extend([*value, *echo].into_iter().flat_map(u32::to_be_bytes));
                8
            }
            Self::FastOpen(cookie) => {
                body.extend(cookie);
                34
            }
            Self::EdoSupported => {
                body.extend(EDO.to_be_bytes());
                EXPERIMENT
            }
            Self::EdoExtension(words, length) => {
                let fields = [EDO, *words].into_iter().chain(*length);
                body.extend(fields.flat_map(u16::to_be_bytes));
                EXPERIMENT
            }
            Self::Seq64(seq, ack) => {
                body.extend(SEQ64.to_be_bytes());
                body.extend([*seq].into_iter().chain(*ack).flat_map(u32::to_be_bytes));
                EXPERIMENT
            }
            Self::Sack64(blocks) => {
                let edges = blocks.iter().flat_map(|&(left, right)| [left, right]);
                body.extend(SACK64.to_be_bytes());
                body.extend(edges.flat_map(u64::to_be_bytes));
                EXPERIMENT
            }
        };
        [&[kind, body.len() as u8 + 2], &body[..]].concat()
    }

    /// The options one after another, padded with zeros to whole words.
    pub fn list_to_bytes(options: &[Self]) -> Vec<u8> {
        let mut bytes: Vec<u8> = Vec::new();
        for option in options {
            bytes.append(&mut option.to_bytes());
        }
        bytes.resize(bytes.len().next_multiple_of(4), 0);
        bytes
    }

    /// Reads a list of options. Every byte is kept, so that building gives the same bytes.
    pub fn parse_list(mut bytes: &[u8]) -> Vec<Self> {
        let mut options: Vec<Self> = Vec::new();
        while let Some(&kind) = bytes.first() {
            let length: usize = if kind < 2 { 1 } else { usize::from(bytes[1]) };
            assert!(kind < 2 || length >= 2, "option {kind} has no length");
            assert!(length <= bytes.len(), "option {kind} overruns the header");
            assert!(
                kind != 0 || bytes.iter().all(|&byte| byte == 0),
                "the padding after the last option is not zero"
            );
            options.push(Self::parse(&bytes[..length]));
            bytes = &bytes[length..];
        }
        options
    }

    fn parse(bytes: &[u8]) -> Self {
        match (bytes[0], bytes.len()) {
            (0, _) => Self::End,
            (1, _) => Self::Nop,
            (2, 4) => Self::Mss(be16(bytes, 2)),
            (3, 3) => Self::WindowScale(bytes[2]),
            (4, 2) => Self::SackPermitted,
            (5, length) if length % 8 == 2 => {
                let block = |bytes: &[u8]| (be32(bytes, 0), be32(bytes, 4));
                Self::Sack(bytes[2..].chunks(8).map(block).collect())
            }
            (8, 10) => Self::Timestamps(be32(bytes, 2), be32(bytes, 6)),
            (34, _) => Self::FastOpen(bytes[2..].to_vec()),
            (EXPERIMENT, 4..) => Self::parse_experiment(bytes),
            _ => Self::Raw(bytes.to_vec()),
        }
    }

    fn parse_experiment(bytes: &[u8]) -> Self {
        match (be16(bytes, 2), bytes.len()) {
            (EDO, 4) => Self::EdoSupported,
            (EDO, 6) => Self::EdoExtension(be16(bytes, 4), None),
            (EDO, 8) => Self::EdoExtension(be16(bytes, 4), Some(be16(bytes, 6))),
            (SEQ64, 8) => Self::Seq64(be32(bytes, 4), None),
            (SEQ64, 12) => Self::Seq64(be32(bytes, 4), Some(be32(bytes, 8))),
            (SACK64, length) if length % 16 == 4 => {
                let block = |bytes: &[u8]| (be64(bytes, 0), be64(bytes, 8));
                Self::Sack64(bytes[4..].chunks(16).map(block).collect())
            }
            _ => Self::Raw(bytes.to_vec()),
        }
    }
}
