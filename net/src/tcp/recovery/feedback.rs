//! What an acceptable acknowledgment tells the sender.

use crate::tcp::position::Position;
use crate::tcp::ranges::Extent;
use crate::tcp::sack::SackBlocks;
use crate::tcp::timestamps::Echo;

pub(in crate::tcp) struct Feedback<'a> {
    pub ack: Position,
    pub blocks: SackBlocks<'a>,
    /// A dupack: it brings no data, and moves neither SND.UNA nor the window (RFC 5681 §2).
    pub is_dupack: bool,
    /// It carries ECN-Echo.
    pub is_marked: bool,
    pub echo: Option<Echo>,
    /// An MTU probe in flight, whose loss says nothing about congestion (RFC 4821 §7.6.2).
    pub mtu_probe: Option<Extent>,
    /// A full segment of new data waits, and the peer's window has room for it.
    pub has_new_data: bool,
}

/// Why a recovery episode began.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Cause {
    /// An ECN mark, or a loss that a probe has repaired. Nothing needs sending again, but the
    /// episode keeps a second reduction away.
    Reduction,
    /// Fast recovery.
    Loss,
    Timeout,
}
