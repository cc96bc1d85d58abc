//! The receive sequence variables (RFC 9293 §3.3.1), and the rules for our window (rwnd).

use crate::tcp::position::{Isn, Position};

pub(in crate::tcp) struct ReceiveSequence {
    /// IRS.
    pub isn: Isn,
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
            isn: Isn(0),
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

    /// The window to offer if there is `space`. It opens only by a worthwhile `step`, which is the
    /// receiver's SWS avoidance (§3.8.6.2.2).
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
