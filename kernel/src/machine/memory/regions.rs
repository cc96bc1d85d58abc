//! A set of physical addresses that needs no heap.

use core::ops::Range;

use arrayvec::ArrayVec;

/// Ranges that neither touch nor overlap. When there are too many, the smallest is forgotten.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Regions(ArrayVec<Range<u64>, 32>);

impl Regions {
    pub fn add(&mut self, mut new: Range<u64>) {
        if new.is_empty() {
            return;
        }
        self.0.retain(|old| {
            let apart: bool = old.end < new.start || new.end < old.start;
            if !apart {
                new = old.start.min(new.start)..old.end.max(new.end);
            }
            apart
        });
        self.insert(new);
    }

    pub fn remove(&mut self, hole: Range<u64>) {
        if hole.is_empty() {
            return;
        }
        for old in self.0.take() {
            self.insert(old.start..old.end.min(hole.start));
            self.insert(old.start.max(hole.end)..old.end);
        }
    }

    fn insert(&mut self, new: Range<u64>) {
        if new.is_empty() {
            return;
        }
        let size = |range: &Range<u64>| -> u64 { range.end - range.start };
        let place: usize = self.0.partition_point(|old| size(old) >= size(&new));
        if place < self.0.capacity() {
            self.0.truncate(self.0.capacity() - 1);
            self.0.insert(place, new);
        }
    }

    /// The ranges, the largest first.
    pub fn iter(&self) -> impl Iterator<Item = Range<u64>> {
        self.0.iter().cloned()
    }

    pub fn size(&self) -> u64 {
        self.iter().map(|range| range.end - range.start).sum()
    }

    pub fn contains(&self, inner: &Range<u64>) -> bool {
        self.iter()
            .any(|range| range.start <= inner.start && inner.end <= range.end)
    }

    pub fn overlaps(&self, other: &Range<u64>) -> bool {
        self.iter()
            .any(|range| range.start < other.end && other.start < range.end)
    }
}
