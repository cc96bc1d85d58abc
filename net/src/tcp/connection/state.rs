//! The state machine (RFC 9293 §3.3.2, Figure 5). Each state holds the data that only it needs.

use super::handshake::Handshake;
use crate::Error;
use crate::tcp::status::State;
use crate::time::Instant;

pub(super) struct StateMachine(Phase);

#[derive(Clone, Copy)]
enum Phase {
    Established,
    FinWait1,
    /// The time is when its wait for a FIN began. `NEVER` stands for the next poll.
    FinWait2(Instant),
    CloseWait,
    Closing,
    LastAck,
    SynSent(Handshake),
    SynReceived(Handshake),
    /// FIN-WAIT-1, entered before our SYN was acknowledged.
    EarlyFinWait1(Handshake),
    TimeWait(Instant),
    /// With the error that ended the connection, if one did.
    Closed(Option<Error>),
}

impl StateMachine {
    pub fn new() -> Self {
        Self(Phase::SynSent(Handshake::NEW))
    }

    #[inline]
    pub fn state(&self) -> State {
        match self.0 {
            Phase::SynSent(_) => State::SynSent,
            Phase::SynReceived(_) => State::SynReceived,
            Phase::Established => State::Established,
            Phase::FinWait1 | Phase::EarlyFinWait1(_) => State::FinWait1,
            Phase::FinWait2(_) => State::FinWait2,
            Phase::CloseWait => State::CloseWait,
            Phase::Closing => State::Closing,
            Phase::LastAck => State::LastAck,
            Phase::TimeWait(_) => State::TimeWait,
            Phase::Closed(_) => State::Closed,
        }
    }

    #[inline]
    pub fn is_established(&self) -> bool {
        matches!(self.0, Phase::Established)
    }

    /// Present while our SYN waits for its acknowledgment.
    #[inline]
    pub fn handshake(&self) -> Option<&Handshake> {
        match &self.0 {
            Phase::SynSent(handshake)
            | Phase::SynReceived(handshake)
            | Phase::EarlyFinWait1(handshake) => Some(handshake),
            _ => None,
        }
    }

    #[inline]
    pub fn handshake_mut(&mut self) -> Option<&mut Handshake> {
        match &mut self.0 {
            Phase::SynSent(handshake)
            | Phase::SynReceived(handshake)
            | Phase::EarlyFinWait1(handshake) => Some(handshake),
            _ => None,
        }
    }

    /// Whether the user may read, and its data may be sent.
    #[inline]
    pub fn allows_data(&self) -> bool {
        self.handshake().is_none_or(Handshake::allows_data)
    }

    /// Whether the handshake is over, and the peer may still send new data.
    #[inline]
    pub fn is_receiving(&self) -> bool {
        matches!(
            self.0,
            Phase::Established | Phase::FinWait1 | Phase::FinWait2(_)
        )
    }

    /// Whether there is nothing left to do but hand over the unread data.
    #[inline]
    pub fn is_over(&self) -> bool {
        matches!(self.0, Phase::TimeWait(_) | Phase::Closed(_))
    }

    pub fn error(&self) -> Option<Error> {
        match self.0 {
            Phase::Closed(error) => error,
            _ => None,
        }
    }

    /// When the wait in FIN-WAIT-2 or TIME-WAIT began.
    #[inline]
    pub fn waiting_since(&self) -> Option<Instant> {
        match self.0 {
            Phase::FinWait2(since) | Phase::TimeWait(since) => Some(since),
            _ => None,
        }
    }

    /// Starts that wait afresh.
    pub fn restart_wait(&mut self, now: Instant) {
        if let Phase::FinWait2(since) | Phase::TimeWait(since) = &mut self.0 {
            *since = now;
        }
    }

    /// Starts the wait that a user's call, which does not know the time, has asked for.
    #[inline]
    pub fn on_poll(&mut self, now: Instant) {
        if let Phase::FinWait2(since) = &mut self.0 {
            *since = now.min(*since);
        }
    }

    pub fn on_syn(&mut self) {
        if let Phase::SynSent(handshake) = self.0 {
            self.0 = Phase::SynReceived(handshake);
        }
    }

    pub fn on_syn_acknowledged(&mut self, is_closed: bool) {
        self.0 = if is_closed {
            Phase::FinWait1
        } else {
            Phase::Established
        };
    }

    /// The user's CLOSE (§3.10.4). Returns false if our direction was closed already.
    pub fn on_close(&mut self, has_data: bool) -> bool {
        self.0 = match self.0 {
            // Data must wait for the handshake, and so must the FIN behind it.
            Phase::SynReceived(_) if has_data => self.0,
            Phase::SynReceived(handshake) => Phase::EarlyFinWait1(handshake),
            Phase::Established => Phase::FinWait1,
            Phase::CloseWait => Phase::LastAck,
            _ => return false,
        };
        true
    }

    pub fn on_fin(&mut self, now: Instant) {
        self.0 = match self.0 {
            Phase::Established => Phase::CloseWait,
            Phase::FinWait1 => Phase::Closing,
            _ => Phase::TimeWait(now),
        };
    }

    /// Returns false if that was known already.
    pub fn on_fin_acknowledged(&mut self, now: Instant) -> bool {
        self.0 = match self.0 {
            Phase::FinWait1 => Phase::FinWait2(now),
            Phase::Closing => Phase::TimeWait(now),
            Phase::LastAck => Phase::Closed(None),
            _ => return false,
        };
        true
    }

    /// Enters CLOSED from any state. The first error stands.
    pub fn end(&mut self, error: Option<Error>) {
        self.0 = Phase::Closed(self.error().or(error));
    }
}
