//! Out-of-order data, and the SACK and D-SACK blocks that tell of it (RFC 2018, RFC 2883).
//!
//! The RFCs' examples keep their numbers.

use crate::prelude::*;

/// A connection that next expects the byte numbered `next`.
fn expecting(next: i64) -> Peer {
    let mut peer = setup().sack().listening();
    peer.flow.inbound.label = next - 1;
    peer.send(syn().seq(next - 1));
    peer.expect(syn().ack(next).option(TcpOption::SackPermitted));
    peer.send(ack(1));
    peer.accept();
    peer
}

/// A segment's start and end, then the acknowledgment and the blocks that answer it.
type Row<'a> = (i64, i64, i64, &'a [(i64, i64)]);

fn play(next: i64, rows: &[Row]) {
    let mut peer = expecting(next);
    for &(start, end, number, blocks) in rows {
        peer.send(data((end - start) as usize).seq(start));
        peer.expect_soon(ack(number).sack(blocks));
    }
    assert_eq!(peer.read() as i64, rows.last().unwrap().2 - next);
}

#[test]
fn out_of_order_data_is_held_and_acknowledged_at_once() {
    let mut peer = Peer::established();
    for number in [5, 3, 2] {
        peer.send(segment(number));
        peer.expect(ack(1).bare());
    }
    assert_eq!(peer.read(), 0);
    peer.send(segment(1));
    peer.expect(ack_segments(3));
    peer.send(segment(4));
    peer.expect(ack_segments(5));
    assert_eq!(peer.read(), 5000);
}

#[test]
fn overlapping_segments_in_any_order_give_each_byte_once() {
    for seed in 1..30_u32 {
        let mut random = std::iter::successors(Some(seed), |state| {
            Some(state.wrapping_mul(0x2C92_77B5).wrapping_add(7))
        });
        let mut next = |bound: usize| (random.next().unwrap() >> 16) as usize % bound;
        let mut peer = setup().sack().established();
        let mut held = [false; 3001];
        for _ in 0..25 {
            let (start, length) = (next(2600), 1 + next(400));
            held[start..start + length].fill(true);
            peer.send(data(length).seq(1 + start as i64));
            let prefix = held.iter().position(|held| !held).unwrap();
            for (left, right) in peer.expect_soon(ack(1 + prefix as i64)).sack {
                assert!(
                    held[left as usize - 1..right as usize - 1]
                        .iter()
                        .all(|held| *held)
                );
            }
        }
        peer.send_together([1, 2, 3].map(segment));
        assert_eq!((peer.drain().pop().unwrap().ack, peer.read()), (3001, 3000));
    }
}

#[test]
fn rfc_2018_a_block_grows_behind_one_loss() {
    play(
        5000,
        &[
            (5500, 6000, 5000, &[(5500, 6000)]),
            (6000, 6500, 5000, &[(5500, 6500)]),
            (6500, 7000, 5000, &[(5500, 7000)]),
        ],
    );
}

#[test]
fn rfc_2018_the_newest_block_comes_first() {
    play(
        5000,
        &[
            (5000, 5500, 5500, &[]),
            (6000, 6500, 5500, &[(6000, 6500)]),
            (7000, 7500, 5500, &[(7000, 7500), (6000, 6500)]),
            (
                8000,
                8500,
                5500,
                &[(8000, 8500), (7000, 7500), (6000, 6500)],
            ),
            (6500, 7000, 5500, &[(6000, 7500), (8000, 8500)]),
            (5500, 6000, 7500, &[(8000, 8500)]),
            (7500, 8000, 8500, &[]),
        ],
    );
}

#[test]
fn four_blocks_fit_or_three_beside_timestamps() {
    for (setup, most) in [(setup().sack(), 4), (setup().sack().timestamps(), 3)] {
        let mut peer = setup.established();
        let mut blocks = Vec::new();
        for seq in [100, 500, 300, 700, 200, 600] {
            peer.send(data(10).seq(seq));
            blocks.insert(0, (seq, seq + 10));
            peer.expect(ack(1).sack(&blocks[..most.min(blocks.len())]));
        }
    }
}

#[test]
fn rfc_2883_a_duplicate_is_reported_once() {
    play(
        3000,
        &[
            (3000, 4000, 4000, &[]),
            (3000, 3500, 4000, &[(3000, 3500)]),
            (4500, 5000, 4000, &[(4500, 5000)]),
            (3000, 3500, 4000, &[(3000, 3500), (4500, 5000)]),
            (5000, 5500, 4000, &[(4500, 5500)]),
        ],
    );
}

#[test]
fn rfc_2883_a_duplicate_beyond_a_gap_is_followed_by_its_block() {
    play(
        4000,
        &[
            (7000, 7500, 4000, &[(7000, 7500)]),
            (4500, 5500, 4000, &[(4500, 5500), (7000, 7500)]),
            (
                5000,
                5500,
                4000,
                &[(5000, 5500), (4500, 5500), (7000, 7500)],
            ),
            (
                7000,
                7500,
                4000,
                &[(7000, 7500), (7000, 7500), (4500, 5500)],
            ),
        ],
    );
}

#[test]
fn rfc_2883_the_first_duplicate_part_of_a_segment_is_reported() {
    play(
        1000,
        &[
            (2000, 2500, 1000, &[(2000, 2500)]),
            (1000, 1500, 1500, &[(2000, 2500)]),
            (1000, 2000, 2500, &[(1000, 1500)]),
        ],
    );
    play(
        1000,
        &[
            (3000, 3500, 1000, &[(3000, 3500)]),
            (1000, 1500, 1500, &[(3000, 3500)]),
            (2000, 2200, 1500, &[(2000, 2200), (3000, 3500)]),
            (1300, 2300, 2300, &[(1300, 1500), (3000, 3500)]),
        ],
    );
    play(
        1000,
        &[
            (1500, 1700, 1000, &[(1500, 1700)]),
            (2000, 2200, 1000, &[(2000, 2200), (1500, 1700)]),
            (1400, 2400, 1000, &[(1500, 1700), (1400, 2400)]),
        ],
    );
}

#[test]
fn a_block_covers_a_fin() {
    let mut peer = setup().sack().established();
    peer.send(fin().seq(101).length(100));
    peer.expect(ack(1).sack(&[(101, 202)]));
}

#[test]
fn each_segment_beyond_a_gap_gets_its_duplicate_ack_even_in_a_batch() {
    // A peer without SACK has only their number to go by.
    let mut peer = Peer::established();
    peer.send_together([2, 3, 4].map(segment));
    (0..3).for_each(|_| drop(peer.expect(ack(1))));
}

#[test]
fn a_pending_ack_goes_before_the_duplicates_and_data_stands_in_for_none() {
    let mut peer = Peer::established();
    peer.write(10);
    peer.send_together_regardless([data(10).seq(1), segment(2), segment(3)]);
    (0..3).for_each(|_| drop(peer.expect(ack(11))));
    peer.expect(data(10));
}

#[test]
fn news_of_a_gap_goes_ahead_of_full_segments_and_rides_on_short_ones() {
    let mut peer = setup().sack().established();
    peer.write(1100);
    peer.send_together_regardless([segment(2)]);
    peer.expect(sack_segments(0, &[(2, 2)]));
    peer.expect(segment(1).sack(&[]));
    peer.expect(data(100).sack(&[(1001, 2001)]));
}

#[test]
fn a_duplicate_waits_rather_than_push_news_out_of_a_full_option() {
    let mut peer = setup().sack().established();
    peer.send_together([1, 3, 5, 7, 9, 1].map(segment));
    peer.expect(sack_segments(1, &[(9, 9), (7, 7), (5, 5), (3, 3)]));
    peer.send(segment(10));
    peer.expect(sack_segments(1, &[(1, 1), (9, 10), (7, 7), (5, 5)]));
}

#[test]
fn without_sack_a_filled_gap_leaves_nothing_behind() {
    let mut peer = Peer::established();
    let idle = peer.memory();
    peer.send_together([2, 2, 1].map(segment));
    assert_eq!(peer.read(), 2000);
    peer.wait(seconds(1));
    peer.drain();
    assert_eq!(peer.memory(), idle);
}
