//! A segment arrives (RFC 9293 §3.10.7.4, with RFC 5961 and RFC 7323).

use super::segment::Segment;
use super::{Connection, Owner};
use crate::Error;
use crate::tcp::counters::{Counter, Rejected};
use crate::tcp::extension::edo;
use crate::tcp::host::Host;
use crate::tcp::position::Position;
use crate::tcp::recovery::Feedback;
use crate::tcp::status::State;
use crate::tcp::timestamps::Echo;
use crate::tcp::wire::{Flags, Packet};
use crate::time::Instant;
use crate::transport::Incoming;

impl Connection {
    pub fn on_packet(
        &mut self,
        packet: &mut Packet<'_>,
        datagram: &Incoming<'_>,
        host: &mut Host,
    ) -> Result<(), Rejected> {
        if self.state == State::SynSent {
            return self.on_reply_to_syn(packet, datagram, host);
        }
        if self.is_repeated_syn(packet) {
            self.on_repeated_syn(packet, host);
            return Ok(());
        }
        edo::apply(self.features.edo, packet, datagram.coalesced)
            .inspect_err(|&reason| host.warn(&self.tuple, reason))?;
        let segment: Segment<'_> = self
            .decode(packet, datagram)
            .map_err(|reason| self.refuse(packet.flags, reason, host))?;
        self.on_segment(&segment, host)
    }

    /// The steps of §3.10.7.4. The third, on security compartments, is obsolete (Appendix A.1).
    fn on_segment(&mut self, segment: &Segment<'_>, host: &mut Host) -> Result<(), Rejected> {
        self.check_timestamp(segment, host)?;
        self.check_sequence(segment, host)?;
        if segment.has(Flags::RST) {
            return self.check_reset(segment, host);
        }
        self.check_syn(segment, host)?;
        self.process_ack(segment, host)?;
        if self.state == State::Closed {
            return Ok(());
        }
        self.note_segment(segment, host);
        self.process_payload(segment, host)
    }

    /// PAWS (RFC 7323 §5.3). A reset is exempt: its sender may have forgotten our timestamps.
    fn check_timestamp(&mut self, segment: &Segment<'_>, host: &mut Host) -> Result<(), Rejected> {
        let Some(timestamps) = self
            .features
            .timestamps
            .filter(|_| !segment.has(Flags::RST))
        else {
            return Ok(());
        };
        match segment.packet.options.timestamp {
            // A peer that has restarted must still get its challenge.
            None if segment.has(Flags::SYN) => Ok(()),
            None => Err(Rejected::MissingTimestamp),
            Some(theirs) if timestamps.is_old(theirs.value, host.now) => {
                Err(self.refuse_segment(segment, Rejected::OldTimestamp, host))
            }
            Some(_) => Ok(()),
        }
    }

    /// First step.
    fn check_sequence(&mut self, segment: &Segment<'_>, host: &mut Host) -> Result<(), Rejected> {
        if self.rcv.accepts(segment.seq, segment.length()) {
            return Ok(());
        }
        Err(self.refuse_segment(segment, Rejected::OutOfWindow, host))
    }

    /// Second step. Only a reset at exactly RCV.NXT is believed (RFC 5961 §3.2).
    fn check_reset(&mut self, segment: &Segment<'_>, host: &mut Host) -> Result<(), Rejected> {
        if segment.seq == self.rcv.nxt {
            return self.on_reset(segment.packet, host);
        }
        if (self.rcv.nxt..self.rcv.edge).contains(&segment.seq) {
            self.challenge(host);
        }
        Err(Rejected::InexactReset)
    }

    pub(super) fn on_reset(
        &mut self,
        packet: &Packet<'_>,
        host: &mut Host,
    ) -> Result<(), Rejected> {
        host.counters.count(Counter::ResetReceived);
        // SHLD-2: a reset may say why it was sent.
        if !packet.data.is_empty() {
            log::debug!(
                "reset by {}: {}",
                self.tuple.remote_socket(),
                packet.data.escape_ascii()
            );
        }
        let error: Error = if self.state.is_opening() {
            Error::ConnectionRefused
        } else {
            Error::ConnectionReset
        };
        self.end(Some(error), host);
        Ok(())
    }

    /// Fourth step. If the peer has restarted, the challenge draws its reset (RFC 5961 §4.2).
    fn check_syn(&mut self, segment: &Segment<'_>, host: &mut Host) -> Result<(), Rejected> {
        let completes_simultaneous_open = self.is_opening() && segment.seq == Position::SYN;
        if !segment.has(Flags::SYN) || completes_simultaneous_open {
            return Ok(());
        }
        match self.owner {
            Owner::Listener(_) if segment.seq >= self.rcv.nxt => self.end(None, host),
            _ => self.challenge(host),
        }
        Err(Rejected::UnexpectedSyn)
    }

    /// Fifth step.
    fn process_ack(&mut self, segment: &Segment<'_>, host: &mut Host) -> Result<(), Rejected> {
        if !segment.has(Flags::ACK) {
            return Err(Rejected::UnacceptableAck);
        }
        if self.is_opening() {
            self.process_handshake_ack(segment, host)?;
        }
        if self.snd.has_probed && segment.ack == self.snd.nxt + 1 {
            self.on_probe_accepted(host);
        }
        // RFC 5961 §5.2: a blind attacker must guess this number as well.
        if segment.ack > self.snd.nxt || segment.ack + self.snd.max_wnd < self.snd.una {
            self.challenge(host);
            return Err(Rejected::UnacceptableAck);
        }
        if segment.ack >= self.snd.una {
            self.take_ack(segment, host);
        }
        if self.snd.is_closed && self.snd.una > self.outbox.end() {
            self.on_fin_acknowledged(host);
        }
        Ok(())
    }

    fn take_ack(&mut self, segment: &Segment<'_>, host: &mut Host) {
        let (ack, prior_wnd): (Position, u64) = (segment.ack, self.snd.wnd);
        let has_advanced = ack > self.snd.una;
        self.snd
            .update_window(segment.seq, ack, self.window_of(segment));
        self.snd.una = ack;

        let is_marked =
            self.features.ecn.is_active() && segment.has(Flags::ECE) && !segment.has(Flags::SYN);
        let feedback: Feedback<'_> = Feedback {
            ack,
            blocks: self.blocks_of(segment),
            is_duplicate: !has_advanced
                && segment.length() == 0
                && self.snd.wnd == prior_wnd
                && prior_wnd > 0,
            is_marked,
            echo: self.echo_of(segment.packet, host.now),
            excused: self.path.probe(),
        };
        self.recovery.on_ack(&feedback, host);
        if has_advanced {
            self.on_data_acknowledged(host);
        }
        if prior_wnd == 0 || self.snd.wnd == 0 {
            self.on_window_answer(host);
        }
    }

    fn on_data_acknowledged(&mut self, host: &mut Host) {
        self.outbox.acknowledge(self.snd.una);
        self.share_now_and_then(host);
        self.clocks
            .on_progress(self.snd.una < self.snd.nxt, host.now);
        if self.path.on_ack(self.snd.una) {
            self.on_path_changed(host);
        }
    }

    /// The peer has answered while its window was closed, so it may stay closed for ever (MUST-37).
    fn on_window_answer(&mut self, host: &Host) {
        self.clocks.on_answer();
        if self.snd.wnd > 0 {
            self.due.window_probe = false;
            self.recovery.rtt.end_back_off();
            self.recovery.on_progress(host);
        }
    }

    /// What any acceptable segment tells us, whatever it carries.
    #[inline]
    fn note_segment(&mut self, segment: &Segment<'_>, host: &mut Host) {
        self.clocks.on_heard(host.now);
        self.note_path(segment.datagram);
        // RFC 7323 §4.3: echo the earliest segment that is not yet acknowledged.
        if let (Some(timestamps), Some(theirs)) = (
            &mut self.features.timestamps,
            segment.packet.options.timestamp,
        ) && segment.seq <= self.acks.last_sent
        {
            timestamps.remember(theirs.value, host.now);
        }
        if !segment.has(Flags::SYN)
            && self
                .features
                .ecn
                .on_segment(segment.flags, segment.datagram.ecn)
        {
            self.acks.now();
        }
    }

    pub(super) fn echo_of(&self, packet: &Packet<'_>, now: Instant) -> Option<Echo> {
        self.features
            .timestamps?
            .echo(packet.options.timestamp?.echo, now)
    }

    /// Answers an unacceptable segment. One with data or a FIN is probably a retransmission, whose
    /// sender needs every answer. The rest are limited, so that two confused ends cannot loop.
    fn refuse_segment(
        &mut self,
        segment: &Segment<'_>,
        reason: Rejected,
        host: &mut Host,
    ) -> Rejected {
        if segment.length() == 0 || segment.has(Flags::SYN) || segment.has(Flags::RST) {
            return self.refuse(segment.flags, reason, host);
        }
        self.note_old_data(segment);
        self.acks.now();
        reason
    }

    fn refuse(&mut self, flags: Flags, reason: Rejected, host: &mut Host) -> Rejected {
        if !flags.has(Flags::RST) {
            self.challenge(host);
        }
        reason
    }

    fn challenge(&mut self, host: &mut Host) {
        if self.acks.challenge(host.now) {
            host.counters.count(Counter::ChallengeAck);
        }
    }
}
