//! A connection's turn to send: chooses each segment, puts it together and hands it to IP.

use super::syn;
use super::tcb::Tcb;
use crate::buffer::Chunk;
use crate::tcp::counters::Counter;
use crate::tcp::position::Position;
use crate::tcp::sender::{Kind, Limits, Transmission};
use crate::tcp::shared::Shared;
use crate::tcp::status::State;
use crate::tcp::wire::{Flags, Header, HeaderBuffer};
use crate::time::Instant;
use crate::transport::{Ecn, LinkProperties, Network, Outgoing};
use alloc::vec::Vec;
use core::ops::Range;

/// The frames that a connection may send before others get their turn.
const FRAMES_PER_TURN: usize = 16;

/// The place where segments are put together, one at a time.
pub(in crate::tcp) struct SegmentBuffer {
    pub header: HeaderBuffer,
    payload: Vec<Chunk>,
}

impl SegmentBuffer {
    pub fn new() -> Self {
        Self {
            header: HeaderBuffer::new(),
            payload: Vec::new(),
        }
    }
}

/// Sends what is due. Returns false if the connection needs another turn.
pub(in crate::tcp) fn send_due(
    tcb: &mut Tcb,
    network: &mut impl Network,
    buffer: &mut SegmentBuffer,
    shared: &mut Shared,
) -> bool {
    if tcb.is_over() {
        return true;
    }
    let link: LinkProperties = shared.link(tcb.tuple.remote);
    begin_turn(tcb, link.mtu, shared);
    let mut is_finished = false;
    for _ in 0..FRAMES_PER_TURN {
        is_finished = !has_output(tcb);
        if is_finished || !network.has_room() {
            break;
        }
        let Some(transmission) = next_segment(tcb, link, shared) else {
            is_finished = true;
            break;
        };
        transmit(tcb, transmission, network, buffer, shared);
    }
    if (tcb.sender).take_writable(&tcb.options, shared.pool.usage()) {
        tcb.events.ready.writable = true;
    }
    is_finished
}

#[inline]
fn begin_turn(tcb: &mut Tcb, link_mtu: u16, shared: &Shared) {
    let now: Instant = shared.clock.now;
    tcb.machine.on_poll(now);
    tcb.sender.on_poll(link_mtu, now);
    if tcb.machine.is_receiving() {
        let recovery = tcb.sender.recovery();
        (tcb.receiver).update_window(
            recovery.mss(),
            recovery.rtt.srtt(),
            shared.pool.usage(),
            now,
        );
    }
}

/// A quick test of whether there may be anything to send.
#[inline]
fn has_output(tcb: &Tcb) -> bool {
    tcb.sender.has_data()
        || tcb.receiver.acks().is_owed()
        || tcb.sender.has_probe()
        || (tcb.machine.handshake()).is_some_and(|handshake| handshake.is_syn_due())
}

/// The most pressing segment.
#[inline]
fn next_segment(tcb: &mut Tcb, link: LinkProperties, shared: &mut Shared) -> Option<Transmission> {
    if (tcb.machine.handshake_mut()).is_some_and(|handshake| handshake.take_due_syn()) {
        return Some(Kind::Syn.of(Position::SYN..Position::FIRST));
    }
    let is_ack_owed: bool = tcb.receiver.acks().is_owed();
    // An ACK with SACK blocks goes alone: beside data there may be no room for them.
    if !(is_ack_owed && tcb.receiver.has_blocks()) {
        if tcb.sender.has_probe()
            && let Some(probe) = tcb.sender.next_probe(&mut shared.counters)
        {
            return Some(probe);
        }
        if tcb.sender.has_data()
            && (tcb.machine.allows_data() || tcb.state() == State::FinWait1)
            && let Some(data) = tcb.sender.next_data(limits(tcb, link), shared.clock.now)
        {
            return Some(data);
        }
    }
    let seq: Position = tcb.sender.acceptable_seq();
    is_ack_owed.then(|| Kind::Bare.of(seq..seq))
}

#[inline]
fn limits(tcb: &Tcb, link: LinkProperties) -> Limits {
    Limits {
        no_delay: tcb.options.no_delay,
        // A device would copy CWR or an extension's option to every segment.
        may_segment: link.segmentation
            && !(tcb.sender.recovery().owes_cwr() && tcb.features.ecn.is_active())
            && !tcb.features.has_extensions()
            && tcb.route().is_none(),
        link_mtu: link.mtu,
    }
}

fn transmit(
    tcb: &mut Tcb,
    mut transmission: Transmission,
    network: &mut impl Network,
    buffer: &mut SegmentBuffer,
    shared: &mut Shared,
) {
    let (mut header, length) = compose(tcb, &mut transmission, &mut buffer.payload, shared);
    let ecn: Ecn = apply_ecn(tcb, &transmission, length, &mut header);
    let mss: u64 = tcb.sender.recovery().mss();
    let is_burst = length > mss && transmission.kind == Kind::Data;
    let spare: usize = mss.saturating_sub(length) as usize;
    let blocks: Vec<Range<u64>> = match tcb.receiver.has_blocks() {
        true => tcb.receiver.take_blocks(header.sack_capacity(spare)),
        false => Vec::new(),
    };
    network.send(&Outgoing {
        source: tcb.tuple.local,
        destination: tcb.tuple.remote,
        ttl: tcb.options.ttl,
        dscp: tcb.options.dscp,
        ecn,
        route: tcb.route(),
        header: (buffer.header).write(&tcb.tuple, &header, (&blocks, spare), length as usize),
        payload: &buffer.payload,
        payload_length: length as usize,
        segment_size: is_burst.then_some(mss as u16),
    });
    buffer.payload.clear();
    shared.counters[Counter::SegmentSent] += if is_burst { length.div_ceil(mss) } else { 1 };
    tcb.receiver.on_ack_sent(length > 0);
    (tcb.sender).on_sent(transmission, shared.clock.now, &mut shared.counters);
}

/// The header and the length of the data, which is left in `payload`.
#[inline(always)]
fn compose(
    tcb: &mut Tcb,
    transmission: &mut Transmission,
    payload: &mut Vec<Chunk>,
    shared: &mut Shared,
) -> (Header, u64) {
    let now: Instant = shared.clock.now;
    if transmission.kind == Kind::Syn {
        return syn::compose(tcb, payload, shared);
    }
    let mut header: Header = tcb.header(transmission.range.start, shared.pool.usage(), now);
    if transmission.kind == Kind::Bare {
        return (header, 0);
    }
    let (length, flags): (u64, Flags) = tcb.sender.gather(&mut transmission.range, payload);
    header.flags |= flags;
    (header, length)
}

/// RFC 3168 §6.1.5, §6.1.6: only new data may be marked, or announce a reduction.
#[inline]
fn apply_ecn(tcb: &mut Tcb, transmission: &Transmission, length: u64, header: &mut Header) -> Ecn {
    let is_capable = tcb.features.ecn.is_active()
        && length > 0
        && transmission.range.start == tcb.sender.sequence().nxt
        && transmission.kind != Kind::WindowProbe;
    if !is_capable {
        return Ecn::NotCapable;
    }
    header.flags |= Flags::CWR.when(tcb.sender.take_cwr());
    Ecn::Capable0
}
