//! Reads options, at any alignment (RFC 9293 §3.2).

use super::{experiment, kind};
use crate::tcp::counters::Rejected;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::tcp) struct Timestamp {
    pub value: u32,
    pub echo: u32,
}

#[derive(Clone, Copy)]
pub(in crate::tcp) struct EdoExtension {
    /// In 32-bit words.
    pub header_length: u16,
    pub segment_length: Option<u16>,
}

/// The high halves of 64-bit sequence and acknowledgment numbers.
#[derive(Clone, Copy)]
pub(in crate::tcp) struct HighHalves {
    pub seq: u32,
    pub ack: Option<u32>,
}

/// The body of the Fast Open option (RFC 7413 §4.1.1).
#[derive(Clone, Copy)]
pub(in crate::tcp) struct Cookie {
    bytes: [u8; 16],
    length: u8,
}

impl Cookie {
    /// An empty option asks for a cookie.
    pub const REQUEST: Self = Self {
        bytes: [0; 16],
        length: 0,
    };

    /// `None` unless `bytes` has a length that a cookie may have.
    pub fn new(bytes: &[u8]) -> Option<Self> {
        is_cookie(bytes).then(|| {
            let mut cookie = Self::REQUEST;
            cookie.bytes[..bytes.len()].copy_from_slice(bytes);
            cookie.length = bytes.len() as u8;
            cookie
        })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.length.into()]
    }
}

fn is_cookie(bytes: &[u8]) -> bool {
    (4..=16).contains(&bytes.len()) && bytes.len().is_multiple_of(2)
}

/// The options that we know. One of the wrong size is skipped, like one of an unknown kind.
#[derive(Default)]
pub(in crate::tcp) struct ReceivedOptions<'a> {
    pub mss: Option<u16>,
    pub window_shift: Option<u8>,
    pub sack_permitted: bool,
    pub timestamp: Option<Timestamp>,
    pub sack: &'a [[u8; 8]],
    pub sack64: &'a [[u8; 16]],
    /// A cookie, or nothing to ask for one.
    pub fast_open: Option<&'a [u8]>,
    pub edo_supported: bool,
    pub edo: Option<EdoExtension>,
    pub high: Option<HighHalves>,
}

impl<'a> ReceivedOptions<'a> {
    #[inline(always)]
    pub(super) fn read(&mut self, bytes: &'a [u8]) -> Result<(), Rejected> {
        // Nearly every segment has the layout of RFC 7323 Appendix A.
        if let [kind::NOP, kind::NOP, kind::TIMESTAMPS, 10, body @ ..] = bytes
            && body.len() == 8
        {
            self.timestamp = timestamp(body);
            return Ok(());
        }
        self.read_list(bytes)
    }

    #[inline(never)]
    fn read_list(&mut self, mut bytes: &'a [u8]) -> Result<(), Rejected> {
        loop {
            bytes = match *bytes {
                [] | [kind::END, ..] => return Ok(()),
                [kind::NOP, ..] => &bytes[1..],
                [kind, length @ 2..=u8::MAX, ..] if usize::from(length) <= bytes.len() => {
                    let (option, rest) = bytes.split_at(length.into());
                    self.read_one(kind, &option[2..]);
                    rest
                }
                // MUST-7. A reset, as the RFC suggests, would let a blind attacker end connections.
                _ => return Err(Rejected::Malformed),
            };
        }
    }

    fn read_one(&mut self, kind: u8, body: &'a [u8]) {
        match (kind, body) {
            (kind::MSS, &[high, low]) => self.mss = Some(u16::from_be_bytes([high, low])),
            (kind::WINDOW_SCALE, &[shift]) => self.window_shift = Some(shift),
            (kind::SACK_PERMITTED, []) => self.sack_permitted = true,
            (kind::SACK, _) => self.sack = whole_chunks(body),
            (kind::TIMESTAMPS, _) => self.timestamp = timestamp(body),
            (kind::FAST_OPEN, _) if body.is_empty() || is_cookie(body) => {
                self.fast_open = Some(body)
            }
            (kind::EXPERIMENT | kind::OTHER_EXPERIMENT, [high, low, body @ ..]) => {
                self.read_experiment([*high, *low], body);
            }
            _ => {}
        }
    }

    fn read_experiment(&mut self, identifier: [u8; 2], body: &'a [u8]) {
        match (identifier, body.len()) {
            (experiment::EDO, 0) => self.edo_supported = true,
            (experiment::EDO, 2 | 4) => {
                let fields: &[[u8; 2]] = whole_chunks(body);
                self.edo = Some(EdoExtension {
                    header_length: u16::from_be_bytes(fields[0]),
                    segment_length: fields.get(1).copied().map(u16::from_be_bytes),
                });
            }
            (experiment::SEQ64, 4 | 8) => {
                let fields: &[[u8; 4]] = whole_chunks(body);
                self.high = Some(HighHalves {
                    seq: u32::from_be_bytes(fields[0]),
                    ack: fields.get(1).copied().map(u32::from_be_bytes),
                });
            }
            (experiment::SACK64, _) => self.sack64 = whole_chunks(body),
            _ => {}
        }
    }
}

fn timestamp(body: &[u8]) -> Option<Timestamp> {
    let &[value, echo] = whole_chunks(body) else {
        return None;
    };
    Some(Timestamp {
        value: u32::from_be_bytes(value),
        echo: u32::from_be_bytes(echo),
    })
}

/// `bytes` in pieces of `N`, or nothing if some would be left over.
fn whole_chunks<const N: usize>(bytes: &[u8]) -> &[[u8; N]] {
    match bytes.as_chunks() {
        (chunks, []) => chunks,
        _ => &[],
    }
}
