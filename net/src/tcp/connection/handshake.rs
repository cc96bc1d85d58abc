//! What a connection keeps only until its SYN is acknowledged.

use crate::tcp::fast_open::ServerCookie;

#[derive(Clone, Copy)]
pub(super) struct Handshake {
    is_syn_due: bool,
    /// Our SYN went out more than once, so only a timestamp can time its ACK.
    is_ambiguous: bool,
    /// Whether our SYN has the window scale option.
    pub window_scaling: bool,
    pub fast_open: FastOpen,
}

/// Our part in Fast Open.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum FastOpen {
    Off,
    /// Our first SYN asks for a cookie, or shows one.
    Client,
    /// Our SYN-ACK may give a cookie. If the client's was `accepted`, data may flow already.
    Server {
        accepted: bool,
        cookie: Option<ServerCookie>,
    },
}

impl Handshake {
    pub const NEW: Self = Self {
        is_syn_due: false,
        is_ambiguous: false,
        window_scaling: true,
        fast_open: FastOpen::Off,
    };

    pub fn is_syn_due(&self) -> bool {
        self.is_syn_due
    }

    pub fn is_ambiguous(&self) -> bool {
        self.is_ambiguous
    }

    /// Whether the user may read and send before the handshake ends.
    pub fn allows_data(&self) -> bool {
        matches!(self.fast_open, FastOpen::Server { accepted: true, .. })
    }

    /// Our SYN, or our SYN-ACK, goes at the next poll.
    pub fn send_syn(&mut self) {
        self.is_syn_due = true;
    }

    pub fn resend_syn(&mut self) {
        self.is_ambiguous |= !self.is_syn_due;
        self.is_syn_due = true;
    }

    pub fn take_due_syn(&mut self) -> bool {
        core::mem::take(&mut self.is_syn_due)
    }

    pub fn on_resume(&mut self) {
        self.is_ambiguous |= !self.is_syn_due;
    }
}
