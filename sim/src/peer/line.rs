//! One line of a packet trace: a segment to send, or one to expect.

use crate::packet::{Ecn, Flags, Packet, TcpOption};
use eyot_net::Instant;
use std::fmt;

/// The flags that an expectation always pins. It checks the others only if it names them.
const ALWAYS_CHECKED: [Flags; 5] = [Flags::SYN, Flags::FIN, Flags::RST, Flags::ACK, Flags::URG];

/// A segment, with sequence numbers that count from each side's SYN.
///
/// What is left out is filled in when the line is sent, and not checked when it is expected.
#[derive(Clone, Default)]
#[must_use]
pub struct Line {
    pub(super) flags: Flags,
    pub(super) absent: Flags,
    pub(super) seq: Option<i64>,
    pub(super) ack: Option<i64>,
    pub(super) length: usize,
    pub(super) window: Option<u64>,
    pub(super) urgent: Option<u16>,
    pub(super) sack: Option<Vec<(i64, i64)>>,
    pub(super) timestamp: Option<u32>,
    pub(super) echo: Option<u32>,
    pub(super) ecn: Option<Ecn>,
    pub(super) options: Vec<TcpOption>,
    pub(super) bare: bool,
}

/// A SYN.
pub fn syn() -> Line {
    Line::default().with(Flags::SYN).seq(0)
}

/// A SYN that acknowledges the other side's.
pub fn syn_ack() -> Line {
    syn().ack(1)
}

/// An empty segment that acknowledges all before `number`.
pub fn ack(number: i64) -> Line {
    Line::default().ack(number)
}

/// `length` bytes of the [pattern](crate::pattern), with the ACK bit.
pub fn data(length: usize) -> Line {
    Line::default().with(Flags::ACK).length(length)
}

/// A FIN, with the ACK bit.
pub fn fin() -> Line {
    Line::default().with(Flags::FIN | Flags::ACK)
}

/// A reset, without the ACK bit.
pub fn rst() -> Line {
    Line::default().with(Flags::RST)
}

impl Line {
    /// The sequence number. A line that is sent without one follows the highest so far.
    pub fn seq(mut self, number: i64) -> Self {
        self.seq = Some(number);
        self
    }

    /// The acknowledgment number. A line that is sent without one repeats the highest so far.
    pub fn ack(mut self, number: i64) -> Self {
        self.ack = Some(number);
        self.with(Flags::ACK)
    }

    /// The bytes of data.
    pub fn length(mut self, length: usize) -> Self {
        self.length = length;
        self
    }

    /// The window in bytes, after scaling. Lines that are sent later keep it.
    pub fn window(mut self, bytes: u64) -> Self {
        self.window = Some(bytes);
        self
    }

    /// The urgent pointer, as an offset from the sequence number.
    pub fn urgent(mut self, pointer: u16) -> Self {
        self.urgent = Some(pointer);
        self.with(Flags::URG)
    }

    /// All the SACK blocks, in order.
    pub fn sack(mut self, blocks: &[(i64, i64)]) -> Self {
        self.sack = Some(blocks.to_vec());
        self
    }

    /// TSval. A line that is sent without one takes the peer's clock.
    pub fn timestamp(mut self, value: u32) -> Self {
        self.timestamp = Some(value);
        self
    }

    /// TSecr. A line that is sent without one echoes the latest copy of the oldest byte that it
    /// newly acknowledges.
    pub fn echo(mut self, value: u32) -> Self {
        self.echo = Some(value);
        self
    }

    /// The ECN field of the IP header.
    pub fn ecn(mut self, ecn: Ecn) -> Self {
        self.ecn = Some(ecn);
        self
    }

    /// Adds an option.
    pub fn option(mut self, option: TcpOption) -> Self {
        self.options.push(option);
        self
    }

    /// No options but those of [`option`](Self::option), whatever was agreed.
    pub fn bare(mut self) -> Self {
        self.bare = true;
        self
    }

    /// Sets flags.
    pub fn with(mut self, flags: Flags) -> Self {
        self.flags = self.flags | flags;
        self
    }

    /// Clears flags.
    pub fn without(mut self, flags: Flags) -> Self {
        self.flags = self.flags.without(flags);
        self.absent = self.absent | flags;
        self
    }

    /// The first field in which `seen` is not what this line expects.
    pub(super) fn difference(&self, seen: &Seen) -> Option<&'static str> {
        fn fits<T: PartialEq>(wanted: Option<T>, found: T) -> bool {
            wanted.is_none_or(|wanted| wanted == found)
        }
        let checked: Flags = (ALWAYS_CHECKED.into_iter())
            .fold(self.flags | self.absent, |checked, flag| checked | flag);
        let has_options = self.options.iter().all(|own| seen.options.contains(own))
            && (!self.bare || self.options.len() == seen.options.len());
        let stamps: Option<(u32, u32)> = seen.timestamps();
        let checks: [(&str, bool); 11] = [
            ("flags", seen.flags.0 & checked.0 == self.flags.0),
            ("seq", fits(self.seq, seen.seq)),
            ("ack", fits(self.ack, seen.ack)),
            ("length", self.length == seen.length),
            ("window", fits(self.window, seen.window)),
            ("urgent pointer", fits(self.urgent, seen.packet.tcp.urgent)),
            ("SACK", fits(self.sack.as_ref(), &seen.sack)),
            (
                "TSval",
                fits(self.timestamp.map(Some), stamps.map(|both| both.0)),
            ),
            (
                "TSecr",
                fits(self.echo.map(Some), stamps.map(|both| both.1)),
            ),
            ("ECN field", fits(self.ecn, seen.packet.ip.ecn)),
            ("options", has_options),
        ];
        checks.iter().find(|(_, fits)| !fits).map(|(name, _)| *name)
    }
}

impl fmt::Display for Line {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fn show(name: &str, value: Option<impl fmt::Debug>) -> String {
            value.map_or_else(String::new, |value| format!(" {name}={value:?}"))
        }
        let fields: [String; 11] = [
            show("without", Some(self.absent).filter(|flags| flags.0 != 0)),
            show("seq", self.seq),
            show("ack", self.ack),
            show("length", Some(self.length)),
            show("window", self.window),
            show("urgent", self.urgent),
            show("sack", self.sack.as_ref()),
            show("TSval", self.timestamp),
            show("TSecr", self.echo),
            show("ecn", self.ecn),
            show("options", Some(&self.options).filter(|all| !all.is_empty())),
        ];
        write!(formatter, "{:?}{}", self.flags, fields.concat())
    }
}

/// A segment that the stack sent, with sequence numbers that count from each side's SYN.
#[derive(Clone, Debug)]
pub struct Seen {
    /// When it was sent.
    pub at: Instant,
    /// The control bits.
    pub flags: Flags,
    /// The sequence number.
    pub seq: i64,
    /// The acknowledgment number, or zero without the ACK bit.
    pub ack: i64,
    /// The bytes of data.
    pub length: usize,
    /// The window in bytes, after scaling.
    pub window: u64,
    /// The SACK blocks of either form, in order.
    pub sack: Vec<(i64, i64)>,
    /// All options but padding, those in EDO's area too.
    pub options: Vec<TcpOption>,
    /// The packet itself.
    pub packet: Packet,
}

impl Seen {
    /// The sequence number after the data.
    pub fn end(&self) -> i64 {
        self.seq + self.length as i64
    }

    /// TSval and TSecr.
    pub fn timestamps(&self) -> Option<(u32, u32)> {
        self.options.iter().find_map(|option| match *option {
            TcpOption::Timestamps(value, echo) => Some((value, echo)),
            _ => None,
        })
    }

    /// TSval, which must be there.
    #[track_caller]
    pub fn timestamp(&self) -> u32 {
        self.timestamps().expect("the segment has no timestamps").0
    }

    /// The shift of the window scale option.
    pub fn scale(&self) -> Option<u8> {
        self.options.iter().find_map(|option| match *option {
            TcpOption::WindowScale(shift) => Some(shift),
            _ => None,
        })
    }

    /// The high halves in the 64-bit sequence number option.
    pub fn seq64(&self) -> Option<(u32, Option<u32>)> {
        self.options.iter().find_map(|option| match *option {
            TcpOption::Seq64(seq, ack) => Some((seq, ack)),
            _ => None,
        })
    }

    /// The Fast Open option's cookie, which is empty in a request.
    pub fn cookie(&self) -> Option<Vec<u8>> {
        self.options.iter().find_map(|option| match option {
            TcpOption::FastOpen(cookie) => Some(cookie.clone()),
            _ => None,
        })
    }

    /// Whether there is an EDO Extension option.
    pub fn has_edo(&self) -> bool {
        (self.options.iter()).any(|option| matches!(option, TcpOption::EdoExtension(..)))
    }

    /// The line that says all of this.
    pub(super) fn to_line(&self) -> Line {
        Line {
            flags: self.flags,
            seq: Some(self.seq),
            ack: self.flags.has(Flags::ACK).then_some(self.ack),
            length: self.length,
            window: Some(self.window),
            urgent: self.flags.has(Flags::URG).then_some(self.packet.tcp.urgent),
            sack: (!self.sack.is_empty()).then(|| self.sack.clone()),
            ecn: Some(self.packet.ip.ecn).filter(|ecn| *ecn != Ecn::NotEct),
            options: self.options.clone(),
            ..Line::default()
        }
    }
}
