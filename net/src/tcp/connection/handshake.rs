//! Opening a connection (RFC 9293 §3.5, §3.10.7.2, §3.10.7.3).

use super::segment::Segment;
use super::{Connection, Owner};
use crate::Error;
use crate::tcp::config::{Extension, Options};
use crate::tcp::congestion::Controller;
use crate::tcp::counters::{Counter, Rejected};
use crate::tcp::ecn::EcnState;
use crate::tcp::extension::seq64::Numbers;
use crate::tcp::extension::{Agreement, edo, seq64};
use crate::tcp::host::Host;
use crate::tcp::position::{Numbering, Position};
use crate::tcp::status::State;
use crate::tcp::stream::largest_buffer;
use crate::tcp::wire::{Flags, Packet};
use crate::time::{Instant, Span};
use crate::transport::Incoming;

/// What the peer's SYN said, whether it is at hand or comes back in a cookie.
#[derive(Clone, Copy)]
pub(in crate::tcp) struct Offer {
    pub seq: u32,
    pub mss: Option<u16>,
    pub window_shift: Option<u8>,
    pub sack: bool,
    pub ecn: bool,
    pub timestamp: Option<u32>,
    pub edo: bool,
    pub seq64: bool,
}

impl Offer {
    /// `expected_ack` is the 64-bit number that acknowledges our SYN.
    pub fn of(syn: &Packet<'_>, expected_ack: u64) -> Self {
        Self {
            seq: syn.seq,
            mss: syn.options.mss,
            window_shift: syn.options.window_shift,
            sack: syn.options.sack_permitted,
            ecn: EcnState::is_setup(syn.flags),
            timestamp: syn.options.timestamp.map(|timestamp| timestamp.value),
            edo: edo::is_agreed_by(syn),
            seq64: seq64::is_agreed_by(syn, expected_ack),
        }
    }
}

/// The smallest shift that lets the window cover the largest buffer (RFC 7323 §2.3).
pub(super) fn window_shift(options: &Options, seq64: Agreement, host: &Host) -> u8 {
    let largest: u64 = options
        .receive_buffer
        .map_or(largest_buffer(&host.pool), |size| size as u64);
    let bits: u32 = u64::BITS - largest.leading_zeros();
    (bits.saturating_sub(u16::BITS) as u8).min(seq64::largest_window_shift(seq64))
}

impl Connection {
    /// Sends our SYN, or our SYN-ACK, at the next poll.
    pub fn open(&mut self, host: &mut Host) {
        if let Some(known) = host.peers.round_trip(self.tuple.remote, host.now) {
            self.recovery.rtt.inherit(known);
        }
        if self.state == State::SynSent {
            self.rcv.edge = Position::FIRST + self.syn_window(host).into();
        }
        self.due.syn = true;
    }

    /// Takes in the peer's SYN: of all that we offer, only what it offers too is kept.
    pub fn synchronize(&mut self, offer: &Offer, host: &Host) {
        self.state = State::SynReceived;
        self.rcv.numbering = Numbering(offer.seq);
        self.rcv.nxt = Position::FIRST;
        // The window of a SYN that has gone stands, even if memory has run short since.
        let window: Position = Position::FIRST + self.syn_window(host).into();
        self.rcv.edge = self.rcv.edge.max(window);
        self.acks.last_sent = Position::FIRST;
        if let Some(mss) = offer.mss {
            self.path.set_peer_mss(mss);
        }
        self.features.window_scaling = offer.window_shift.is_some();
        (self.snd.shift, self.rcv.shift) = offer
            .window_shift
            .map_or((0, 0), |theirs| (theirs, self.rcv.shift));
        match (&mut self.features.timestamps, offer.timestamp) {
            (Some(timestamps), Some(value)) => timestamps.remember(value, host.now),
            (ours, _) => *ours = None,
        }
        self.recovery.sack &= offer.sack;
        self.features.ecn.on_peer_syn(offer.ecn);
        self.hear_extensions((offer.edo, offer.seq64), false);
    }

    fn hear_extensions(&mut self, (edo, seq64): (bool, bool), is_last: bool) {
        self.features.edo.hear(edo, is_last);
        self.features.seq64.hear(seq64, is_last);
        let largest: u8 = seq64::largest_window_shift(self.features.seq64);
        self.snd.shift = self.snd.shift.min(largest);
        self.rcv.shift = self.rcv.shift.min(largest);
    }

    /// The 64-bit number that acknowledges our SYN.
    pub fn expected_ack(&self) -> u64 {
        self.snd.numbering.number(Position::FIRST)
    }

    /// §3.10.7.2, third step. Data on the SYN is held until the handshake is complete.
    pub fn on_first_syn(&mut self, syn: &Packet<'_>, datagram: &Incoming<'_>, host: &mut Host) {
        self.synchronize(&Offer::of(syn, self.expected_ack()), host);
        self.note_path(datagram);
        // The source may be forged, so little is kept, and only while memory is plentiful.
        let is_plentiful = host.pool.available() > host.pool.usage().limit / 2;
        let most: u64 = if is_plentiful {
            self.rcv.wnd().min(self.family().default_mss.into())
        } else {
            0
        };
        let length: usize = syn.data.len().min(most as usize);
        self.rcv.nxt += self.inbox.write(&syn.data[..length], &host.pool) as u64;
        if syn.flags.has(Flags::URG) {
            self.note_urgent(Position::SYN + syn.urgent_pointer.into());
        }
    }

    /// §3.10.7.3: a segment arrives in SYN-SENT.
    pub(super) fn on_reply_to_syn(
        &mut self,
        packet: &Packet<'_>,
        datagram: &Incoming<'_>,
        host: &mut Host,
    ) -> Result<(), Rejected> {
        let has_ack: bool = packet.flags.has(Flags::ACK);
        if has_ack && packet.ack != self.expected_ack() as u32 {
            host.reset(&self.tuple, packet, datagram.return_route);
            return Err(Rejected::UnacceptableAck);
        }
        if packet.flags.has(Flags::RST) {
            return if has_ack {
                self.on_reset(packet, host)
            } else {
                Err(Rejected::InexactReset)
            };
        }
        if !packet.flags.has(Flags::SYN) {
            return Err(Rejected::OutOfWindow);
        }
        if !has_ack {
            // A simultaneous open (MUST-10).
            self.on_first_syn(packet, datagram, host);
            self.resend_syn();
            return Ok(());
        }
        self.synchronize(&Offer::of(packet, self.expected_ack()), host);
        self.note_path(datagram);
        let segment: Segment<'_> = Segment {
            seq: Position::SYN,
            ack: Position::FIRST,
            flags: packet.flags,
            packet,
            datagram,
        };
        self.process_handshake_ack(&segment, host)?;
        self.process_payload(&segment, host)
    }

    /// Whether the peer has sent its SYN again, as it does when our answer was lost.
    pub(super) fn is_repeated_syn(&self, packet: &Packet<'_>) -> bool {
        self.is_opening()
            && packet.flags.has(Flags::SYN)
            && !packet.flags.has(Flags::ACK)
            && !packet.flags.has(Flags::RST)
            && packet.seq == self.rcv.numbering.0
    }

    pub(super) fn on_repeated_syn(&mut self, syn: &Packet<'_>, host: &Host) {
        self.features.ecn.on_peer_syn(EcnState::is_setup(syn.flags));
        if let (Some(timestamps), Some(theirs)) =
            (&mut self.features.timestamps, syn.options.timestamp)
            && !timestamps.is_old(theirs.value, host.now)
        {
            timestamps.remember(theirs.value, host.now);
        }
        self.resend_syn();
    }

    pub(super) fn resend_syn(&mut self) {
        self.clocks.is_syn_ambiguous |= !self.due.syn;
        self.due.syn = true;
    }

    /// §3.10.7.4, fifth step, while our SYN is unacknowledged.
    pub(super) fn process_handshake_ack(
        &mut self,
        segment: &Segment<'_>,
        host: &mut Host,
    ) -> Result<(), Rejected> {
        let packet: &Packet<'_> = segment.packet;
        if segment.ack <= self.snd.una || segment.ack > self.snd.nxt {
            host.reset(&self.tuple, packet, segment.datagram.return_route);
            return Err(Rejected::UnacceptableAck);
        }
        // Only the true third segment may settle the width of the numbers (the draft's §4).
        let seq64: bool = seq64::is_agreed_by(packet, self.snd.numbering.number(segment.ack));
        let is_from_another_wrap =
            |numbers: Numbers| seq64 && numbers.seq != self.rcv.numbering.number(segment.seq);
        if self.features.seq64.is_possible()
            && (segment.seq > self.rcv.nxt
                || seq64::numbers(packet).is_some_and(is_from_another_wrap))
        {
            return Err(Rejected::OutOfWindow);
        }
        self.hear_extensions((edo::is_agreed_by(packet), seq64), true);
        if self.options.seq64 == Extension::Require && self.features.seq64 != Agreement::On {
            host.reset(&self.tuple, packet, segment.datagram.return_route);
            self.end(Some(Error::ExtensionRefused), host);
            return Err(Rejected::Seq64Mismatch);
        }
        self.snd
            .update_window(segment.seq, segment.ack, self.window_of(segment));
        if segment.has(Flags::SYN) {
            self.acks.now();
        }
        let rtt: Option<Span> = self.handshake_rtt(packet, host);
        self.establish(rtt, host);
        Ok(())
    }

    fn handshake_rtt(&self, packet: &Packet<'_>, host: &Host) -> Option<Span> {
        let sent_at: Instant = match self.clocks.unanswered_since {
            Instant::NEVER => return None,
            _ if self.clocks.is_syn_ambiguous => self.echo_of(packet, host.now)?.0,
            sent_at => sent_at,
        };
        (sent_at >= host.resumed_at).then(|| host.now.since(sent_at))
    }

    fn establish(&mut self, rtt: Option<Span>, host: &mut Host) {
        if self.state == State::SynReceived {
            self.state = if self.snd.is_closed {
                State::FinWait1
            } else {
                State::Established
            };
        }
        let is_passive = matches!(self.owner, Owner::Listener(_));
        host.counters.count(if is_passive {
            Counter::PassiveOpen
        } else {
            Counter::ActiveOpen
        });
        self.snd.una = Position::FIRST;
        self.due.syn = false;

        self.recovery.rtt.end_handshake();
        self.join_peers(rtt, host);
        if let Some(rtt) = rtt {
            self.recovery.rtt.sample(rtt);
            self.recovery.rtt.sample_min(rtt);
        }
        // RFC 6928 §2: more than one lost SYN is a sign of congestion.
        if self.clocks.timeouts > 1 {
            self.recovery.controller.set_cwnd(self.recovery.mss());
        }
        self.recovery.on_progress(host);
        self.clocks
            .on_progress(self.snd.una < self.snd.nxt, host.now);
        self.news.ready.writable = true;
        self.news.ready.readable |= !self.inbox.is_empty();
    }

    /// Sizes the first window, from what other connections know of this peer (RFC 9040).
    fn join_peers(&mut self, rtt: Option<Span>, host: &mut Host) {
        let (path_mtu, known) =
            host.peers
                .join(self.tuple.remote, (self.path.peer_mss(), rtt), host.now);
        self.features.is_shared = true;
        if let Some(mtu) = path_mtu.filter(|&mtu| mtu < self.path.mtu()) {
            self.path.lower(mtu, host.now);
        }
        self.recovery.controller = Controller::new(self.options.congestion, self.effective_mss());
        self.recovery.rtt.disinherit();
        if let Some(known) = known {
            self.recovery.rtt.inherit(known.round_trip);
            if let Some(ssthresh) = known.ssthresh {
                self.recovery.controller.inherit_ssthresh(ssthresh);
            }
        }
    }
}
