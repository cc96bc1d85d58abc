//! Explicit congestion notification: the signalling (RFC 3168 §6.1). `recovery` does the reacting.

use super::wire::Flags;
use crate::transport::Ecn;

#[derive(Clone, Copy, Default)]
pub(super) struct EcnState {
    /// Both ends take part, or, before the peer's SYN, we have offered to.
    enabled: bool,
    /// We have sent a SYN that did not ask for ECN, so our data must not use it (§6.1.1).
    withdrawn: bool,
    /// A mark has arrived, and the peer has not yet said that it slowed down.
    echoing: bool,
}

impl EcnState {
    pub fn new(enabled: bool) -> Self {
        Self {
            enabled,
            ..Self::default()
        }
    }

    /// Whether a SYN or SYN-ACK with these flags asks for ECN.
    pub fn is_setup(flags: Flags) -> bool {
        flags.has(Flags::ECE) && flags.has(Flags::CWR) != flags.has(Flags::ACK)
    }

    pub fn on_peer_syn(&mut self, is_setup: bool) {
        self.enabled &= is_setup;
    }

    /// Some firewalls drop a SYN that asks for ECN, so the next one does not (§6.1.1.1).
    pub fn on_syn_lost(&mut self) {
        self.withdrawn = true;
    }

    /// The ECN flags of our SYN, or of our SYN-ACK.
    pub fn syn_flags(self, acknowledges: bool) -> Flags {
        (Flags::ECE | Flags::CWR.when(!acknowledges)).when(self.is_active())
    }

    /// Whether our new data is sent as ECN-capable.
    pub fn is_active(self) -> bool {
        self.enabled && !self.withdrawn
    }

    /// §6.1.3. Returns whether the sender should hear from us without delay.
    pub fn on_segment(&mut self, flags: Flags, field: Ecn) -> bool {
        if !self.enabled {
            return false;
        }
        let reduced: bool = flags.has(Flags::CWR);
        let marked = field == Ecn::CongestionExperienced;
        let has_changed = reduced || (marked && !self.echoing);
        self.echoing = marked || (self.echoing && !reduced);
        has_changed
    }

    /// The flag that our acknowledgments carry.
    pub fn echo_flag(self) -> Flags {
        Flags::ECE.when(self.echoing)
    }
}
