//! A connection's timers (RFC 9293 §3.10.8). Most deadlines follow from a few recorded moments.

use super::{Connection, Owner};
use crate::Error;
use crate::tcp::counters::Counter;
use crate::tcp::host::Host;
use crate::tcp::recovery::Expiry;
use crate::tcp::status::{Report, State};
use crate::tcp::stream::Inbox;
use crate::time::{Instant, Span};
use crate::transport::Network;
use core::time::Duration;

/// The silence after which a connection's empty lists are freed.
const TRIM_AFTER: Span = Span::seconds(1);

#[derive(Clone, Copy)]
enum Timer {
    /// R2, or the user timeout.
    GiveUp,
    /// Retransmission and its forerunners, or the next window probe.
    Recovery,
    DelayedAck,
    /// Data is held back by the pacer, or for being small.
    Output,
    KeepAlive,
    /// The end of an orphan's wait for a FIN, or of TIME-WAIT.
    Linger,
    Trim,
}

impl Timer {
    const ALL: [Self; 7] = [
        Self::GiveUp,
        Self::Recovery,
        Self::DelayedAck,
        Self::Output,
        Self::KeepAlive,
        Self::Linger,
        Self::Trim,
    ];
}

/// Why data that could be sent is waiting, and until when.
#[derive(Clone, Copy)]
pub(super) enum Hold {
    Nothing,
    Pacing(Instant),
    /// The override timeout of §3.8.6.2.1.
    Small(Instant),
}

pub(super) struct Clocks {
    /// Since when we have been sending without an answer.
    pub unanswered_since: Instant,
    /// When data last moved.
    pub progress_at: Instant,
    /// When the peer last spoke, or was last sent a keep-alive.
    quiet_since: Instant,
    pub hold: Hold,
    /// Retransmission timeouts in a row.
    pub timeouts: u8,
    keep_alives: u8,
    /// Our SYN went out more than once.
    pub is_syn_ambiguous: bool,
}

impl Clocks {
    pub fn new(now: Instant) -> Self {
        Self {
            unanswered_since: Instant::NEVER,
            progress_at: now,
            quiet_since: now,
            hold: Hold::Nothing,
            timeouts: 0,
            keep_alives: 0,
            is_syn_ambiguous: false,
        }
    }

    /// A user call does not know the time, so the wait that it starts is counted from the next poll.
    pub fn on_user_call(&mut self) {
        self.progress_at = Instant::NEVER;
    }

    pub fn on_poll(&mut self, now: Instant) {
        self.progress_at = self.progress_at.min(now);
    }

    pub fn on_heard(&mut self, now: Instant) {
        (self.quiet_since, self.keep_alives) = (now, 0);
    }

    pub fn on_answer(&mut self) {
        (self.unanswered_since, self.timeouts) = (Instant::NEVER, 0);
    }

    pub fn on_progress(&mut self, awaits_more: bool, now: Instant) {
        self.on_answer();
        self.progress_at = now;
        if awaits_more {
            self.await_answer(now);
        }
    }

    pub fn await_answer(&mut self, now: Instant) {
        self.unanswered_since = self.unanswered_since.min(now);
    }
}

impl Connection {
    /// When data last moved.
    pub fn progress_at(&self) -> Instant {
        self.clocks.progress_at
    }

    #[inline]
    pub fn deadline(&self, host: &Host) -> Instant {
        // Spelt out, because this runs for every segment and a loop is not unrolled.
        (self.deadline_of(Timer::GiveUp, host))
            .min(self.deadline_of(Timer::Recovery, host))
            .min(self.deadline_of(Timer::DelayedAck, host))
            .min(self.deadline_of(Timer::Output, host))
            .min(self.deadline_of(Timer::KeepAlive, host))
            .min(self.deadline_of(Timer::Linger, host))
            .min(self.deadline_of(Timer::Trim, host))
    }

    #[inline(always)]
    fn deadline_of(&self, timer: Timer, host: &Host) -> Instant {
        let Clocks {
            progress_at,
            quiet_since,
            ..
        } = self.clocks;
        match (timer, self.state) {
            (Timer::Linger, State::TimeWait) => {
                progress_at + host.config.segment_lifetime.saturating_mul(2)
            }
            (Timer::Linger, State::FinWait2) if self.owner == Owner::Nobody => {
                progress_at + host.config.orphan_timeout
            }
            (Timer::Linger, _) | (_, State::TimeWait | State::Closed) => Instant::NEVER,
            (Timer::GiveUp, _) => self.give_up_at(),
            (Timer::Recovery, _) => self.recovery.deadline(),
            (Timer::DelayedAck, _) => self.acks.delayed_until,
            (Timer::Output, _) => match self.clocks.hold {
                Hold::Nothing => Instant::NEVER,
                Hold::Pacing(until) | Hold::Small(until) => until,
            },
            (Timer::KeepAlive, _) => self.keep_alive_at(),
            (Timer::Trim, _) if self.is_trimmable() => quiet_since.after(TRIM_AFTER),
            (Timer::Trim, _) => Instant::NEVER,
        }
    }

    #[inline]
    fn give_up_at(&self) -> Instant {
        let r2: Duration = if self.is_opening() {
            self.options.r2_syn
        } else {
            self.options.r2
        };
        let unanswered: Instant = self.clocks.unanswered_since + r2;
        match self.options.user_timeout {
            Some(timeout) if self.queued() > 0 || self.is_opening() => {
                unanswered.min(self.clocks.progress_at + timeout)
            }
            _ => unanswered,
        }
    }

    /// MUST-26: only a connection with nothing to send needs probing.
    #[inline]
    fn keep_alive_at(&self) -> Instant {
        match self.options.keep_alive {
            Some(keep_alive) if self.queued() == 0 && !self.is_opening() => {
                let is_first = self.clocks.keep_alives == 0;
                self.clocks.quiet_since
                    + if is_first {
                        keep_alive.idle
                    } else {
                        keep_alive.interval
                    }
            }
            _ => Instant::NEVER,
        }
    }

    #[inline]
    fn is_trimmable(&self) -> bool {
        !self.holds_data() && self.queued() == 0 && !self.is_opening() && self.list_footprint() > 0
    }

    #[inline(never)]
    pub fn on_timers(&mut self, network: &mut impl Network, host: &mut Host) {
        for timer in Timer::ALL {
            if self.deadline_of(timer, host) > host.now {
                continue;
            }
            match timer {
                Timer::GiveUp => self.give_up(host),
                Timer::Recovery => self.on_recovery_timer(network, host),
                Timer::DelayedAck => self.acks.now(),
                Timer::Output => self.on_output_timer(),
                Timer::KeepAlive => self.on_keep_alive_timer(host),
                Timer::Linger if self.state == State::TimeWait => self.state = State::Closed,
                Timer::Linger => self.give_up(host),
                Timer::Trim => {
                    self.inbox = Inbox::default();
                    self.outbox.clear();
                    self.recovery.clear();
                }
            }
        }
    }

    fn on_output_timer(&mut self) {
        if let Hold::Small(_) = core::mem::replace(&mut self.clocks.hold, Hold::Nothing) {
            // MUST-60, MUST-61: no more is coming, so what waits counts as pushed.
            self.snd.push = self.outbox.end();
            self.due.small_segment = true;
        }
    }

    fn give_up(&mut self, host: &mut Host) {
        host.counters.count(Counter::GivenUp);
        let error: Error = if self.news.seems_unreachable {
            Error::Unreachable
        } else {
            Error::TimedOut
        };
        // The source of a half-open connection may be forged, so it is sent nothing more.
        if self.is_opening() {
            self.end(Some(error), host);
        } else {
            self.abort(error, host);
        }
    }

    fn on_recovery_timer(&mut self, network: &mut impl Network, host: &mut Host) {
        match self.recovery.on_deadline(self.path.probe(), host) {
            Expiry::Handled => {}
            Expiry::SendProbe => self.due.loss_probe = true,
            Expiry::Timeout => self.on_timeout(network, host),
        }
    }

    fn on_timeout(&mut self, network: &mut impl Network, host: &mut Host) {
        // A window probe that was answered is no retransmission.
        if self.clocks.unanswered_since != Instant::NEVER {
            self.count_timeout(network, host);
        }
        if self.is_opening() {
            if self.state == State::SynSent {
                self.features.ecn.on_syn_lost();
            }
            self.resend_syn();
            self.recovery.back_off(host);
        } else if self.snd.wnd == 0 && self.snd.una < self.outbox.end() {
            // §3.8.6.1. Whatever was sent beyond the closed window has been discarded.
            self.due.window_probe = true;
            self.recovery.resend_all();
            self.recovery.back_off(host);
        } else if self.snd.una < self.snd.nxt {
            self.due.loss_probe = false;
            self.suspect_black_hole(host);
            self.recovery.on_data_timeout(host);
        } else {
            self.recovery.on_progress(host);
        }
    }

    /// §3.8.3: at R1, both IP and the user hear of the trouble.
    fn count_timeout(&mut self, network: &mut impl Network, host: &mut Host) {
        host.counters.count(Counter::Timeout);
        self.clocks.timeouts = self.clocks.timeouts.saturating_add(1);
        if self.clocks.timeouts == self.options.r1 {
            network.suspect(self.tuple.remote);
            self.report_trouble(Report::Stalled);
        }
    }

    fn on_keep_alive_timer(&mut self, host: &mut Host) {
        if self
            .options
            .keep_alive
            .is_some_and(|keep_alive| self.clocks.keep_alives >= keep_alive.probes)
        {
            return self.give_up(host);
        }
        self.clocks.keep_alives += 1;
        self.clocks.quiet_since = host.now;
        self.due.keep_alive = true;
    }

    /// The time that the machine spent paused is not the peer's fault, so waits start afresh.
    pub fn on_resume(&mut self, host: &Host) {
        self.clocks.progress_at = host.now;
        self.clocks.quiet_since = host.now;
        if self.clocks.unanswered_since != Instant::NEVER {
            self.clocks.unanswered_since = host.now;
            self.clocks.is_syn_ambiguous = true;
        }
        if self.recovery.deadline() != Instant::NEVER {
            self.recovery.restart_timeout(host);
        }
    }
}
