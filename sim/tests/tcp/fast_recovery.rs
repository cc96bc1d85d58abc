//! Recovery by counting: NewReno (RFC 5681, 6582, 3042), SACK (RFC 6675) and PRR (RFC 6937).

use crate::path::{numbers, round, wide};
use crate::prelude::*;

/// Ten segments have been in flight for a round trip.
fn flight(setup: Setup) -> Peer {
    let mut peer = in_flight(setup, 10);
    peer.wait(RTT);
    peer
}

fn counting() -> Setup {
    newreno().sack().tcp(|tcp| tcp.rack = false)
}

#[test]
fn the_third_duplicate_ack_brings_a_retransmission() {
    let mut peer = flight(newreno());
    (0..3).for_each(|_| peer.send(ack(1)));
    peer.expect(segment(1));
    assert_eq!(peer.status().ssthresh, Some(5000));
    (0..6).for_each(|_| peer.send(ack(1)));
    peer.wait(RTT);
    peer.send(ack_segments(10));
    assert!(peer.status().cwnd <= 5000);
    assert_eq!(
        (
            peer.counter("tcp_fast_recoveries"),
            peer.counter("tcp_timeouts")
        ),
        (1, 0)
    );
}

#[test]
fn an_ack_is_no_duplicate_if_it_has_data_a_fin_a_new_window_or_an_old_number() {
    for other in [
        data(10).ack(1001),
        fin().ack(1001),
        ack(1001).window(50_000),
        ack(1),
    ] {
        let mut peer = flight(newreno());
        (0..3).for_each(|_| peer.send(ack(1001)));
        peer.send(other);
        assert!(peer.drain().iter().all(|seen| seen.length == 0));
        assert_eq!(peer.status().ssthresh, None);
        peer.send(ack(1001));
        peer.expect(segment(2));
    }
}

#[test]
fn duplicates_count_only_in_a_row_and_with_data_in_flight() {
    let mut peer = flight(newreno());
    for count in [0, 0, 1, 1, 1, 10, 10, 10, 10, 10] {
        peer.send(ack_segments(count));
    }
    assert_eq!(peer.status().ssthresh, None);
}

#[test]
fn limited_transmit_sends_new_data_for_the_first_two_duplicates() {
    let mut peer = flight(newreno());
    peer.write(10_000);
    for number in [11, 12, 1] {
        peer.send(ack(1));
        peer.expect(segment(number));
    }
    assert_eq!(peer.status().ssthresh, Some(5000));
}

#[test]
fn a_partial_ack_brings_the_next_hole_without_a_second_reduction() {
    let mut peer = flight(newreno());
    (0..3).for_each(|_| peer.send(ack(1)));
    peer.expect(segment(1));
    (0..4).for_each(|_| peer.send(ack(1)));
    for count in [3, 6] {
        peer.wait(RTT);
        peer.send(ack_segments(count));
        peer.expect(segment(count + 1));
    }
    peer.wait(RTT);
    peer.send(ack_segments(10));
    assert_eq!(
        (peer.status().ssthresh, peer.counter("tcp_retransmissions")),
        (Some(5000), 3)
    );
}

#[test]
fn duplicates_that_follow_a_timeout_start_no_fast_recovery() {
    let mut peer = flight(newreno());
    peer.expect_after(RTO - RTT, segment(1));
    peer.wait(RTT);
    for _ in 0..5 {
        peer.send(ack_segments(4));
        peer.drain();
    }
    assert_eq!(
        (peer.status().ssthresh, peer.counter("tcp_fast_recoveries")),
        (Some(5000), 0)
    );
}

#[test]
fn without_rack_a_segment_is_lost_once_three_later_ones_are_sacked() {
    let mut peer = flight(counting());
    peer.send(sack_segments(0, &[(2, 3)]));
    peer.expect_silence(ms(90));
    peer.send(sack_segments(0, &[(5, 5), (2, 3)]));
    peer.expect(segment(1));
    peer.send(sack_segments(0, &[(5, 6), (2, 3)]));
    peer.send(sack_segments(0, &[(5, 7), (2, 3)]));
    peer.expect(segment(4));
}

#[test]
fn several_holes_are_repaired_in_one_round_trip_and_nothing_else_is_resent() {
    for setup in [counting(), newreno().sack(), newreno().sack().tso()] {
        let mut peer = flight(setup);
        let mut runs = vec![];
        for last in [2, 4, 6, 7, 8, 9, 10] {
            runs.retain(|&(first, _)| first != 6);
            runs.insert(0, (last.min(6), last));
            peer.send_regardless(sack_segments(0, &runs));
        }
        assert_eq!(numbers(&mut peer), [1, 3, 5]);
        assert_eq!(peer.status().ssthresh, Some(5000));
    }
}

#[test]
fn nonsense_blocks_are_counted_and_change_nothing() {
    let nonsense = [
        (5001, 2001),
        (3001, 3001),
        (2001, 10_002),
        (20_001, 30_001),
        (2001, 1 << 30),
    ];
    for block in nonsense {
        let mut peer = flight(setup().sack());
        peer.send(ack(1001).sack(&[block]));
        peer.expect_silence(ms(90));
        assert_eq!(
            (
                peer.status().ssthresh,
                peer.counter("tcp_sack_blocks_ignored")
            ),
            (None, 1),
            "{block:?}"
        );
    }
}

#[test]
fn blocks_mean_nothing_unless_sack_was_agreed() {
    let mut peer = flight(setup());
    peer.send(sack_segments(0, &[(2, 10)]));
    peer.expect_after(RTO - RTT, segment(1));
}

#[test]
fn data_that_the_peer_sacked_and_then_dropped_is_sent_again() {
    let mut peer = flight(newreno().sack());
    peer.send(sack_segments(0, &[(2, 10)]));
    peer.expect(segment(1));
    for count in 1..10 {
        peer.wait(RTT);
        peer.send_regardless(ack_segments(count));
        let resent = peer.next_segment(seconds(2)).expect("the stream stalls");
        assert_eq!(resent.seq, count * 1000 + 1);
    }
    peer.drain();
    assert!(peer.counter("tcp_timeouts") <= 1);
}

#[test]
fn prr_sends_one_segment_for_every_two_delivered() {
    let mut peer = wide(newreno().sack()).established();
    round(&mut peer, RTT);
    peer.expect_data(10_001..30_001);
    peer.wait(RTT);
    let sent = (12..=30).map(|last| {
        peer.send(sack_segments(10, &[(12, last)]));
        peer.drain().len()
    });
    let sent: Vec<usize> = sent.collect();
    // Two by limited transmit, then every other one until ten are in flight.
    assert_eq!(
        sent,
        [1, 1, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 0]
    );
    peer.wait(RTT);
    peer.send(ack_segments(32));
    assert_eq!(peer.status().cwnd, 10_000);
    assert!(peer.drain().len() <= 4, "recovery ended in a burst");
}

#[test]
fn after_heavy_loss_prr_grows_no_faster_than_slow_start() {
    let mut peer = wide(newreno().sack()).established();
    round(&mut peer, RTT);
    peer.drain();
    peer.wait(RTT);
    for last in 26..=28 {
        peer.wait(TICK);
        peer.send_regardless(sack_segments(10, &[(26, last)]));
    }
    assert_eq!(numbers(&mut peer), [31, 32, 11, 12]);
    peer.send(sack_segments(10, &[(26, 30)]));
    assert_eq!(numbers(&mut peer), [13, 14], "one for each delivered");
    peer.wait(RTT);
    peer.send(sack_segments(10, &[(26, 32)]));
    assert_eq!(numbers(&mut peer), [15, 16]);
    for count in 11..=13 {
        peer.send(sack_segments(count, &[(26, 32)]));
        assert_eq!(numbers(&mut peer).len(), 2, "one more for progress");
    }
}
