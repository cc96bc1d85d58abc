//! A segment arrives (RFC 9293 §3.10.7.4, with RFC 5961 and RFC 7323), or an ICMP error does.

use super::keep_alive::KeepAliveTimer;
use super::opening::{self, Answer};
use super::tcb::{Owner, Tcb};
use crate::tcp::counters::{Counter, Rejected};
use crate::tcp::extension::seq64::Numbers;
use crate::tcp::extension::{Agreement, edo, seq64};
use crate::tcp::features::Features;
use crate::tcp::position::{Isn, Position};
use crate::tcp::receiver::Receiver;
use crate::tcp::sack::SackBlocks;
use crate::tcp::segment::Segment;
use crate::tcp::sender::AckOptions;
use crate::tcp::shared::Shared;
use crate::tcp::status::{Report, State};
use crate::tcp::timestamps::Timestamps;
use crate::tcp::wire::{Flags, Packet};
use crate::time::{Instant, Span};
use crate::transport::Incoming;
use crate::{Error, IcmpError};

/// A busy connection publishes to the peer cache once in 2^this microseconds (RFC 9040 §7).
const SHARING_PERIOD_BITS: u32 = 20;

pub(in crate::tcp) fn on_packet(
    tcb: &mut Tcb,
    packet: &mut Packet<'_>,
    datagram: &Incoming<'_>,
    shared: &mut Shared,
) -> Result<(), Rejected> {
    match predict(tcb, packet, datagram, shared.clock.now) {
        Some(segment) => on_predicted(tcb, &segment, shared),
        None => on_unpredicted(tcb, packet, datagram, shared),
    }
}

/// Van Jacobson's header prediction: the next segment in order, with nothing unusual about it.
/// It would pass every check of [`on_segment`].
#[inline]
fn predict<'a>(
    tcb: &Tcb,
    packet: &'a Packet<'a>,
    datagram: &'a Incoming<'a>,
    now: Instant,
) -> Option<Segment<'a>> {
    let (rcv, snd) = (tcb.receiver.sequence(), tcb.sender.sequence());
    let ack: Position = snd.isn.nearest(packet.ack, snd.una);
    let is_timely = |ours: Timestamps| {
        (packet.options.timestamp).is_some_and(|theirs| !ours.is_old(theirs.value, now))
    };
    let is_predicted = tcb.machine.is_established()
        && packet.flags | Flags::PSH == Flags::ACK | Flags::PSH
        && packet.seq == rcv.isn.number(rcv.nxt) as u32
        && (snd.una..=snd.nxt).contains(&ack)
        && tcb.features.timestamps.is_none_or(is_timely)
        && !tcb.features.has_extensions()
        && packet.options.high.is_none()
        && !tcb.receiver.has_blocks();
    is_predicted.then_some(Segment {
        seq: rcv.nxt,
        ack,
        packet,
        datagram,
    })
}

/// The fifth and seventh steps are all that is left.
#[inline]
fn on_predicted(tcb: &mut Tcb, segment: &Segment<'_>, shared: &mut Shared) -> Result<(), Rejected> {
    pass_to_sender(tcb, segment, shared);
    note_segment(tcb, segment, shared.clock.now);
    process_text(tcb, segment, shared)
}

#[inline(never)]
fn on_unpredicted(
    tcb: &mut Tcb,
    packet: &mut Packet<'_>,
    datagram: &Incoming<'_>,
    shared: &mut Shared,
) -> Result<(), Rejected> {
    if tcb.is_opening() {
        if tcb.state() == State::SynSent {
            return on_packet_in_syn_sent(tcb, packet, datagram, shared);
        }
        if opening::is_repeated_syn(tcb, packet) {
            opening::on_repeated_syn(tcb, packet, shared.clock.now);
            return Ok(());
        }
    }
    edo::apply(tcb.features.edo, packet, datagram.coalesced)?;
    let segment: Segment<'_> = decode(tcb, packet, datagram)
        .inspect_err(|_| challenge_unless_reset(&mut tcb.receiver, packet, shared))?;
    on_segment(tcb, &segment, shared)
}

/// The steps of §3.10.7.4. The third, on security compartments, is obsolete (Appendix A.1).
fn on_segment(tcb: &mut Tcb, segment: &Segment<'_>, shared: &mut Shared) -> Result<(), Rejected> {
    check_timestamp(&tcb.features, &mut tcb.receiver, segment, shared)?;
    check_sequence(&mut tcb.receiver, segment, shared)?;
    if segment.has(Flags::RST) {
        return check_reset(tcb, segment, shared);
    }
    check_syn(tcb, segment, shared)?;
    process_ack(tcb, segment, shared)?;
    if tcb.state() == State::Closed {
        return Ok(());
    }
    note_segment(tcb, segment, shared.clock.now);
    process_payload(tcb, segment, shared)
}

#[inline(never)]
fn on_packet_in_syn_sent(
    tcb: &mut Tcb,
    packet: &Packet<'_>,
    datagram: &Incoming<'_>,
    shared: &mut Shared,
) -> Result<(), Rejected> {
    match opening::on_answer_to_syn(tcb, packet, datagram, shared)? {
        Answer::Reset => on_reset(tcb, packet, shared),
        Answer::SimultaneousOpen => {}
        Answer::SynAck(segment) => process_payload(tcb, &segment, shared)?,
    }
    Ok(())
}

/// Turns the packet's numbers into positions.
#[inline]
fn decode<'a>(
    tcb: &Tcb,
    packet: &'a Packet<'a>,
    datagram: &'a Incoming<'a>,
) -> Result<Segment<'a>, Rejected> {
    let (rcv, snd) = (tcb.receiver.sequence(), tcb.sender.sequence());
    let (seq, ack): (Position, Position) = match seq64::apply(tcb.features.seq64, packet)? {
        Some(Numbers { seq, ack }) => (rcv.isn.exact(seq), snd.isn.exact(ack)),
        None => (
            rcv.isn.nearest(packet.seq, rcv.nxt),
            snd.isn.nearest(packet.ack, snd.una),
        ),
    };
    Ok(Segment {
        seq,
        ack,
        packet,
        datagram,
    })
}

/// PAWS (RFC 7323 §5.3). A reset is exempt: its sender may have forgotten our timestamps.
fn check_timestamp(
    features: &Features,
    receiver: &mut Receiver,
    segment: &Segment<'_>,
    shared: &mut Shared,
) -> Result<(), Rejected> {
    let Some(timestamps) = features.timestamps.filter(|_| !segment.has(Flags::RST)) else {
        return Ok(());
    };
    match segment.packet.options.timestamp {
        // A peer that has restarted must still get its challenge.
        None if segment.has(Flags::SYN) => Ok(()),
        None => Err(Rejected::MissingTimestamp),
        Some(theirs) if timestamps.is_old(theirs.value, shared.clock.now) => {
            answer_unacceptable(receiver, segment, shared);
            Err(Rejected::OldTimestamp)
        }
        Some(_) => Ok(()),
    }
}

/// First step.
fn check_sequence(
    receiver: &mut Receiver,
    segment: &Segment<'_>,
    shared: &mut Shared,
) -> Result<(), Rejected> {
    if receiver.sequence().accepts(segment.seq, segment.length()) {
        return Ok(());
    }
    answer_unacceptable(receiver, segment, shared);
    Err(Rejected::OutOfWindow)
}

/// Second step. Only a reset at exactly RCV.NXT is believed (RFC 5961 §3.2).
fn check_reset(tcb: &mut Tcb, segment: &Segment<'_>, shared: &mut Shared) -> Result<(), Rejected> {
    let rcv = tcb.receiver.sequence();
    if segment.seq == rcv.nxt {
        on_reset(tcb, segment.packet, shared);
        return Ok(());
    }
    if (rcv.nxt..rcv.edge).contains(&segment.seq) {
        challenge(&mut tcb.receiver, shared);
    }
    Err(Rejected::InexactReset)
}

#[inline(never)]
fn on_reset(tcb: &mut Tcb, packet: &Packet<'_>, shared: &mut Shared) {
    shared.counters.count(Counter::ResetReceived);
    // SHLD-2: a reset may say why it was sent.
    if !packet.data.is_empty() {
        let peer = tcb.tuple.remote_socket();
        log::debug!("reset by {peer}: {}", packet.data.escape_ascii());
    }
    let error: Error = match tcb.state() {
        State::SynSent | State::SynReceived if !tcb.machine.allows_data() => {
            Error::ConnectionRefused
        }
        _ => Error::ConnectionReset,
    };
    tcb.end(Some(error), shared);
}

/// Fourth step. If the peer has restarted, the challenge draws its reset (RFC 5961 §4.2).
fn check_syn(tcb: &mut Tcb, segment: &Segment<'_>, shared: &mut Shared) -> Result<(), Rejected> {
    let completes_simultaneous_open = || tcb.is_opening() && segment.seq == Position::SYN;
    if !segment.has(Flags::SYN) || completes_simultaneous_open() {
        return Ok(());
    }
    match tcb.owner {
        Owner::Listener(_) if segment.seq >= tcb.receiver.sequence().nxt => tcb.end(None, shared),
        _ => challenge(&mut tcb.receiver, shared),
    }
    Err(Rejected::UnexpectedSyn)
}

/// Fifth step.
fn process_ack(tcb: &mut Tcb, segment: &Segment<'_>, shared: &mut Shared) -> Result<(), Rejected> {
    if !segment.has(Flags::ACK) {
        return Err(Rejected::UnacceptableAck);
    }
    if tcb.is_opening() {
        opening::process_ack(tcb, segment, shared)?;
        // An ACK of our SYN alone says nothing of Fast Open's data, and is no dupack.
        if segment.ack == Position::FIRST {
            return Ok(());
        }
    }
    let now: Instant = shared.clock.now;
    tcb.sender.note_accepted_probe(segment.ack, now);
    // RFC 5961 §5.2: a blind attacker must guess this number as well.
    if !tcb.sender.sequence().accepts(segment.ack) {
        challenge(&mut tcb.receiver, shared);
        return Err(Rejected::UnacceptableAck);
    }
    pass_to_sender(tcb, segment, shared);
    if tcb.sender.is_fin_acknowledged() && tcb.machine.on_fin_acknowledged(now) {
        tcb.events.ready.writable = true;
        finish_if_over(tcb, shared);
    }
    Ok(())
}

#[inline(always)]
fn pass_to_sender(tcb: &mut Tcb, segment: &Segment<'_>, shared: &mut Shared) {
    // A request usually finds all our data acknowledged, and then only its window matters.
    let is_plain = segment.packet.options.sack.is_empty() && !segment.has(Flags::ECE);
    if is_plain && tcb.sender.take_window_if_at_rest(segment) {
        return;
    }
    let (snd, clock) = (tcb.sender.sequence(), shared.clock);
    let options: AckOptions<'_> = ack_options(&tcb.features, snd.isn, segment, clock.now);
    let (pool, counters) = (&shared.pool, &mut shared.counters);
    if segment.ack < snd.una {
        return tcb.sender.on_old_ack(options.blocks, clock, pool, counters);
    }
    let period = |moment: Instant| moment.as_micros() >> SHARING_PERIOD_BITS;
    let waiting_since: Instant = tcb.sender.idle_since();
    if tcb.sender.on_ack(segment, options, clock, pool, counters) {
        tcb.publish(Some(tcb.sender.path().mtu()), shared);
    } else if period(waiting_since) != period(tcb.sender.idle_since()) {
        tcb.publish(None, shared);
    }
}

/// Only what the handshake agreed to counts.
#[inline(always)]
fn ack_options<'a>(
    features: &Features,
    isn: Isn,
    segment: &Segment<'a>,
    now: Instant,
) -> AckOptions<'a> {
    let (options, seq64) = (&segment.packet.options, features.seq64 == Agreement::On);
    AckOptions {
        blocks: SackBlocks {
            narrow: if features.sack { options.sack } else { &[] },
            wide: if features.sack && seq64 {
                options.sack64
            } else {
                &[]
            },
            isn,
            ack: segment.ack,
            seq64,
        },
        is_marked: segment.has(Flags::ECE) && !segment.has(Flags::SYN) && features.ecn.is_active(),
        echo: features.echo_of(segment.packet, now),
    }
}

/// What any acceptable segment tells us, whatever it carries.
#[inline(always)]
fn note_segment(tcb: &mut Tcb, segment: &Segment<'_>, now: Instant) {
    tcb.keep_alive = KeepAliveTimer::new(now);
    if tcb.ip.on_datagram(segment.datagram) {
        tcb.update_option_bytes();
    }
    // RFC 7323 §4.3: echo the earliest segment that is not yet acknowledged.
    if let Some(timestamps) = &mut tcb.features.timestamps
        && let Some(theirs) = segment.packet.options.timestamp
        && segment.seq <= tcb.receiver.acks().last_sent
    {
        timestamps.remember(theirs.value, now);
    }
    if !segment.has(Flags::SYN)
        && (tcb.features.ecn).on_segment(segment.packet.flags, segment.datagram.ecn)
    {
        tcb.receiver.acknowledge_now();
    }
}

/// Steps six to eight: the urgent pointer, the text and the FIN.
#[inline]
fn process_payload(
    tcb: &mut Tcb,
    segment: &Segment<'_>,
    shared: &mut Shared,
) -> Result<(), Rejected> {
    if segment.seq < tcb.receiver.sequence().nxt {
        tcb.receiver.on_old_data(segment);
    }
    if !tcb.machine.is_receiving() {
        return Ok(());
    }
    let urgent_end: Position = segment.seq + segment.packet.urgent_pointer.into();
    if segment.has(Flags::URG) && tcb.receiver.on_urgent(urgent_end) {
        tcb.events.report(Report::Urgent);
    }
    let outcome: Result<(), Rejected> = process_text(tcb, segment, shared);
    if !tcb.is_over() && tcb.receiver.take_fin(segment) {
        (tcb.events.ready.readable, tcb.events.ready.hang_up) = (true, true);
        tcb.machine.on_fin(shared.clock.now);
        finish_if_over(tcb, shared);
    }
    outcome
}

#[inline(always)]
fn process_text(tcb: &mut Tcb, segment: &Segment<'_>, shared: &mut Shared) -> Result<(), Rejected> {
    let (nxt, length): (Position, u64) = (
        tcb.receiver.sequence().nxt,
        segment.packet.data.len() as u64,
    );
    if length == 0 || segment.data_start() + length <= nxt {
        return Ok(());
    }
    if tcb.owner == Owner::Orphan {
        // SHLD-3: nobody will read this, and the peer should know.
        tcb.abort(Error::ConnectionAborted, shared);
        return Ok(());
    }
    let silence: Span = tcb.sender.recovery().rtt.rto_min();
    let outcome: Result<(), Rejected> =
        (tcb.receiver).on_text(segment, &shared.pool, silence, shared.clock.now);
    tcb.events.ready.readable |= tcb.receiver.sequence().nxt > nxt;
    outcome
}

fn finish_if_over(tcb: &mut Tcb, shared: &mut Shared) {
    if tcb.is_over() {
        tcb.finish(shared);
    }
}

/// One with data or a FIN is probably a retransmission, whose sender needs every answer. The rest
/// are limited, so that two confused ends cannot loop.
#[cold]
fn answer_unacceptable(receiver: &mut Receiver, segment: &Segment<'_>, shared: &mut Shared) {
    if segment.length() == 0 || segment.has(Flags::SYN) || segment.has(Flags::RST) {
        challenge_unless_reset(receiver, segment.packet, shared);
    } else {
        receiver.on_old_data(segment);
    }
}

fn challenge_unless_reset(receiver: &mut Receiver, packet: &Packet<'_>, shared: &mut Shared) {
    if !packet.flags.has(Flags::RST) {
        challenge(receiver, shared);
    }
}

#[cold]
fn challenge(receiver: &mut Receiver, shared: &mut Shared) {
    if receiver.challenge(shared.clock.now) {
        shared.counters.count(Counter::ChallengeAck);
    }
}

/// §3.9.2.2. The error must quote a sequence number in flight (RFC 5927 §4.1).
pub(in crate::tcp) fn on_icmp(
    tcb: &mut Tcb,
    quoted_seq: u32,
    error: IcmpError,
    shared: &mut Shared,
) -> Result<(), Rejected> {
    let (snd, now) = (tcb.sender.sequence(), shared.clock.now);
    if !snd.sent().contains(&snd.isn.nearest(quoted_seq, snd.una)) {
        return Err(Rejected::BadIcmp);
    }
    match error {
        IcmpError::TooBig { mtu } => {
            if !tcb.sender.on_too_big(mtu, now) {
                return Err(Rejected::BadIcmp);
            }
            tcb.publish(Some(tcb.sender.path().mtu()), shared);
        }
        IcmpError::Refused if tcb.is_opening() => tcb.end(Some(Error::ConnectionRefused), shared),
        // The rest are soft: routes come and go (MUST-56), and ICMP is easy to forge (RFC 5927 §5.2).
        _ => {
            tcb.ip.on_soft_error();
            tcb.report_soft_error(Report::Icmp(error));
        }
    }
    Ok(())
}
