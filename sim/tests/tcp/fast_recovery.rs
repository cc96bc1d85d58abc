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
    for (other, answers) in [
        (data(10).ack(1001), 1),
        (fin().ack(1001), 1),
        (ack(1001).window(50_000), 0),
        (ack(1), 0),
    ] {
        let mut peer = flight(newreno());
        (0..3).for_each(|_| peer.send(ack(1001)));
        peer.send(other);
        (0..answers).for_each(|_| drop(peer.expect(data(0))));
        peer.expect_nothing();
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

/// How many segments each of these ACKs releases.
fn released(peer: &mut Peer, lines: impl IntoIterator<Item = Line>) -> Vec<usize> {
    let answer = |line| {
        peer.send(line);
        peer.drain().len()
    };
    lines.into_iter().map(answer).collect()
}

#[test]
fn without_sack_each_duplicate_stands_for_one_segment_delivered() {
    let mut peer = flight(newreno());
    peer.write(20_000);
    // The first and the fourth segment are lost. Two go by limited transmit, then PRR halves.
    assert_eq!(
        released(&mut peer, vec![ack(1); 10]),
        [1, 1, 1, 0, 1, 0, 0, 0, 1, 1]
    );
    peer.wait(RTT);
    // Two of the three that this covers were counted already, so five stay in flight.
    peer.send(ack_segments(3));
    assert_eq!(numbers(&mut peer).first(), Some(&4));
    assert_eq!(peer.flow.sent(), 16_001);
    assert_eq!(released(&mut peer, vec![ack_segments(3); 2]), [1, 1]);
}

#[test]
fn three_duplicates_count_even_for_a_flight_of_small_segments() {
    let mut peer = newreno()
        .options(|options| options.no_delay = true)
        .established();
    for _ in 0..4 {
        peer.write(10);
        peer.expect(data(10));
    }
    assert_eq!(released(&mut peer, vec![ack(1); 3]), [0, 0, 1]);
}

#[test]
fn duplicates_of_the_ack_that_ends_a_timeouts_recovery_start_no_other() {
    let mut peer = flight(newreno());
    peer.expect_after(RTO - RTT, segment(1));
    // With no new data to send at this ACK, F-RTO stands aside.
    peer.send(ack_segments(1));
    peer.drain();
    peer.write(10_000);
    for count in [3, 6, 9] {
        peer.send(ack_segments(count));
        peer.drain();
    }
    released(&mut peer, vec![ack_segments(10); 5]);
    assert_eq!(peer.counter("tcp_fast_recoveries"), 0);
    released(&mut peer, vec![ack_segments(11); 4]);
    assert_eq!(peer.counter("tcp_fast_recoveries"), 1);
}

#[test]
fn after_a_timeout_an_ack_counts_for_one_segment_unless_sack_tells_what_is_new() {
    for (setup, cwnd) in [(newreno(), 2000), (counting(), 3000)] {
        let mut peer = flight(setup);
        peer.expect_after(RTO - RTT, segment(1));
        peer.send(ack_segments(5));
        assert_eq!(peer.status().cwnd, cwnd);
        assert_eq!(numbers(&mut peer)[..2], [6, 7]);
    }
}

#[test]
fn recovery_ends_with_the_window_at_the_threshold_and_the_next_loss_starts_another() {
    for setup in [newreno(), newreno().sack()] {
        let mut peer = flight(setup);
        peer.write(20_000);
        for (count, recoveries) in [(0, 1), (12, 2)] {
            for last in 2..=4 {
                peer.wait(ms(1));
                peer.send_regardless(sack_segments(count, &[(count + 2, count + last)]));
            }
            assert_eq!(peer.counter("tcp_fast_recoveries"), recoveries);
            peer.send_regardless(ack_segments(12));
            assert!(count > 0 || peer.status().cwnd == 5000);
        }
        peer.drain();
    }
}

#[test]
fn a_timeout_in_fast_recovery_reduces_from_the_threshold() {
    let mut peer = flight(setup().sack());
    peer.send(sack_segments(0, &[(2, 4)]));
    peer.expect(segment(1));
    peer.next_segment(HOUR).unwrap();
    assert_eq!(peer.status().ssthresh, Some(4900));
}

#[test]
fn a_timeout_of_a_later_segment_lowers_the_threshold_again() {
    let mut peer = flight(setup().timestamps());
    peer.expect_after(RTO - RTT, segment(1));
    peer.wait(RTT);
    peer.send(ack_segments(1));
    peer.drain();
    peer.next_segment(HOUR).unwrap();
    assert_eq!(peer.status().ssthresh, Some(2000));
}

#[test]
fn a_d_sack_within_a_later_block_is_a_d_sack() {
    let mut peer = flight(setup().sack());
    peer.send(sack_segments(0, &[(3, 10)]));
    assert_eq!(numbers(&mut peer), [1, 2]);
    peer.send(sack_segments(0, &[(2, 10)]));
    peer.send(sack_segments(0, &[(2, 2), (2, 10)]));
    peer.send(ack_segments(10));
    peer.send(sack_segments(10, &[(1, 1)]));
    assert_eq!(peer.status().ssthresh, None);
}

#[test]
fn a_timeout_after_reneging_forgets_all_that_was_sacked() {
    let mut peer = flight(newreno().sack().tcp(|tcp| tcp.rack = false));
    peer.send(ack_segments(1));
    let rto = peer.rto();
    peer.wait(rto - ms(1));
    peer.send(sack_segments(1, &[(2, 10)]));
    peer.expect_after(ms(1), segment(2));
    peer.send(ack_segments(2));
    assert_eq!(numbers(&mut peer), [3, 4]);
}

#[test]
fn no_more_duplicates_count_than_segments_followed_the_hole() {
    let mut peer = flight(newreno());
    released(&mut peer, vec![ack(1); 30]);
    peer.write(20_000);
    // Of a window of five, the retransmission still takes one.
    assert_eq!(numbers(&mut peer), [11, 12, 13, 14]);
}

#[test]
fn without_sack_recovery_ends_at_its_mark_though_newer_data_is_out() {
    let mut peer = in_flight(newreno(), 10);
    peer.wait(RTT);
    (0..9).for_each(|_| peer.send_regardless(ack(1)));
    peer.write(2000);
    assert_eq!(crate::path::numbers(&mut peer), [1, 11, 12]);
    peer.send(ack_segments(10));
    peer.expect_nothing();
}

#[test]
fn without_sack_a_timeout_condemns_even_what_was_just_sent() {
    let mut peer = in_flight(newreno(), 1);
    peer.wait(RTT);
    peer.send(ack_segments(1));
    let rto = peer.rto();
    peer.write(1000);
    peer.wait(rto - TICK);
    peer.write(1000);
    peer.drain();
    peer.expect_after(TICK, segment(2));
    peer.send(ack_segments(2));
    peer.expect(segment(3));
}

#[test]
fn a_full_scoreboard_still_takes_blocks_that_join_its_ranges() {
    let mut peer = in_flight(setup().sack(), 1);
    let mut ignores = |start| {
        let before = peer.counter("tcp_sack_blocks_ignored");
        peer.send_regardless(ack(1).sack(&[(start, start + 1)]));
        peer.drain();
        peer.counter("tcp_sack_blocks_ignored") > before
    };
    let starts = [100, 200, 300, 400, 500, 600, 99, 201];
    let ignored: Vec<_> = starts.into_iter().filter(|&start| ignores(start)).collect();
    assert_eq!(ignored, [600]);
}

#[test]
fn more_dupacks_than_segments_in_flight_release_nothing() {
    for window in [2, 10] {
        let mut peer = newreno().established();
        if window == 2 {
            peer.write(1000);
            peer.expect(segment(1));
            peer.expect_after(RTO, segment(1));
            peer.send(ack_segments(1));
        }
        let una = peer.flow.sent();
        peer.write(50_000);
        assert_eq!(peer.drain().len(), window);
        peer.wait(RTT);
        // Limited transmit adds two segments to the flight, and the first is lost.
        for _ in 1..window + 2 {
            peer.send(ack(una));
            peer.drain();
        }
        for _ in 0..40 {
            peer.send(ack(una));
        }
        peer.expect_nothing();
    }
}
