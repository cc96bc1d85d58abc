//! The send sequence variables (RFC 9293 §3.3.1), and the rules for the peer's window (rwnd).

use crate::tcp::position::{Isn, Position};
use crate::tcp::ranges::Extent;
use crate::tcp::segment::Segment;
use crate::tcp::wire::Flags;

pub(in crate::tcp) struct SendSequence {
    /// ISS.
    pub isn: Isn,
    /// The oldest unacknowledged position.
    pub una: Position,
    /// The next position to send for the first time.
    pub nxt: Position,
    /// The peer's window, counted from `una`.
    pub wnd: u64,
    /// The sequence number of the segment that set `wnd`. Its acknowledgment, SND.WL2, is `una`.
    wl1: Position,
    /// The largest window that the peer has offered.
    pub max_wnd: u64,
    pub shift: u8,
    /// Bytes from `nxt` on that went in a zero window probe or a SYN. They count as sent only if the
    /// peer acknowledges them.
    pub tentative: u16,
}

impl SendSequence {
    pub fn new(isn: Isn) -> Self {
        Self {
            isn,
            una: Position::SYN,
            nxt: Position::FIRST,
            wnd: 0,
            wl1: Position::SYN,
            max_wnd: 0,
            shift: 0,
            tentative: 0,
        }
    }

    /// The right edge of the peer's window. If the window has shrunk, it lies before `nxt`.
    pub fn edge(&self) -> Position {
        self.una + self.wnd
    }

    /// What has been sent and not acknowledged, tentative bytes included.
    pub fn sent(&self) -> Extent {
        self.una..self.nxt + self.tentative.into()
    }

    /// Whether `ack` is for something that was sent, no longer ago than the largest window.
    #[inline]
    pub fn accepts(&self, ack: Position) -> bool {
        ((self.una - self.max_wnd).max(Position::FIRST)..=self.nxt).contains(&ack)
    }

    /// The 64-bit number that acknowledges our SYN.
    pub fn ack_of_syn(&self) -> u64 {
        self.isn.number(Position::FIRST)
    }

    /// Takes the window from a segment, unless a later one has already set it (§3.10.7.4).
    /// Call it before `una` moves.
    #[inline]
    pub fn update_window(&mut self, segment: &Segment<'_>) {
        if segment.ack > self.una || segment.seq >= self.wl1 {
            // The window of a SYN is never scaled (RFC 7323 §2.2).
            let shift: u8 = if segment.has(Flags::SYN) {
                0
            } else {
                self.shift
            };
            self.wnd = u64::from(segment.packet.window) << shift;
            self.wl1 = self.wl1.max(segment.seq);
            self.max_wnd = self.max_wnd.max(self.wnd);
        }
    }
}
