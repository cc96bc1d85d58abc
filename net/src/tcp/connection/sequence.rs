//! The send and receive sequence variables (RFC 9293 §3.3.1), and the rules for their windows.

use crate::tcp::position::{Numbering, Position};

pub(super) struct SendSequence {
    pub numbering: Numbering,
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
    /// The end of the urgent data.
    pub up: Position,
    /// The end of the data that was pushed. Earlier pushes collapse into it (SHLD-27).
    pub push: Position,
    /// The end of the latest segment that was less than full.
    pub small: Position,
    pub shift: u8,
    /// The user has closed, so a FIN follows the data.
    pub is_closed: bool,
    /// A window probe has carried the byte at `nxt`, so the peer may acknowledge it.
    pub has_probed: bool,
}

impl SendSequence {
    pub fn new(numbering: Numbering) -> Self {
        Self {
            numbering,
            una: Position::SYN,
            nxt: Position::FIRST,
            wnd: 0,
            wl1: Position::SYN,
            max_wnd: 0,
            up: Position::SYN,
            push: Position::SYN,
            small: Position::SYN,
            shift: 0,
            is_closed: false,
            has_probed: false,
        }
    }

    /// The right edge of the peer's window. If the window has shrunk, it lies before `nxt`.
    pub fn edge(&self) -> Position {
        self.una + self.wnd
    }

    /// Takes the window from a segment, unless a later one has already set it (§3.10.7.4).
    /// Call it before `una` moves.
    pub fn update_window(&mut self, seq: Position, ack: Position, window: u64) {
        if ack > self.una || seq >= self.wl1 {
            self.wnd = window;
            self.wl1 = self.wl1.max(seq);
            self.max_wnd = self.max_wnd.max(window);
        }
    }
}

pub(super) struct ReceiveSequence {
    pub numbering: Numbering,
    /// The next position expected.
    pub nxt: Position,
    /// RCV.NXT + RCV.WND. It never moves left (SHLD-14).
    pub edge: Position,
    /// The end of the urgent data.
    pub up: Position,
    pub shift: u8,
    pub has_fin: bool,
}

impl ReceiveSequence {
    pub fn new(shift: u8) -> Self {
        Self {
            numbering: Numbering(0),
            nxt: Position::SYN,
            edge: Position::SYN,
            up: Position::SYN,
            shift,
            has_fin: false,
        }
    }

    pub fn wnd(&self) -> u64 {
        self.edge - self.nxt
    }

    /// The acceptability test of §3.10.7.4, widened at both ends so that the ACK field of a probe,
    /// of a simultaneous open or close (Appendix A.2), or at a full window (MUST-66) still counts.
    pub fn accepts(&self, seq: Position, length: u64) -> bool {
        match length {
            0 => seq + 1 >= self.nxt && seq <= self.edge.max(self.nxt),
            _ => seq + length >= self.nxt && (seq < self.edge || seq <= self.nxt),
        }
    }

    /// The window to offer if there is `space`. Against the silly window syndrome, it opens only
    /// by a worthwhile `step` (§3.8.6.2.2).
    pub fn opened(&self, space: u64, step: u64) -> u64 {
        let space: u64 = space.min(u64::from(u16::MAX) << self.shift) >> self.shift << self.shift;
        if space >= self.wnd() + step {
            space
        } else {
            self.wnd()
        }
    }

    /// Offers `window`, and gives the value for the header.
    ///
    /// Scaling rounds up so that the edge does not seem to retreat. A peer could use that to creep
    /// on for ever, so once `free` space is gone it rounds down, as RFC 7323 §2.4 allows.
    pub fn advertise(&mut self, window: u64, free: u64) -> u16 {
        let unit: u64 = 1 << self.shift;
        let rounded_up: u64 = (window + unit - 1) >> self.shift;
        let may_round_up = rounded_up << self.shift < free + unit;
        let field: u64 = if may_round_up {
            rounded_up
        } else {
            window >> self.shift
        };
        let field: u16 = field.try_into().unwrap_or(u16::MAX);
        self.edge = self.edge.max(self.nxt + (u64::from(field) << self.shift));
        field
    }
}
