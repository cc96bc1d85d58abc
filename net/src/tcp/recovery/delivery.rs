//! When data was sent, and what an acknowledgment shows to have arrived.

use crate::tcp::position::Position;
use crate::tcp::ranges::Extent;
use crate::time::Instant;
use alloc::collections::VecDeque;

/// When some data was sent, and where it ends. The order of these is the order of sending.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Sent {
    pub at: Instant,
    pub end: Position,
}

/// What one acknowledgment showed to have arrived, for the first time.
#[derive(Default)]
pub(super) struct Delivery {
    pub bytes: u64,
    /// The first and the last of the data that was sent only once.
    pub earliest: Option<Sent>,
    pub latest: Option<Sent>,
    /// The last of the data that was sent again.
    pub latest_resent: Option<Sent>,
    /// The end of the highest data.
    pub highest: Option<Position>,
}

impl Delivery {
    /// When the newest of the data was last sent.
    #[inline]
    pub fn sent_at(&self) -> Option<Instant> {
        (self.latest.map(|sent| sent.at)).max(self.latest_resent.map(|sent| sent.at))
    }

    #[inline(always)]
    pub fn add_original(&mut self, range: Extent, originals: &VecDeque<Sent>) {
        let first: Sent = first_sent(range.start + 1, originals);
        self.earliest = Some(self.earliest.map_or(first, |earliest| earliest.min(first)));
        self.latest = self.latest.max(Some(first_sent(range.end, originals)));
        self.add(range);
    }

    pub fn add_resent(&mut self, range: Extent, at: Instant) {
        self.latest_resent = self.latest_resent.max(Some(Sent { at, end: range.end }));
        self.add(range);
    }

    fn add(&mut self, range: Extent) {
        self.bytes += range.end - range.start;
        self.highest = self.highest.max(Some(range.end));
    }
}

/// The first transmission of the byte before `end`, which must be outstanding.
#[inline]
pub(super) fn first_sent(end: Position, originals: &VecDeque<Sent>) -> Sent {
    let index: usize = match originals.front() {
        Some(oldest) if oldest.end >= end => return Sent { end, ..*oldest },
        _ => originals.partition_point(|original| original.end < end),
    };
    let at: Instant = originals
        .get(index)
        .map_or(Instant::ZERO, |original| original.at);
    Sent { at, end }
}
