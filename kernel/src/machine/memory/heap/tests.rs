use alloc::vec::Vec;

use super::*;
use crate::machine::random::Random;

const MIB: usize = 1 << 20;

/// A heap with an arena of each size, none of them aligned.
fn heap(sizes: &[usize]) -> Heap {
    let mut heap = Heap::new();
    for &size in sizes {
        let start = Vec::<u8>::with_capacity(size + 1).leak().as_mut_ptr() as u64 + 1;
        // SAFETY: the memory is leaked, so nothing else has it.
        unsafe { heap.add(start..start + size as u64) };
    }
    heap
}

fn layout(size: usize) -> Layout {
    Layout::from_size_align(size, 8).unwrap()
}

fn fill(heap: &mut Heap, size: usize) -> Vec<NonNull<u8>> {
    core::iter::from_fn(|| heap.allocate(layout(size))).collect()
}

/// Frees the blocks in a random order.
fn drain(heap: &mut Heap, mut blocks: Vec<NonNull<u8>>, size: usize) {
    let mut random = Random::new(1);
    while !blocks.is_empty() {
        // SAFETY: `fill` allocated it with this size.
        unsafe { heap.free(blocks.swap_remove(random.index(blocks.len())), layout(size)) };
    }
}

#[test]
fn random_blocks_are_aligned_keep_their_bytes_and_all_come_back() {
    for seed in 0..20 {
        let (mut random, mut heap) = (Random::new(seed), heap(&[200_000, 3 * MIB, 1000, MIB]));
        let mut live: Vec<(NonNull<u8>, Layout, u8)> = Vec::new();
        for step in 0.. {
            if step < 6000 && (live.is_empty() || random.below(5) < 3) {
                let most = 1 << random.below(18);
                let align = 1 << [3, random.below(16)][random.index(2)];
                let layout = Layout::from_size_align(1 + random.index(most), align).unwrap();
                let Some(block) = heap.allocate(layout) else {
                    continue;
                };
                assert_eq!(block.addr().get() % align, 0, "seed {seed}");
                // SAFETY: the block has this size.
                unsafe { block.write_bytes(step as u8, layout.size()) };
                live.push((block, layout, step as u8));
            } else if live.is_empty() {
                break;
            } else {
                let (block, layout, mark) = live.swap_remove(random.index(live.len()));
                // SAFETY: the block is live, and was filled.
                let bytes = unsafe { core::slice::from_raw_parts(block.as_ptr(), layout.size()) };
                assert!(bytes.iter().all(|&byte| byte == mark), "seed {seed}");
                // SAFETY: it was allocated with this layout.
                unsafe { heap.free(block, layout) };
            }
        }
        assert_eq!(
            (heap.used(), heap.available()),
            (0, heap.size()),
            "seed {seed}"
        );
        assert!(
            heap.allocate(layout(heap.arenas[0].holes.size())).is_some(),
            "seed {seed}"
        );
    }
}

#[test]
fn each_size_gets_nearly_all_the_memory_that_another_gave_back() {
    let mut heap = heap(&[32 * MIB]);
    for size in [700, 2048, 240, 16384, 64, 512 << 10, 700] {
        let blocks = fill(&mut heap, size);
        let share = (blocks.len() * size) as f64 / (32 * MIB) as f64;
        assert!(
            share > 0.97,
            "blocks of {size} bytes got {share} of the memory"
        );
        drain(&mut heap, blocks, size);
    }
}

#[test]
fn scattered_frees_make_no_holes_to_search() {
    let mut heap = heap(&[128 * MIB]);
    let take = |_| heap.allocate(layout(700)).unwrap();
    let blocks: Vec<NonNull<u8>> = (0..100_000).map(take).collect();
    let in_holes = heap.arenas[0].holes.free();
    let (odd, even) = blocks
        .into_iter()
        .partition(|block| block.addr().get() & SLAB != 0);
    drain(&mut heap, odd, 700);
    assert_eq!(heap.arenas[0].holes.free(), in_holes);
    assert_eq!(heap.used(), even.len() * 704);

    heap.spare.sort_descending();
    let spares: Vec<_> = core::iter::from_fn(|| heap.take_spare())
        .map(|slab| slab.start)
        .collect();
    assert!(spares.len() > 2000 && spares.is_sorted_by(|higher, lower| higher > lower));
}

#[test]
fn a_refusal_stands_without_a_search_until_memory_comes_back() {
    for size in [SLAB, 4 * SLAB] {
        let mut heap = heap(&[MIB]);
        let mut blocks = fill(&mut heap, size);
        assert!(heap.allocate(layout(4 * SLAB)).is_none());
        // A search would put the larger block in the place of the first.
        assert!(heap.allocate(layout(8 * SLAB)).is_none());
        assert_eq!(heap.refused.map(|refused| refused.size()), Some(4 * SLAB));
        blocks.truncate(4);
        drain(&mut heap, blocks, size);
        assert!(heap.allocate(layout(4 * SLAB)).is_some());
    }
}

#[test]
fn a_class_fits_as_many_blocks_in_a_slab_as_alignment_allows() {
    for size in 1..=SLAB {
        let class = Class::of(layout(size)).unwrap().size();
        assert!(class >= size, "{size} takes {class}");
        assert_eq!(SLAB / class, SLAB / size.next_multiple_of(16), "{size}");
    }
}
