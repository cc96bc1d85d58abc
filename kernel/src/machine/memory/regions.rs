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
            let apart = old.end < new.start || new.end < old.start;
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::machine::random::Random;

    #[test]
    fn it_agrees_with_a_bit_for_each_address() {
        for seed in 0..300 {
            let mut random = Random::new(seed);
            let (mut regions, mut model) = (Regions::default(), [false; 60]);
            for _ in 0..40 {
                let start = random.below(50);
                let range = start..start + random.below(10);
                let addresses = &mut model[range.start as usize..range.end as usize];
                if !range.is_empty() {
                    assert_eq!(regions.contains(&range), !addresses.contains(&false));
                    assert_eq!(regions.overlaps(&range), addresses.contains(&true));
                }
                let adding = random.below(2) == 0;
                addresses.fill(adding);
                if adding {
                    regions.add(range)
                } else {
                    regions.remove(range)
                }
                assert_eq!(
                    regions.size(),
                    model.iter().map(|&bit| u64::from(bit)).sum()
                );
            }
        }
    }

    #[test]
    fn the_smallest_ranges_are_the_ones_forgotten() {
        let mut regions = Regions::default();
        for size in (1..=40).map(|step| step * 7 % 41) {
            regions.add(size * 100..size * 101);
        }
        assert!(
            regions
                .iter()
                .map(|range| range.end - range.start)
                .eq((9..=40).rev())
        );
    }
}
