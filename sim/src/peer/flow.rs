//! What the peer knows of one connection: enough to turn lines into packets, and back.

use super::line::{Line, Seen};
use crate::packet::{Ecn, Flags, IpHeader, Packet, Segment, TcpOption};
use crate::pattern;
use eyot_net::Instant;
use eyot_net::tcp::{Ready, SocketId};
use std::collections::BTreeMap;
use std::net::SocketAddr;

/// What the peer puts in its SYN, and uses if the stack agrees.
#[derive(Clone, Copy, Debug, Default)]
pub struct PeerOptions {
    /// The maximum segment size.
    pub mss: Option<u16>,
    /// The shift of the peer's window.
    pub scale: Option<u8>,
    /// Selective acknowledgments.
    pub sack: bool,
    /// Timestamps.
    pub timestamps: bool,
    /// Explicit congestion notification.
    pub ecn: bool,
    /// The Extended Data Offset option.
    pub edo: bool,
    /// 64-bit sequence numbers.
    pub seq64: bool,
}

/// How the sequence numbers of one direction are written in a script.
#[derive(Clone, Copy, Debug, Default)]
pub struct SequenceSpace {
    /// The initial sequence number on the wire.
    pub initial: u32,
    /// What the script calls it.
    pub label: i64,
    /// The highest number used so far, by which the wire's 32 bits are widened.
    highest: i64,
}

impl SequenceSpace {
    /// The number on the wire, with the high half that the 64-bit draft would give it.
    pub fn to_wire(self, number: i64) -> u64 {
        let initial = u64::from(!self.initial) << 32 | u64::from(self.initial);
        initial.wrapping_add_signed(number - self.label)
    }

    /// Calls the next number 1 from now on.
    pub(super) fn renumber(&mut self) {
        (self.label, self.highest) = (self.label + 1 - self.highest, 1);
    }

    fn to_script(self, wire: u32) -> i64 {
        self.highest + i64::from(wire.wrapping_sub(self.to_wire(self.highest) as u32) as i32)
    }

    /// The data that belongs in a segment which starts at `seq`.
    fn data(self, seq: i64, flags: Flags, length: usize) -> &'static [u8] {
        let offset: i64 = seq + i64::from(flags.has(Flags::SYN)) - self.label - 1;
        pattern::bytes(offset.rem_euclid(pattern::PERIOD as i64) as u64, length)
    }

    fn record(&mut self, seq: i64, flags: Flags, length: usize) {
        let controls = i64::from(flags.has(Flags::SYN)) + i64::from(flags.has(Flags::FIN));
        if !flags.has(Flags::RST) && length as i64 + controls > 0 {
            self.highest = self.highest.max(seq + length as i64 + controls);
        }
    }
}

/// One connection between the peer and the stack.
#[derive(Clone, Debug)]
pub struct Flow {
    /// The stack's address and port.
    pub local: SocketAddr,
    /// The peer's address and port.
    pub remote: SocketAddr,
    /// What the peer offers.
    pub offer: PeerOptions,
    /// The numbers of the stack's bytes. Its SYN sets the initial one.
    pub outbound: SequenceSpace,
    /// The numbers of the peer's bytes.
    pub inbound: SequenceSpace,
    /// The window that the peer offers.
    pub window: u64,
    /// The app's handle, once it has one.
    pub socket: Option<SocketId>,
    pub(super) ready: Ready,
    pub(super) written: u64,
    pub(super) read: u64,
    /// What the stack's SYN offered.
    answer: PeerOptions,
    acknowledged: i64,
    /// The TSval of the latest segment that started at each unacknowledged number.
    stamps: BTreeMap<i64, u32>,
    echo: u32,
}

impl Flow {
    pub(super) fn new(
        local: SocketAddr,
        remote: SocketAddr,
        offer: PeerOptions,
        window: u64,
    ) -> Self {
        Self {
            local,
            remote,
            offer,
            outbound: SequenceSpace::default(),
            inbound: SequenceSpace::default(),
            window,
            socket: None,
            ready: Ready::default(),
            written: 0,
            read: 0,
            answer: PeerOptions::default(),
            acknowledged: 0,
            stamps: BTreeMap::new(),
            echo: 0,
        }
    }

    /// The highest acknowledgment number that the peer has sent for what the stack did send.
    pub fn acknowledged(&self) -> i64 {
        self.acknowledged
    }

    /// The number after the highest that the stack has sent.
    pub fn sent(&self) -> i64 {
        self.outbound.highest
    }

    /// What both SYNs offered.
    fn agreed(&self) -> PeerOptions {
        PeerOptions {
            mss: self.offer.mss,
            scale: self.answer.scale.and(self.offer.scale),
            sack: self.offer.sack && self.answer.sack,
            timestamps: self.offer.timestamps && self.answer.timestamps,
            ecn: self.offer.ecn && self.answer.ecn,
            edo: self.offer.edo && self.answer.edo,
            seq64: self.offer.seq64 && self.answer.seq64,
        }
    }

    /// Fills in what `line` leaves out, and notes that it has been sent.
    pub(super) fn complete(&mut self, mut line: Line, clock: u32) -> Line {
        let seq: i64 = *line.seq.get_or_insert(self.inbound.highest);
        self.inbound.record(seq, line.flags, line.length);
        self.window = *line.window.get_or_insert(self.window);
        if line.flags.has(Flags::ACK) {
            self.acknowledge(*line.ack.get_or_insert(self.acknowledged));
        }
        if !line.bare && self.features(line.flags).timestamps {
            line.timestamp.get_or_insert(clock);
            line.echo.get_or_insert(self.echo);
        }
        line
    }

    fn acknowledge(&mut self, number: i64) {
        if (self.acknowledged + 1..=self.outbound.highest).contains(&number) {
            let oldest: i64 = self.acknowledged.max(self.outbound.label);
            if let Some((_, &stamp)) = self.stamps.range(..=oldest).next_back() {
                self.echo = stamp;
            }
            self.acknowledged = number;
        }
    }

    fn features(&self, flags: Flags) -> PeerOptions {
        match flags.has(Flags::SYN) && !flags.has(Flags::ACK) {
            true => self.offer,
            false => self.agreed(),
        }
    }

    /// The packet for a line that is [complete](Self::complete).
    pub(super) fn build(&self, line: &Line) -> Packet {
        let is_syn: bool = line.flags.has(Flags::SYN);
        let features: PeerOptions = match line.bare {
            true => PeerOptions::default(),
            false => self.features(line.flags),
        };
        let shift: u8 = self.agreed().scale.filter(|_| !is_syn).unwrap_or(0);
        let seq: i64 = line.seq.unwrap_or_default();
        let mut tcp = Segment {
            source_port: self.remote.port(),
            destination_port: self.local.port(),
            seq: self.inbound.to_wire(seq) as u32,
            ack: line.ack.map_or(0, |ack| self.outbound.to_wire(ack) as u32),
            reserved: 0,
            flags: line.flags,
            window: (self.window >> shift).min(0xFFFF) as u16,
            urgent: line.urgent.unwrap_or(0),
            options: self.options(line, features),
            payload: self.inbound.data(seq, line.flags, line.length).to_vec(),
        };
        if is_syn && features.ecn {
            let request: bool = !line.flags.has(Flags::ACK);
            tcp.flags = tcp.flags | Flags::ECE | if request { Flags::CWR } else { Flags::NONE };
        }
        if !is_syn && features.edo {
            let extension: Vec<TcpOption> = std::mem::take(&mut tcp.options);
            tcp.extend(&extension, true);
        }
        let mut ip = IpHeader::new(self.remote.ip(), self.local.ip());
        ip.ecn = line.ecn.unwrap_or(Ecn::NotEct);
        Packet { ip, tcp }
    }

    fn options(&self, line: &Line, features: PeerOptions) -> Vec<TcpOption> {
        let mut options: Vec<TcpOption> = Vec::new();
        if line.flags.has(Flags::SYN) {
            options.extend(features.mss.map(TcpOption::Mss));
            options.extend(features.scale.map(TcpOption::WindowScale));
            options.extend(features.sack.then_some(TcpOption::SackPermitted));
            options.extend(features.edo.then_some(TcpOption::EdoSupported));
        }
        if let Some(value) = line.timestamp {
            if !line.flags.has(Flags::SYN) {
                // The layout of RFC 7323's Appendix A, which most hosts send.
                options.extend([TcpOption::Nop, TcpOption::Nop]);
            }
            options.push(TcpOption::Timestamps(value, line.echo.unwrap_or(0)));
        }
        if features.seq64 {
            let high = |side: SequenceSpace, number: i64| (side.to_wire(number) >> 32) as u32;
            let seq: u32 = high(self.inbound, line.seq.unwrap_or_default());
            let ack: Option<u32> = line.ack.map(|ack| high(self.outbound, ack));
            options.push(TcpOption::Seq64(seq, ack));
        }
        if let Some(blocks) = &line.sack {
            let edge = |number: i64| self.outbound.to_wire(number) as u32;
            let blocks = blocks.iter().map(|block| (edge(block.0), edge(block.1)));
            options.push(TcpOption::Sack(blocks.collect()));
        }
        options.extend_from_slice(&line.options);
        options
    }

    /// Reads a packet of the stack's, or says what is wrong with it.
    pub(super) fn read(&mut self, packet: Packet, at: Instant) -> (Seen, Option<&'static str>) {
        let tcp: &Segment = &packet.tcp;
        let is_syn: bool = tcp.flags.has(Flags::SYN);
        if is_syn && tcp.seq != self.outbound.initial {
            self.outbound.initial = tcp.seq;
            self.outbound.highest = self.outbound.label;
        }
        let (extension, data): (Vec<TcpOption>, &[u8]) = tcp.extension_and_data();
        let mut options: Vec<TcpOption> = [&tcp.options[..], &extension].concat();
        options.retain(|option| !matches!(option, TcpOption::Nop | TcpOption::End));
        let seq: i64 = self.outbound.to_script(tcp.seq);
        let is_data_right = data == self.outbound.data(seq, tcp.flags, data.len());
        let shift: Option<u8> = self.offer.scale.and(self.answer.scale).filter(|_| !is_syn);
        let seen: Seen = Seen {
            at,
            flags: tcp.flags,
            seq,
            ack: i64::from(tcp.flags.has(Flags::ACK)) * self.inbound.to_script(tcp.ack),
            length: data.len(),
            window: u64::from(tcp.window) << shift.unwrap_or(0),
            sack: options.iter().flat_map(|one| self.blocks(one)).collect(),
            options,
            packet,
        };
        self.learn(&seen);
        let is_edo_early = seen.has_edo() && self.acknowledged <= self.outbound.label;
        let fault: Option<&str> = (!is_data_right)
            .then_some("the data is not what was written")
            .or(is_edo_early.then_some("an EDO Extension comes before the handshake has ended"));
        (seen, fault)
    }

    fn blocks(&self, option: &TcpOption) -> Vec<(i64, i64)> {
        let narrow = |edge: u32| self.inbound.to_script(edge);
        let wide = |edge: u64| edge.wrapping_sub(self.inbound.to_wire(0)) as i64;
        match option {
            TcpOption::Sack(all) => all.iter().map(|&(a, b)| (narrow(a), narrow(b))).collect(),
            TcpOption::Sack64(all) => all.iter().map(|&(a, b)| (wide(a), wide(b))).collect(),
            _ => Vec::new(),
        }
    }

    fn learn(&mut self, seen: &Seen) {
        let is_syn: bool = seen.flags.has(Flags::SYN);
        self.outbound.record(seen.seq, seen.flags, seen.length);
        if is_syn {
            self.answer = PeerOptions {
                mss: None,
                scale: seen.scale(),
                sack: seen.options.contains(&TcpOption::SackPermitted),
                timestamps: seen.timestamps().is_some(),
                ecn: seen.flags.has(Flags::ECE),
                edo: seen.options.contains(&TcpOption::EdoSupported),
                seq64: seen.seq64().is_some(),
            };
        }
        if let Some((value, _)) = seen.timestamps()
            && (is_syn || seen.length > 0 || seen.flags.has(Flags::FIN))
        {
            self.stamps.insert(seen.seq, value);
        }
    }
}
