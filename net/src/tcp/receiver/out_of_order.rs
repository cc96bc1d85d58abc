//! Reassembly: data that arrived out of order, and the SACK blocks that tell of it (RFC 2018, 2883).

use super::queue::ReceiveQueue;
use crate::buffer::{Chunk, Pool};
use crate::memory;
use crate::tcp::counters::Rejected;
use crate::tcp::position::Position;
use crate::tcp::ranges::{Extent, RangeSet};
use alloc::collections::{BTreeMap, VecDeque};

/// The ranges whose order of arrival is remembered.
const MAX_RECENT: usize = 32;

#[derive(Default)]
pub(super) struct OutOfOrderQueue {
    pieces: BTreeMap<Position, Chunk>,
    /// What is held, the FIN included.
    held: RangeSet,
    fin: Option<Position>,
    /// A position in each of the ranges that changed last, newest first.
    recent: VecDeque<Position>,
    /// How many of `recent` no acknowledgment has told of yet.
    unreported: usize,
    duplicate: Option<Extent>,
}

impl OutOfOrderQueue {
    /// With the first node of each tree. Further ones are paid for with the pieces' blocks.
    pub const FOOTPRINT: usize = size_of::<Self>() + 728;

    /// Each piece takes a block, however short it is.
    pub fn buffered(&self) -> u64 {
        self.held.bytes().max(2048 * self.pieces.len() as u64)
    }

    pub fn has_gaps(&self) -> bool {
        !self.held.is_empty()
    }

    /// Whether there is nothing to hold or report.
    pub fn is_idle(&self) -> bool {
        !self.has_gaps() && self.duplicate.is_none()
    }

    pub fn has_unreported(&self) -> bool {
        self.unreported > 0
    }

    pub fn fin(&self) -> Option<Position> {
        self.fin
    }

    /// Notes data that arrived twice, for a D-SACK block.
    pub fn note_duplicate(&mut self, range: Extent) {
        self.duplicate = Some(range);
    }

    /// Notes the first part of `range` that is already held, unless an earlier part was old (§4.2).
    #[inline(never)]
    pub fn note_overlap(&mut self, range: Extent) {
        if let Some((overlap, ())) = self.held.first_overlap(range) {
            self.duplicate.get_or_insert(overlap);
        }
    }

    /// Keeps the parts of `data` that are new.
    pub fn insert(
        &mut self,
        start: Position,
        data: &[u8],
        window: u64,
        pool: &Pool,
    ) -> Result<(), Rejected> {
        let end: Position = start + data.len() as u64;
        let mut outcome: Result<(), Rejected> = Ok(());
        while outcome.is_ok()
            && let Some(gap) = self.held.first_gap(start..end)
        {
            let bytes: &[u8] = &data[(gap.start - start) as usize..(gap.end - start) as usize];
            outcome = self
                .store(gap.start, bytes, window, pool)
                .map(|stored| self.held.insert(gap.start..gap.start + stored as u64, ()));
        }
        self.note_arrival(start);
        outcome
    }

    #[inline(never)]
    pub fn insert_fin(&mut self, position: Position) {
        if *self.fin.get_or_insert(position) == position {
            self.held.insert(position..position + 1, ());
            self.note_arrival(position);
        }
    }

    /// Stores the start of `bytes`, and returns how much.
    fn store(
        &mut self,
        start: Position,
        bytes: &[u8],
        window: u64,
        pool: &Pool,
    ) -> Result<usize, Rejected> {
        if let Some((&before, piece)) = self.pieces.range_mut(..start).next_back()
            && before + piece.len() as u64 == start
            && let stored @ 1.. = piece.append(bytes)
        {
            return Ok(stored);
        }
        if self.pieces.len() as u64 >= memory::max_out_of_order_pieces(window) {
            return Err(Rejected::ReassemblyFull);
        }
        // This data can be done without, so no connection is shed for it.
        if !pool.usage().admits_out_of_order_data() {
            return Err(Rejected::NoMemory);
        }
        let piece = Chunk::copy(bytes, bytes.len(), pool).ok_or(Rejected::NoMemory)?;
        let stored: usize = piece.len();
        self.pieces.insert(start, piece);
        Ok(stored)
    }

    /// Moves the range that holds `position` to the front of `recent`.
    fn note_arrival(&mut self, position: Position) {
        if let Some((range, ())) = self.held.containing(position) {
            self.forget(&range);
            self.recent.truncate(MAX_RECENT - 1);
            self.recent.push_front(position);
            self.unreported = (self.unreported + 1).min(MAX_RECENT);
        }
    }

    fn forget(&mut self, range: &Extent) {
        let unreported = self.recent.iter().take(self.unreported);
        self.unreported = unreported
            .filter(|position| !range.contains(position))
            .count();
        self.recent.retain(|position| !range.contains(position));
    }

    /// Moves what now follows on from `next` into `queue`, and returns the position after it.
    /// If that has no room, the rest is discarded, and the peer sends it again (RFC 2018 §8).
    #[inline(never)]
    pub fn drain(&mut self, mut next: Position, queue: &mut ReceiveQueue) -> Position {
        while let Some(entry) = self.pieces.first_entry()
            && *entry.key() <= next
        {
            if !queue.reserve_one() {
                *self = Self::default();
                return next;
            }
            let (start, mut piece) = entry.remove_entry();
            piece.advance((next - start) as usize);
            next += piece.len() as u64;
            queue.push(piece);
        }
        self.held.remove(Position::SYN..next);
        self.forget(&(Position::SYN..next));
        next
    }

    /// For a peer without SACK.
    pub fn discard_blocks(&mut self) {
        (self.unreported, self.duplicate) = (0, None);
    }

    /// Gives the blocks for one acknowledgment, newest first, after any D-SACK block.
    ///
    /// If a batch of arrivals changed more ranges than fit, the oldest are reported now and
    /// [`has_unreported`](Self::has_unreported) calls for another acknowledgment.
    pub fn report(&mut self, capacity: usize) -> impl Iterator<Item = Extent> {
        let has_room = self.unreported < capacity;
        let duplicate: Option<Extent> = self.duplicate.take_if(|_| has_room);
        self.unreported = self.unreported.saturating_sub(capacity);
        let recent = self.recent.iter().skip(self.unreported);
        let blocks = recent.filter_map(|&position| Some(self.held.containing(position)?.0));
        duplicate.into_iter().chain(blocks).take(capacity)
    }
}
