//! Puts a segment together, hands it to IP, and records that it went.

use super::Connection;
use super::timers::Hold;
use crate::tcp::counters::Counter;
use crate::tcp::host::Host;
use crate::tcp::position::Position;
use crate::tcp::ranges::Extent;
use crate::tcp::status::State;
use crate::tcp::wire::{Flags, Header, SynOptions};
use crate::transport::{Ecn, Network, Outgoing};
use alloc::vec::Vec;
use core::ops::Range;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Syn,
    /// Takes up no sequence number.
    Bare,
    /// Data or a FIN, new or lost.
    Data,
    LossProbe,
    WindowProbe,
    MtuProbe(u16),
}

impl Connection {
    pub(super) fn transmit(
        &mut self,
        mut range: Extent,
        kind: Kind,
        network: &mut impl Network,
        host: &mut Host,
    ) {
        let (mut header, data_length): (Header, u64) = self.compose(&mut range, kind, host);
        // RFC 3168 §6.1.5, §6.1.6: only new data may be marked, or announce a reduction.
        let is_capable = data_length > 0
            && range.start == self.snd.nxt
            && kind != Kind::WindowProbe
            && self.features.ecn.is_active();
        header.flags |= Flags::CWR.when(is_capable && self.recovery.take_cwr());

        let mss: u64 = self.recovery.mss();
        let is_burst = data_length > mss && kind == Kind::Data;
        let spare: usize = mss.saturating_sub(data_length) as usize;
        let blocks: Vec<Range<u64>> = match self.reassembly {
            Some(_) => self.sack_blocks(&header, spare),
            None => Vec::new(),
        };
        host.counters[Counter::SegmentSent] += if is_burst {
            data_length.div_ceil(mss)
        } else {
            1
        };
        network.send(&Outgoing {
            source: self.tuple.local,
            destination: self.tuple.remote,
            ttl: self.options.ttl,
            dscp: self.options.dscp,
            ecn: if is_capable {
                Ecn::Capable0
            } else {
                Ecn::NotCapable
            },
            route: self.route(),
            header: host
                .header
                .write(&self.tuple, &header, (&blocks, spare), data_length as usize),
            payload: &host.payload,
            payload_length: data_length as usize,
            segment_size: is_burst.then_some(mss as u16),
        });
        host.payload.clear();
        self.after_ack_sent();
        self.record(range, kind, host);
    }

    /// The header and the length of the data, which is left in the host's payload.
    #[inline(always)]
    fn compose(&mut self, range: &mut Extent, kind: Kind, host: &mut Host) -> (Header, u64) {
        let mut header: Header = if kind == Kind::Syn {
            self.syn_header(host)
        } else {
            self.header(range.start, host)
        };
        let mut data_length: u64 = 0;
        if !matches!(kind, Kind::Syn | Kind::Bare) {
            data_length = self.gather(range, host);
            header.flags |= Flags::FIN.when(range.end > self.outbox.end());
            header.flags |= Flags::PSH
                .when(data_length > 0 && range.start < self.snd.push && self.snd.push <= range.end);
        }
        (header, data_length)
    }

    /// Collects the data of `range`, which is cut short if it lies in too many pieces.
    fn gather(&self, range: &mut Extent, host: &mut Host) -> u64 {
        let data_end: Position = range.end.min(self.outbox.end());
        let length: u64 = self.outbox.gather(range.start..data_end, &mut host.payload);
        if range.start + length < data_end {
            range.end = range.start + length;
        }
        length
    }

    fn record(&mut self, range: Extent, kind: Kind, host: &mut Host) {
        if kind == Kind::Bare {
            return;
        }
        self.clocks.await_answer(host.now);
        let is_new = range.start == self.snd.nxt;
        match kind {
            Kind::Syn => self.recovery.start_timeout(host),
            Kind::WindowProbe if is_new => self.snd.has_probed = true,
            Kind::WindowProbe => self.recovery.on_window_probe(range.clone(), host),
            _ if is_new => self.record_new(range.clone(), host),
            _ => {
                self.path.on_retransmit(&range);
                self.recovery.on_retransmitted(range.clone(), host);
            }
        }
        match kind {
            Kind::LossProbe => self.recovery.on_probe_sent(range.end, !is_new),
            Kind::MtuProbe(mtu) if range.end - range.start > self.recovery.mss() => {
                self.path.on_probe_sent(range, mtu)
            }
            _ => {}
        }
    }

    #[inline]
    fn record_new(&mut self, range: Extent, host: &Host) {
        let (length, mss): (u64, u64) = (range.end - range.start, self.recovery.mss());
        if length < mss || (length > mss && range.end >= self.outbox.end() && length % mss != 0) {
            self.snd.small = range.end;
        }
        self.snd.nxt = range.end;
        self.snd.has_probed = false;
        self.due.small_segment = false;
        self.clocks.hold = Hold::Nothing;
        self.recovery.on_sent(range, host);
    }

    /// The peer took the byte of a window probe, so it counts as sent after all.
    pub(super) fn on_probe_accepted(&mut self, host: &Host) {
        let range: Extent = self.snd.nxt..self.snd.nxt + 1;
        self.record_new(range.clone(), host);
        self.recovery.on_window_probe(range, host);
    }

    fn after_ack_sent(&mut self) {
        self.acks.on_sent(self.rcv.nxt);
        if self.recovery.sack
            && self
                .reassembly
                .as_ref()
                .is_some_and(|reassembly| reassembly.has_unreported())
        {
            self.acks.now();
        }
    }

    /// The blocks that fit `spare` bytes.
    #[inline(never)]
    fn sack_blocks(&mut self, header: &Header, spare: usize) -> Vec<Range<u64>> {
        let Some(reassembly) = self.reassembly.as_mut() else {
            return Vec::new();
        };
        if !self.recovery.sack {
            reassembly.discard_news();
            return Vec::new();
        }
        let number = |position: Position| self.rcv.numbering.number(position);
        let capacity: usize = if header.syn.is_some() {
            0
        } else {
            header.sack_capacity(spare)
        };
        reassembly
            .report(capacity)
            .map(|block| number(block.start)..number(block.end))
            .collect()
    }

    /// The header of any segment after the SYN.
    #[inline]
    pub(super) fn header(&mut self, seq: Position, host: &Host) -> Header {
        let (size, window): (u64, u64) = self.receive_window(host);
        let urgent: u64 = self.snd.up - seq;
        let is_urgent = urgent > 0 && self.snd.up > self.snd.una;
        Header {
            seq: self.snd.numbering.number(seq),
            ack: self.rcv.numbering.number(self.rcv.nxt),
            flags: Flags::ACK | Flags::URG.when(is_urgent) | self.features.ecn.echo_flag(),
            window: self
                .rcv
                .advertise(window, size.saturating_sub(self.inbox.len())),
            // MUST-31: a pointer that is out of reach says "all of this, and more".
            urgent_pointer: if is_urgent {
                urgent.try_into().unwrap_or(u16::MAX)
            } else {
                0
            },
            timestamp: self
                .features
                .timestamps
                .map(|timestamps| timestamps.option(host.now)),
            syn: None,
            edo: self.features.edo.is_possible(),
            seq64: self.features.seq64.is_possible(),
        }
    }

    /// Our SYN, or our SYN-ACK once the peer's SYN has come.
    pub fn syn_header(&self, host: &Host) -> Header {
        let acknowledges = self.state != State::SynSent;
        Header {
            seq: self.snd.numbering.number(Position::SYN),
            ack: if acknowledges {
                self.rcv.numbering.number(self.rcv.nxt)
            } else {
                0
            },
            flags: Flags::SYN
                | Flags::ACK.when(acknowledges)
                | self.features.ecn.syn_flags(acknowledges),
            window: if acknowledges {
                self.rcv.wnd().try_into().unwrap_or(u16::MAX)
            } else {
                (self.rcv.edge - Position::FIRST) as u16
            },
            urgent_pointer: 0,
            timestamp: self
                .features
                .timestamps
                .map(|timestamps| timestamps.option(host.now)),
            syn: Some(SynOptions {
                // MUST-67: what the link can receive, whatever the path can carry.
                mss: host
                    .link(self.tuple.remote)
                    .mtu
                    .saturating_sub(self.family().headers),
                window_shift: self.features.window_scaling.then_some(self.rcv.shift),
                sack_permitted: self.recovery.sack,
                edo_supported: self.features.edo.is_possible(),
            }),
            edo: false,
            seq64: self.features.seq64.is_possible(),
        }
    }
}
