//! Disjoint ranges of positions, for the SACK scoreboard and for reassembly.

use super::position::Position;
use crate::time::Instant;
use alloc::collections::BTreeMap;
use core::marker::PhantomData;
use core::ops::Range;

pub(super) type Extent = Range<Position>;
pub(super) type RangeSet = RangeMap<()>;

#[cfg(test)]
std::thread_local! {
    /// Every operation goes through this search, so tests take the count as a measure of work.
    pub(super) static SEARCHES: core::cell::Cell<u64> = const { core::cell::Cell::new(0) };
}

/// What a range may carry. It is stored as a word, so that an image holds one B-tree for all kinds.
pub(super) trait Value: Copy + PartialEq {
    fn to_word(self) -> u64;

    fn from_word(word: u64) -> Self;
}

impl Value for () {
    fn to_word(self) -> u64 {
        0
    }

    fn from_word(_: u64) {}
}

impl Value for Instant {
    fn to_word(self) -> u64 {
        self.as_micros()
    }

    fn from_word(word: u64) -> Self {
        Self::from_micros(word)
    }
}

/// Ranges that each carry a value. Neighbours with equal values are joined.
///
/// An operation costs a logarithm, plus a step for each range that it removes or returns.
pub(super) struct RangeMap<T> {
    by_start: BTreeMap<Position, (Position, u64)>,
    bytes: u64,
    values: PhantomData<T>,
}

impl<T> Default for RangeMap<T> {
    fn default() -> Self {
        Self {
            by_start: BTreeMap::new(),
            bytes: 0,
            values: PhantomData,
        }
    }
}

impl<T: Value> RangeMap<T> {
    /// The total length of the ranges.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// The number of ranges.
    pub fn count(&self) -> usize {
        self.by_start.len()
    }

    /// About the memory that it takes: a first node, and each range in a tree that is half full.
    pub fn footprint(&self) -> usize {
        224 + 56 * self.count()
    }

    pub fn is_empty(&self) -> bool {
        self.bytes == 0
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Extent> {
        self.by_start.iter().map(|(&start, &(end, _))| start..end)
    }

    /// The whole range that holds `position`.
    pub fn containing(&self, position: Position) -> Option<(Extent, T)> {
        #[cfg(test)]
        SEARCHES.set(SEARCHES.get() + 1);
        let (&start, &(end, value)) = self.by_start.range(..=position).next_back()?;
        (position < end).then_some((start..end, T::from_word(value)))
    }

    /// The first part of `within` that is covered.
    pub fn first_overlap(&self, within: Extent) -> Option<(Extent, T)> {
        if within.is_empty() {
            return None;
        }
        let (range, value) = self.containing(within.start).or_else(|| {
            let (&start, &(end, value)) = self.by_start.range(within.clone()).next()?;
            Some((start..end, T::from_word(value)))
        })?;
        Some((
            range.start.max(within.start)..range.end.min(within.end),
            value,
        ))
    }

    /// The first part of `within` that is not covered.
    pub fn first_gap(&self, mut within: Extent) -> Option<Extent> {
        while let Some((covered, _)) = self.first_overlap(within.clone()) {
            if covered.start > within.start {
                return Some(within.start..covered.start);
            }
            within.start = covered.end;
        }
        (!within.is_empty()).then_some(within)
    }

    /// Visits each part of `within` that is not covered.
    pub fn for_each_gap(&self, mut within: Extent, mut visit: impl FnMut(Extent)) {
        while let Some(gap) = self.first_gap(within.clone()) {
            within.start = gap.end;
            visit(gap);
        }
    }

    pub fn insert(&mut self, mut range: Extent, value: T) {
        if range.is_empty() {
            return;
        }
        for neighbour in [range.start - 1, range.end] {
            if let Some((other, _)) = self.containing(neighbour).filter(|found| found.1 == value) {
                range = range.start.min(other.start)..range.end.max(other.end);
            }
        }
        self.remove(range.clone());
        self.put(range, value);
    }

    pub fn remove(&mut self, range: Extent) {
        while let Some((overlap, _)) = self.first_overlap(range.clone())
            && let Some((whole, value)) = self.containing(overlap.start)
        {
            self.by_start.remove(&whole.start);
            self.bytes -= whole.end - whole.start;
            self.put(whole.start..overlap.start, value);
            self.put(overlap.end..whole.end, value);
        }
    }

    fn put(&mut self, range: Extent, value: T) {
        if !range.is_empty() {
            self.bytes += range.end - range.start;
            self.by_start
                .insert(range.start, (range.end, value.to_word()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::secret::Random;

    #[test]
    fn agrees_with_an_array() {
        let mut random = Random::new([1; 32]);
        let mut map = RangeMap::default();
        let mut model = [None; 64];
        let at = |index: usize| Position::FIRST + index as u64;
        for _ in 0..5000 {
            let start = random.next() as usize % 56;
            let end = start + random.next() as usize % 9;

            let run = |covered: bool| {
                let first = (start..end).find(|&i| model[i].is_some() == covered)?;
                let last = (first..end).find(|&i| model[i] != model[first]);
                Some(at(first)..at(last.unwrap_or(end)))
            };
            assert_eq!(map.first_gap(at(start)..at(end)), run(false));
            assert_eq!(
                map.first_overlap(at(start)..at(end)).map(|found| found.0),
                run(true)
            );

            let value =
                [None, Some(1), Some(2)][random.next() as usize % 3].map(Instant::from_micros);
            model[start..end].fill(value);
            match value {
                Some(value) => map.insert(at(start)..at(end), value),
                None => map.remove(at(start)..at(end)),
            }
            let runs = model.chunk_by(|a, b| a == b).filter(|run| run[0].is_some());
            assert_eq!(map.count(), runs.count());
            assert_eq!(map.bytes(), model.iter().flatten().count() as u64);
            for (index, value) in model.iter().enumerate() {
                assert_eq!(map.containing(at(index)).map(|found| found.1), *value);
            }
        }
    }
}
