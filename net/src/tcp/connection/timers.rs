//! A connection's timers (RFC 9293 §3.10.8). Each part of the TCB records the moments from which
//! their deadlines follow.

use super::opening;
use super::tcb::{Owner, Tcb};
use crate::Error;
use crate::tcp::config::Config;
use crate::tcp::counters::Counter;
use crate::tcp::shared::Shared;
use crate::tcp::status::{Report, State};
use crate::time::{Instant, Span};
use crate::transport::Network;
use core::time::Duration;

/// The silence after which a connection's empty lists are freed.
const TRIM_AFTER: Span = Span::seconds(1);

#[derive(Clone, Copy)]
enum Timer {
    /// R2, or the user timeout.
    GiveUp,
    /// The RTO and the timers that run ahead of it, or the persist timer at a zero window.
    Recovery,
    DelayedAck,
    /// Data is held back by the pacer, or for being small.
    Hold,
    KeepAlive,
    /// The end of an orphan's wait in FIN-WAIT-2, or of TIME-WAIT.
    Linger,
    Trim,
}

impl Timer {
    const ALL: [Self; 7] = [
        Self::GiveUp,
        Self::Recovery,
        Self::DelayedAck,
        Self::Hold,
        Self::KeepAlive,
        Self::Linger,
        Self::Trim,
    ];

    #[inline(always)]
    fn deadline(self, tcb: &Tcb, config: &Config) -> Instant {
        match self {
            Self::Linger => linger_deadline(tcb, config),
            _ if tcb.is_over() => Instant::NEVER,
            Self::GiveUp => give_up_deadline(tcb),
            Self::Recovery => tcb.sender.recovery().deadline(),
            Self::DelayedAck => tcb.receiver.acks().delayed_until,
            Self::Hold => tcb.sender.hold_deadline(),
            // MUST-26: only a connection with nothing to send needs probing.
            Self::KeepAlive => match &tcb.options.keep_alive {
                Some(settings) if has_nothing_to_send(tcb) => tcb.keep_alive.deadline(settings),
                _ => Instant::NEVER,
            },
            Self::Trim if is_trimmable(tcb) => tcb.keep_alive.quiet_since().after(TRIM_AFTER),
            Self::Trim => Instant::NEVER,
        }
    }
}

#[inline]
pub(in crate::tcp) fn next_deadline(tcb: &Tcb, config: &Config) -> Instant {
    if tcb.is_over() {
        return Timer::Linger.deadline(tcb, config);
    }
    // Spelt out, because this runs for every segment and a loop is not unrolled.
    let own: Instant = match has_nothing_to_send(tcb) {
        true => Timer::KeepAlive
            .deadline(tcb, config)
            .min(Timer::Trim.deadline(tcb, config)),
        false => Timer::GiveUp.deadline(tcb, config),
    };
    own.min(Timer::Recovery.deadline(tcb, config))
        .min(Timer::DelayedAck.deadline(tcb, config))
        .min(Timer::Hold.deadline(tcb, config))
        .min(Timer::Linger.deadline(tcb, config))
}

#[inline]
fn linger_deadline(tcb: &Tcb, config: &Config) -> Instant {
    match tcb.machine.waiting_since() {
        Some(since) if tcb.is_over() => since + config.segment_lifetime.saturating_mul(2),
        Some(since) if tcb.owner == Owner::Orphan => since + config.orphan_timeout,
        _ => Instant::NEVER,
    }
}

#[inline]
fn give_up_deadline(tcb: &Tcb) -> Instant {
    if has_nothing_to_send(tcb) {
        return Instant::NEVER;
    }
    let r2: Duration = match tcb.is_opening() {
        true => tcb.options.r2_syn,
        false => tcb.options.r2,
    };
    let unanswered: Instant = tcb.sender.unanswered_since() + r2;
    match (tcb.options.user_timeout, tcb.owner) {
        // A half-open connection has no user yet.
        (None, _) | (_, Owner::Listener(_)) => unanswered,
        (Some(timeout), _) => unanswered.min(tcb.sender.idle_since() + timeout),
    }
}

#[inline]
fn has_nothing_to_send(tcb: &Tcb) -> bool {
    tcb.sender.queued() == 0 && !tcb.is_opening()
}

#[inline]
fn is_trimmable(tcb: &Tcb) -> bool {
    has_nothing_to_send(tcb)
        && !tcb.holds_data()
        && (tcb.receiver.footprint() > 0 || tcb.sender.footprint() > 0)
}

/// Runs the timers that are due.
#[inline(never)]
pub(in crate::tcp) fn expire(tcb: &mut Tcb, network: &mut impl Network, shared: &mut Shared) {
    for timer in Timer::ALL {
        if timer.deadline(tcb, &shared.config) > shared.clock.now {
            continue;
        }
        match timer {
            Timer::Linger if tcb.state() == State::TimeWait => tcb.machine.end(None),
            Timer::GiveUp | Timer::Linger => give_up(tcb, shared),
            Timer::Recovery => on_recovery_timer(tcb, network, shared),
            Timer::DelayedAck => tcb.receiver.acknowledge_now(),
            Timer::Hold => tcb.sender.on_hold_timer(),
            Timer::KeepAlive => on_keep_alive_timer(tcb, shared),
            Timer::Trim => {
                tcb.sender.clear();
                tcb.receiver.trim();
            }
        }
    }
}

fn give_up(tcb: &mut Tcb, shared: &mut Shared) {
    shared.counters.count(Counter::GivenUp);
    let error: Error = match tcb.ip.seems_unreachable() {
        true => Error::Unreachable,
        false => Error::TimedOut,
    };
    // The source of a half-open connection may be forged, so it is sent nothing more.
    if tcb.is_opening() {
        tcb.end(Some(error), shared);
    } else {
        tcb.abort(error, shared);
    }
}

fn on_recovery_timer(tcb: &mut Tcb, network: &mut impl Network, shared: &mut Shared) {
    let Some(timeouts) = (tcb.sender).on_recovery_timer(shared.clock.now, &mut shared.counters)
    else {
        return;
    };
    shared.counters.count(Counter::Timeout);
    // §3.8.3: at R1, both IP and the user are told.
    if timeouts == tcb.options.r1 {
        network.suspect(tcb.tuple.remote);
        tcb.report_soft_error(Report::Stalled);
    }
    if tcb.is_opening() {
        opening::on_timeout(tcb);
    }
}

fn on_keep_alive_timer(tcb: &mut Tcb, shared: &mut Shared) {
    let settings = tcb.options.keep_alive.unwrap_or_default();
    if tcb.keep_alive.next_probe(&settings, shared.clock.now) {
        tcb.sender.request_keep_alive();
    } else {
        give_up(tcb, shared);
    }
}

/// The time that the machine spent paused is not the peer's fault, so waits start afresh.
pub(in crate::tcp) fn on_resume(tcb: &mut Tcb, now: Instant) {
    tcb.machine.restart_wait(now);
    tcb.sender.on_resume(now);
    tcb.receiver.restart_idle_time(now);
    tcb.keep_alive.on_resume(now);
    if let Some(handshake) = tcb.machine.handshake_mut() {
        handshake.on_resume();
    }
}
