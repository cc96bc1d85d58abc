//! Two experimental extensions, and how a handshake agrees to them.

pub(super) mod edo;
pub(super) mod seq64;

/// How far the handshake has got in agreeing to an extension.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Agreement {
    Off,
    /// Our SYN offers it, and nothing from the peer has refused it yet.
    Offered,
    On,
}

impl Agreement {
    pub fn offer(wanted: bool) -> Self {
        if wanted { Self::Offered } else { Self::Off }
    }

    pub fn settled(is_on: bool) -> Self {
        if is_on { Self::On } else { Self::Off }
    }

    pub fn is_possible(self) -> bool {
        self != Self::Off
    }

    /// Takes in one handshake segment from the peer. The one that acknowledges our SYN is the last.
    pub fn update(&mut self, agrees: bool, is_last: bool) {
        *self = match *self {
            Self::Offered if !agrees => Self::Off,
            Self::Offered if is_last => Self::On,
            unchanged => unchanged,
        };
    }
}
