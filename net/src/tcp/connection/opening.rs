//! Opening a connection (RFC 9293 §3.5, §3.10.7.2, §3.10.7.3).

use super::handshake::{FastOpen, Handshake};
use super::tcb::{Owner, Tcb};
use crate::Error;
use crate::tcp::config::Extension;
use crate::tcp::congestion::{Controller, Signal};
use crate::tcp::counters::{Counter, Rejected};
use crate::tcp::ecn::EcnState;
use crate::tcp::extension::seq64::Numbers;
use crate::tcp::extension::{Agreement, edo, seq64};
use crate::tcp::fast_open::{ServerCookie, SynPlan};
use crate::tcp::features::SynParameters;
use crate::tcp::path_mtu::Family;
use crate::tcp::peers::PeerMetrics;
use crate::tcp::position::{Isn, Position};
use crate::tcp::replies::Reply;
use crate::tcp::segment::Segment;
use crate::tcp::shared::Shared;
use crate::tcp::status::{Report, State};
use crate::tcp::wire::{Cookie, Flags, Packet};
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

/// The user's active OPEN.
pub(in crate::tcp) fn connect(tcb: &mut Tcb, shared: &mut Shared) {
    let plan: SynPlan = shared.cookies.plan(tcb.tuple.remote, shared.clock.now);
    if may_use_fast_open(tcb) && !matches!(plan, SynPlan::Plain) {
        set_fast_open(tcb, FastOpen::Client);
        tcb.features.fast_open = matches!(plan, SynPlan::SendData(..));
    }
    open(tcb, shared);
}

/// The extensions are not settled until the third segment, and leave no room for a cookie.
pub(in crate::tcp) fn may_use_fast_open(tcb: &Tcb) -> bool {
    tcb.options.fast_open && !tcb.features.has_extensions() && tcb.route().is_none()
}

fn set_fast_open(tcb: &mut Tcb, role: FastOpen) {
    if let Some(handshake) = tcb.machine.handshake_mut() {
        handshake.fast_open = role;
    }
}

/// RFC 7413 §4.2.2: answers a SYN that has the option, with a `cookie` if the client needs one.
/// If it is `accepted`, the user may read the SYN's data and reply.
pub(in crate::tcp) fn answer_fast_open(
    tcb: &mut Tcb,
    syn: &Packet<'_>,
    accepted: bool,
    cookie: Option<ServerCookie>,
    shared: &Shared,
) {
    set_fast_open(tcb, FastOpen::Server { accepted, cookie });
    if accepted {
        tcb.features.fast_open = true;
        start_congestion_control(tcb, shared);
        tcb.sender.open_window_early(syn.window);
    }
}

/// RFC 7413 §4.1.3: learns what the SYN-ACK says of the server and the path.
fn note_fast_open_answer(tcb: &mut Tcb, syn_ack: &Segment<'_>, shared: &mut Shared) {
    let (server, has_sent_data) = (tcb.tuple.remote, tcb.sender.sequence().tentative > 0);
    let has_cookie: bool =
        core::mem::replace(&mut tcb.features.fast_open, syn_ack.ack > Position::FIRST);
    shared.counters[Counter::FastOpenAcknowledged] += u64::from(tcb.features.fast_open);
    let was_resent: bool = tcb.machine.handshake().is_some_and(Handshake::is_ambiguous);
    match syn_ack.packet.options.fast_open.and_then(Cookie::new) {
        Some(cookie) => (shared.cookies).remember(server, cookie, tcb.sender.path().peer_mss()),
        None if tcb.features.fast_open => {}
        // Only the plain SYN got through, or the server ignores the option.
        None if was_resent || has_sent_data || !has_cookie => {
            shared.cookies.pause(server, shared.clock.now)
        }
        None => {}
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

pub(in crate::tcp) fn on_syn(
    tcb: &mut Tcb,
    syn: &Packet<'_>,
    datagram: &Incoming<'_>,
    now: Instant,
) {
    let parameters = SynParameters::of(syn, tcb.sender.sequence().ack_of_syn());
    synchronize(tcb, &parameters, now);
    tcb.ip.on_datagram(datagram);
}

/// §3.10.7.2, third step: up to a segment of data is held until the handshake is complete.
pub(in crate::tcp) fn hold_syn_data(tcb: &mut Tcb, syn: &Packet<'_>, shared: &Shared) {
    if shared.pool.usage().admits_syn_data() {
        let link_mtu: u16 = shared.link(tcb.tuple.remote).mtu;
        let max: usize = Family::of(tcb.tuple.remote).mss(link_mtu).into();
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
    let snd = tcb.sender.sequence();
    let ack: Position = snd.isn.nearest(packet.ack, snd.una);
    if has_ack && !(Position::FIRST..=snd.sent().end).contains(&ack) {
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
        on_syn(tcb, packet, datagram, shared.clock.now);
        hold_syn_data(tcb, packet, shared);
        set_fast_open(tcb, FastOpen::Off);
        tcb.features.fast_open = false;
        resend_syn(tcb);
        return Ok(Answer::SimultaneousOpen);
    }
    on_syn(tcb, packet, datagram, shared.clock.now);
    let segment = Segment {
        seq: Position::SYN,
        ack,
        packet,
        datagram,
    };
    if (tcb.machine.handshake()).is_some_and(|ours| ours.fast_open == FastOpen::Client) {
        note_fast_open_answer(tcb, &segment, shared);
    }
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
    if segment.ack <= snd.una || segment.ack > snd.sent().end {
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
    // It follows any data that the SYN carried, or repeats it. A SYN-ACK's data starts at `FIRST`.
    let is_third: bool = [Position::FIRST, rcv.nxt].contains(&segment.data_start());
    if tcb.features.seq64.is_possible()
        && (!is_third || seq64::numbers(packet).is_some_and(is_from_another_wrap))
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
    let has_started: bool = tcb.machine.allows_data();
    let was_resent: bool = tcb.machine.handshake().is_some_and(Handshake::is_ambiguous);
    shared.counters.count(
        match has_started || matches!(tcb.owner, Owner::Listener(_)) {
            true => Counter::PassiveOpen,
            false => Counter::ActiveOpen,
        },
    );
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
    if !has_started {
        start_congestion_control(tcb, shared);
    } else if was_resent && segment.ack == Position::FIRST {
        // A client that lacks our SYN-ACK discards the data behind it.
        start_congestion_control(tcb, shared);
        tcb.sender.resend_all();
    }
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
        // An echo names a whole tick, but the moment of the first SYN is known exactly.
        first if is_ambiguous => first.max(tcb.features.echo_of(packet, shared.clock.now)?.0),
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
