//! Opening a connection (RFC 9293 §3.5, §3.10.7.2, §3.10.7.3).

use super::tcb::{Owner, Tcb};
use crate::Error;
use crate::tcp::config::Extension;
use crate::tcp::congestion::{Controller, Signal};
use crate::tcp::counters::{Counter, Rejected};
use crate::tcp::ecn::EcnState;
use crate::tcp::extension::seq64::Numbers;
use crate::tcp::extension::{Agreement, edo, seq64};
use crate::tcp::features::SynParameters;
use crate::tcp::path_mtu::Family;
use crate::tcp::peers::PeerMetrics;
use crate::tcp::position::{Isn, Position};
use crate::tcp::replies::Reply;
use crate::tcp::segment::Segment;
use crate::tcp::shared::Shared;
use crate::tcp::status::{Report, State};
use crate::tcp::wire::{Flags, Header, Packet, SynOptions};
use crate::time::{Instant, Span};
use crate::transport::Incoming;

const TWO_INITIAL_TIMEOUTS: Span = Span::seconds(1 + 2);

/// Sends our SYN, or our SYN-ACK, at the next poll.
pub(in crate::tcp) fn open(tcb: &mut Tcb, shared: &mut Shared) {
    if let Some(cached) = shared.peers.round_trip(tcb.tuple.remote, shared.clock.now) {
        tcb.sender.rtt_mut().inherit(cached);
    }
    if let Some(handshake) = tcb.machine.handshake_mut() {
        handshake.send_syn();
    }
}

/// Our SYN, or our SYN-ACK once the peer's SYN has come.
#[inline(never)]
pub(in crate::tcp) fn syn_header(tcb: &Tcb, link_mtu: u16, now: Instant) -> Header {
    let acknowledges = tcb.state() != State::SynSent;
    let (rcv, features) = (tcb.receiver.sequence(), &tcb.features);
    let window_scaling: bool = (tcb.machine.handshake()).is_some_and(|ours| ours.window_scaling);
    Header {
        seq: tcb.sender.sequence().isn.number(Position::SYN),
        ack: if acknowledges {
            rcv.isn.number(rcv.nxt)
        } else {
            0
        },
        flags: Flags::SYN | Flags::ACK.when(acknowledges) | features.ecn.syn_flags(acknowledges),
        window: tcb.receiver.syn_window(),
        urgent_pointer: 0,
        timestamp: features.timestamps.map(|timestamps| timestamps.option(now)),
        syn: Some(SynOptions {
            // MUST-67: what the link can receive, whatever the path can carry.
            mss: link_mtu.saturating_sub(Family::of(tcb.tuple.remote).headers),
            window_shift: window_scaling.then_some(rcv.shift),
            sack_permitted: features.sack,
            edo_supported: features.edo.is_possible(),
        }),
        edo: false,
        seq64: features.seq64.is_possible(),
    }
}

/// Takes in the peer's SYN, and enters SYN-RECEIVED.
#[inline(never)]
pub(in crate::tcp) fn synchronize(tcb: &mut Tcb, syn: &SynParameters, now: Instant) {
    tcb.machine.on_syn();
    tcb.features.on_peer_syn(syn, now);
    tcb.receiver.on_peer_syn(Isn(syn.seq), tcb.features.sack);
    (tcb.sender).on_peer_syn(syn.mss, syn.window_shift.unwrap_or(0));
    if syn.window_shift.is_none()
        && let Some(handshake) = tcb.machine.handshake_mut()
    {
        handshake.window_scaling = false;
        tcb.receiver.limit_window_shift(0);
    }
    limit_window_shifts(tcb);
}

fn limit_window_shifts(tcb: &mut Tcb) {
    let max: u8 = seq64::max_window_shift(tcb.features.seq64);
    tcb.sender.limit_window_shift(max);
    tcb.receiver.limit_window_shift(max);
}

fn on_syn(tcb: &mut Tcb, syn: &Packet<'_>, datagram: &Incoming<'_>, now: Instant) {
    let parameters = SynParameters::of(syn, tcb.sender.sequence().ack_of_syn());
    synchronize(tcb, &parameters, now);
    tcb.ip.on_datagram(datagram);
}

/// §3.10.7.2, third step. Data on the SYN is held until the handshake is complete.
pub(in crate::tcp) fn on_first_syn(
    tcb: &mut Tcb,
    syn: &Packet<'_>,
    datagram: &Incoming<'_>,
    shared: &Shared,
) {
    on_syn(tcb, syn, datagram, shared.clock.now);
    if shared.pool.usage().admits_syn_data() {
        let max: usize = Family::of(tcb.tuple.remote).default_mss.into();
        (tcb.receiver).on_syn_data(&syn.data[..syn.data.len().min(max)], &shared.pool);
    }
    if syn.flags.has(Flags::URG)
        && (tcb.receiver).on_urgent(Position::SYN + syn.urgent_pointer.into())
    {
        tcb.events.report(Report::Urgent);
    }
}

/// What a segment that arrives in SYN-SENT has done.
pub(super) enum Answer<'a> {
    Reset,
    SimultaneousOpen,
    /// The connection is open, and the segment's payload is yet to be processed.
    SynAck(Segment<'a>),
}

/// §3.10.7.3.
pub(super) fn on_answer_to_syn<'a>(
    tcb: &mut Tcb,
    packet: &'a Packet<'a>,
    datagram: &'a Incoming<'a>,
    shared: &mut Shared,
) -> Result<Answer<'a>, Rejected> {
    let has_ack: bool = packet.flags.has(Flags::ACK);
    if has_ack && packet.ack != tcb.ack_of_syn() {
        send_reset(tcb, packet, datagram, shared);
        return Err(Rejected::UnacceptableAck);
    }
    if packet.flags.has(Flags::RST) {
        return has_ack
            .then_some(Answer::Reset)
            .ok_or(Rejected::InexactReset);
    }
    if !packet.flags.has(Flags::SYN) {
        return Err(Rejected::OutOfWindow);
    }
    if !has_ack {
        // MUST-10.
        on_first_syn(tcb, packet, datagram, shared);
        resend_syn(tcb);
        return Ok(Answer::SimultaneousOpen);
    }
    on_syn(tcb, packet, datagram, shared.clock.now);
    let segment = Segment {
        seq: Position::SYN,
        ack: Position::FIRST,
        packet,
        datagram,
    };
    process_ack(tcb, &segment, shared)?;
    Ok(Answer::SynAck(segment))
}

/// Whether the peer has sent its SYN again, as it does when our answer was lost.
pub(super) fn is_repeated_syn(tcb: &Tcb, packet: &Packet<'_>) -> bool {
    packet.flags.has(Flags::SYN)
        && !packet.flags.has(Flags::ACK)
        && !packet.flags.has(Flags::RST)
        && packet.seq == tcb.receiver.sequence().isn.0
}

pub(super) fn on_repeated_syn(tcb: &mut Tcb, syn: &Packet<'_>, now: Instant) {
    tcb.features.ecn.on_peer_syn(EcnState::is_setup(syn.flags));
    if let (Some(timestamps), Some(theirs)) = (&mut tcb.features.timestamps, syn.options.timestamp)
        && !timestamps.is_old(theirs.value, now)
    {
        timestamps.remember(theirs.value, now);
    }
    resend_syn(tcb);
}

/// The retransmission timer has expired before our SYN was acknowledged.
pub(super) fn on_timeout(tcb: &mut Tcb) {
    if tcb.state() == State::SynSent {
        tcb.features.ecn.on_syn_lost();
    }
    resend_syn(tcb);
}

fn resend_syn(tcb: &mut Tcb) {
    if let Some(handshake) = tcb.machine.handshake_mut() {
        handshake.resend_syn();
    }
}

/// §3.10.7.4, fifth step, while our SYN is unacknowledged.
#[inline(never)]
pub(super) fn process_ack(
    tcb: &mut Tcb,
    segment: &Segment<'_>,
    shared: &mut Shared,
) -> Result<(), Rejected> {
    let snd = tcb.sender.sequence();
    if segment.ack <= snd.una || segment.ack > snd.nxt {
        send_reset(tcb, segment.packet, segment.datagram, shared);
        return Err(Rejected::UnacceptableAck);
    }
    settle_extensions(tcb, segment)?;
    if tcb.options.seq64 == Extension::Require && tcb.features.seq64 != Agreement::On {
        send_reset(tcb, segment.packet, segment.datagram, shared);
        tcb.end(Some(Error::ExtensionRefused), shared);
        return Err(Rejected::Seq64Mismatch);
    }
    if segment.has(Flags::SYN) {
        tcb.receiver.acknowledge_now();
    }
    establish(tcb, segment, shared);
    Ok(())
}

/// Only the true third segment may settle the width of the numbers (the 64-bit draft's §4).
fn settle_extensions(tcb: &mut Tcb, segment: &Segment<'_>) -> Result<(), Rejected> {
    let (packet, rcv) = (segment.packet, tcb.receiver.sequence());
    let seq64: bool = seq64::is_agreed_by(packet, tcb.sender.sequence().isn.number(segment.ack));
    let is_from_another_wrap =
        |numbers: Numbers| seq64 && numbers.seq != rcv.isn.number(segment.seq);
    if tcb.features.seq64.is_possible()
        && (segment.seq > rcv.nxt || seq64::numbers(packet).is_some_and(is_from_another_wrap))
    {
        return Err(Rejected::OutOfWindow);
    }
    tcb.features.edo.update(edo::is_agreed_by(packet), true);
    tcb.features.seq64.update(seq64, true);
    limit_window_shifts(tcb);
    Ok(())
}

fn establish(tcb: &mut Tcb, segment: &Segment<'_>, shared: &mut Shared) {
    let now: Instant = shared.clock.now;
    shared.counters.count(match tcb.owner {
        Owner::Listener(_) => Counter::PassiveOpen,
        Owner::User | Owner::Orphan => Counter::ActiveOpen,
    });
    let (rtt, peer_mss) = (
        measure(tcb, segment.packet, shared),
        tcb.sender.path().peer_mss(),
    );
    let cached: Option<PeerMetrics> = shared.peers.confirm(tcb.tuple.remote, peer_mss, rtt, now);
    if let Some(mtu) = cached.and_then(|cached| cached.path_mtu)
        && mtu < tcb.sender.path().mtu()
    {
        tcb.sender.update_path(|path| path.lower(mtu, now));
    }
    start_congestion_control(tcb, shared);
    (tcb.sender.rtt_mut()).end_handshake(cached.map(|cached| cached.round_trip), rtt);
    tcb.machine.on_syn_acknowledged(tcb.sender.is_closed());
    (tcb.sender).on_syn_acknowledged(segment, &tcb.features, shared.config.rack, now);
    tcb.receiver.restart_idle_time(now);
    tcb.events.ready.writable = true;
    tcb.events.ready.readable |= tcb.receiver.is_readable();
}

/// The handshake's round trip, by Karn's rule.
fn measure(tcb: &Tcb, packet: &Packet<'_>, shared: &Shared) -> Option<Span> {
    let is_ambiguous: bool = tcb.machine.handshake()?.is_ambiguous();
    shared.clock.elapsed(match tcb.sender.unanswered_since() {
        Instant::NEVER => return None,
        _ if is_ambiguous => tcb.features.echo_of(packet, shared.clock.now)?.0,
        sent_at => sent_at,
    })
}

/// Sizes the first window.
fn start_congestion_control(tcb: &mut Tcb, shared: &Shared) {
    tcb.update_option_bytes();
    let mss: u64 = tcb.sender.path().effective_mss();
    let seed: u32 = tcb.sender.sequence().isn.0;
    let mut controller = Controller::new(tcb.options.congestion, mss, seed, &shared.config);
    // RFC 6928 §2: more than one lost SYN is a sign of congestion. Timeouts that a cached round
    // trip has hastened may be spurious.
    let waited: Span = shared.clock.now.since(tcb.sender.unanswered_since());
    if tcb.sender.timeouts() > 1 && waited >= TWO_INITIAL_TIMEOUTS {
        controller.on_congestion(Signal::RepeatedTimeout, 0);
    }
    tcb.sender.set_controller(controller);
}

fn send_reset(tcb: &Tcb, packet: &Packet<'_>, datagram: &Incoming<'_>, shared: &mut Shared) {
    if let Some(reset) = Reply::reset(&tcb.tuple, packet, &tcb.options, datagram.return_route) {
        shared.reply(reset);
    }
}
