//! What the sender does about silence: the retransmission timer (RFC 6298 §5), and the probe and
//! reordering timers that run ahead of it (RFC 8985 §8).

use super::Recovery;
use super::episode::Cause;
use super::probe::LossProbe;
use crate::tcp::host::Host;
use crate::tcp::position::Position;
use crate::tcp::ranges::Extent;
use crate::time::{Instant, Span};

/// What an expired timer asks of the connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::tcp) enum Expiry {
    /// Nothing beyond sending what is now marked lost.
    Handled,
    SendProbe,
    /// The retransmission timeout, which also times SYNs and window probes.
    Timeout,
}

pub(super) struct Timer {
    timeout_at: Instant,
    early: Early,
}

/// The probe and reordering timers never run together.
#[derive(Clone, Copy)]
enum Early {
    Off,
    Probe(Instant),
    Reordering(Instant),
}

impl Timer {
    pub const STOPPED: Self = Self {
        timeout_at: Instant::NEVER,
        early: Early::Off,
    };

    pub fn expect_reordering(&mut self, until: Option<Instant>) {
        self.early = match (until, self.early) {
            (Some(until), _) => Early::Reordering(until),
            (None, Early::Reordering(_)) => Early::Off,
            (None, other) => other,
        };
    }

    pub fn awaits_reordering(&self) -> bool {
        matches!(self.early, Early::Reordering(_))
    }

    pub fn cancel_probe(&mut self) {
        if let Early::Probe(_) = self.early {
            self.early = Early::Off;
        }
    }
}

impl Recovery {
    pub fn deadline(&self) -> Instant {
        match self.timer.early {
            Early::Off => self.timer.timeout_at,
            Early::Probe(at) | Early::Reordering(at) => at.min(self.timer.timeout_at),
        }
    }

    /// §5.1.
    #[inline]
    pub fn start_timeout(&mut self, host: &Host) {
        if self.timer.timeout_at == Instant::NEVER {
            self.restart_timeout(host);
        }
    }

    #[inline]
    pub fn restart_timeout(&mut self, host: &Host) {
        self.timer.timeout_at = host.now.after(self.rtt.rto(host.rto_min));
    }

    /// §5.2, §5.3: the timers start afresh, or stop if nothing is outstanding.
    #[inline]
    pub fn on_progress(&mut self, host: &Host) {
        if self.scoreboard.is_empty() {
            self.timer = Timer::STOPPED;
        } else {
            self.restart_timeout(host);
            self.schedule_probe(host);
        }
    }

    /// RFC 8985 §7.2.
    #[inline]
    pub(super) fn schedule_probe(&mut self, host: &Host) {
        self.timer.cancel_probe();
        let is_needless = self.is_recovering()
            || self.scoreboard.sacked_bytes() > 0
            || self.timer.awaits_reordering();
        if is_needless || !self.uses_rack(host) {
            return;
        }
        let Extent { start, end } = self.scoreboard.outstanding();
        let timeout: Span = LossProbe::timeout(self.rtt.srtt(), end - start <= self.mss());
        self.timer.early = Early::Probe(host.now.after(timeout).min(self.timer.timeout_at));
    }

    /// Called once the deadline has passed. `excused` is as in [`Feedback`](super::Feedback).
    pub fn on_deadline(&mut self, excused: Option<Extent>, host: &mut Host) -> Expiry {
        match core::mem::replace(&mut self.timer.early, Early::Off) {
            Early::Probe(_) => self.on_probe_timer(host),
            Early::Reordering(at) if at <= self.timer.timeout_at => {
                if self.detect_loss(false, 0, &excused, host) && self.cause() == Some(Cause::Loss) {
                    self.apply_prr(0, false);
                }
                Expiry::Handled
            }
            _ => Expiry::Timeout,
        }
    }

    /// RFC 8985 §7.3.
    fn on_probe_timer(&mut self, host: &mut Host) -> Expiry {
        if self.probe.on_silence(self.scoreboard.outstanding().start) {
            self.on_probe_repair(host);
        }
        if self.scoreboard.sacked_bytes() > 0 || !self.probe.may_send() {
            return Expiry::Handled;
        }
        self.restart_timeout(host);
        Expiry::SendProbe
    }

    pub fn on_probe_sent(&mut self, end: Position, is_retransmission: bool) {
        self.probe.on_sent(end, is_retransmission);
        self.timer.cancel_probe();
    }

    /// §5.4 to §5.6, for data.
    pub fn on_data_timeout(&mut self, host: &Host) {
        self.on_timeout(host);
        self.duplicates = 0;
        if self.scoreboard.forget_if_reneged() || !self.uses_rack(host) {
            self.scoreboard.mark_all();
        } else {
            self.scoreboard.mark_first(self.mss());
            let window: Span = self.reordering_window();
            self.rack.on_timeout(&mut self.scoreboard, window, host.now);
        }
        self.back_off(host);
    }

    pub fn back_off(&mut self, host: &Host) {
        self.rtt.back_off();
        self.restart_timeout(host);
    }
}
