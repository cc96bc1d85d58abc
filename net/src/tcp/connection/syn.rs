//! Puts our SYN or SYN-ACK together.

use super::handshake::{FastOpen, Handshake};
use super::tcb::Tcb;
use crate::buffer::Chunk;
use crate::tcp::counters::Counter;
use crate::tcp::fast_open::SynPlan;
use crate::tcp::path_mtu::Family;
use crate::tcp::position::Position;
use crate::tcp::shared::Shared;
use crate::tcp::status::State;
use crate::tcp::wire::{Cookie, Flags, Header, SynOptions};
use crate::time::Instant;
use alloc::vec::Vec;

/// The most that a SYN's TCP options can take.
const MAX_OPTION_BYTES: u16 = 40;

/// The header of our SYN, or of our SYN-ACK once the peer's SYN has come.
#[inline(never)]
pub(in crate::tcp) fn header(tcb: &Tcb, link_mtu: u16, now: Instant) -> Header {
    let acknowledges = tcb.state() != State::SynSent;
    let (rcv, features) = (tcb.receiver.sequence(), &tcb.features);
    let handshake: Handshake = *tcb.machine.handshake().unwrap_or(&Handshake::NEW);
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
            mss: Family::of(tcb.tuple.remote).mss(link_mtu),
            window_shift: handshake.window_scaling.then_some(rcv.shift),
            sack_permitted: features.sack,
            edo_supported: features.edo.is_possible(),
            fast_open: match handshake.fast_open {
                // RFC 7413 §4.2.2: the option may be why the first was lost.
                FastOpen::Server { .. } if handshake.is_ambiguous() => None,
                FastOpen::Server { cookie, .. } => cookie.and_then(|bytes| Cookie::new(&bytes)),
                FastOpen::Off | FastOpen::Client => None,
            },
        }),
        edo: false,
        seq64: features.seq64.is_possible(),
    }
}

/// The header, and the length of the data that Fast Open has put into `payload`.
#[inline(never)]
pub(super) fn compose(
    tcb: &mut Tcb,
    payload: &mut Vec<Chunk>,
    shared: &mut Shared,
) -> (Header, u64) {
    let (server, now) = (tcb.tuple.remote, shared.clock.now);
    let link_mtu: u16 = shared.link(server).mtu;
    let mut header: Header = header(tcb, link_mtu, now);
    // RFC 7413 §4.2.2: a SYN that is sent again has neither the option nor the data.
    let is_first_try =
        |ours: &Handshake| ours.fast_open == FastOpen::Client && !ours.is_ambiguous();
    let (Some(options), true) = (
        &mut header.syn,
        tcb.machine.handshake().is_some_and(is_first_try),
    ) else {
        return (header, 0);
    };
    let (cookie, max): (Option<Cookie>, u16) = match shared.cookies.plan(server, now) {
        SynPlan::Plain => (None, 0),
        SynPlan::RequestCookie => (Some(Cookie::REQUEST), 0),
        SynPlan::SendData(cookie, mss) => (Some(cookie), mss.min(options.mss)),
    };
    options.fast_open = cookie;
    let length: u64 = (tcb.sender).gather_for_syn(max.saturating_sub(MAX_OPTION_BYTES), payload);
    shared.counters[Counter::FastOpenSent] += u64::from(length > 0);
    (header, length)
}
