//! The optional features that a handshake agrees to.

use super::config::{Config, Extension, Options};
use super::ecn::EcnState;
use super::extension::{Agreement, edo, seq64};
use super::timestamps::{Echo, Timestamps};
use super::wire::{Header, Packet};
use crate::time::Instant;

/// What the peer's SYN said, whether it is at hand or comes back in a cookie.
#[derive(Clone, Copy)]
pub(super) struct SynParameters {
    pub seq: u32,
    pub mss: Option<u16>,
    pub window_shift: Option<u8>,
    pub sack: bool,
    pub ecn: bool,
    pub timestamp: Option<u32>,
    pub edo: bool,
    pub seq64: bool,
}

impl SynParameters {
    /// `expected_ack` is the 64-bit number that acknowledges our SYN.
    pub fn of(syn: &Packet<'_>, expected_ack: u64) -> Self {
        Self {
            seq: syn.seq,
            mss: syn.options.mss,
            window_shift: syn.options.window_shift,
            sack: syn.options.sack_permitted,
            ecn: EcnState::is_setup(syn.flags),
            timestamp: syn.options.timestamp.map(|timestamp| timestamp.value),
            edo: edo::is_agreed_by(syn),
            seq64: seq64::is_agreed_by(syn, expected_ack),
        }
    }
}

/// Until the peer's SYN arrives, these are what we offer.
pub(super) struct Features {
    pub timestamps: Option<Timestamps>,
    pub sack: bool,
    pub ecn: EcnState,
    pub edo: Agreement,
    pub seq64: Agreement,
    /// As in [`Status`](super::Status).
    pub fast_open: bool,
}

impl Features {
    pub fn offer(config: &Config, options: &Options, timestamp_offset: u32, now: Instant) -> Self {
        Self {
            timestamps: (config.timestamps).then(|| Timestamps::new(timestamp_offset, 0, now)),
            sack: config.sack,
            ecn: EcnState::new(config.ecn),
            edo: Agreement::offer(options.edo),
            seq64: Agreement::offer(options.seq64 != Extension::Off),
            fast_open: false,
        }
    }

    /// Of all that we offer, only what the peer offers too is kept.
    pub fn on_peer_syn(&mut self, syn: &SynParameters, now: Instant) {
        match (&mut self.timestamps, syn.timestamp) {
            (Some(timestamps), Some(value)) => timestamps.remember(value, now),
            (ours, _) => *ours = None,
        }
        self.sack &= syn.sack;
        self.ecn.on_peer_syn(syn.ecn);
        self.edo.update(syn.edo, false);
        self.seq64.update(syn.seq64, false);
    }

    pub fn has_extensions(&self) -> bool {
        self.edo.is_possible() || self.seq64.is_possible()
    }

    /// The bytes of TCP options on every segment.
    pub fn option_bytes(&self) -> usize {
        Header::steady_options(
            self.timestamps.is_some(),
            self.edo.is_possible(),
            self.seq64.is_possible(),
        )
    }

    #[inline]
    pub fn echo_of(&self, packet: &Packet<'_>, now: Instant) -> Option<Echo> {
        self.timestamps?.echo(packet.options.timestamp?.echo, now)
    }
}
