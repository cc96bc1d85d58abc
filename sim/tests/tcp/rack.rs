//! RACK (RFC 8985, and the examples of draft-ietf-tcpm-rack-03).

use crate::path::numbers;
use crate::prelude::*;

/// A quarter of the least round trip.
const WINDOW: Duration = ms(25);

/// Each script runs on segments sent one by one, and on one burst that the card cuts.
fn on_either_card(count: i64, script: impl Fn(&mut Peer)) {
    for setup in [setup(), setup().tso()] {
        let mut peer = in_flight(setup.sack(), count);
        assert_eq!(
            peer.card.bursts.len(),
            usize::from(peer.setup.config.offloads.checksum)
        );
        peer.wait(RTT);
        script(&mut peer);
        assert_eq!(peer.counter("tcp_timeouts"), 0);
    }
}

#[test]
fn example_tail_drop() {
    on_either_card(3, |peer| {
        peer.send(sack_segments(0, &[(2, 2)]));
        peer.expect_after(WINDOW, segment(1));
        peer.expect_silence(RTT);
        peer.send(ack_segments(2));
        peer.expect(segment(3));
    });
}

#[test]
fn example_lost_retransmission() {
    on_either_card(3, |peer| {
        peer.send(sack_segments(0, &[(3, 3)]));
        peer.wait(WINDOW);
        assert_eq!(numbers(peer), [1, 2]);
        peer.expect_silence(RTT);
        peer.send(sack_segments(0, &[(2, 3)]));
        peer.expect(segment(1));
        assert_eq!(peer.counter("tcp_lost_retransmissions"), 1);
    });
}

#[test]
fn new_data_sent_just_before_a_retransmission_does_not_condemn_it() {
    let mut peer = in_flight(setup().sack(), 4);
    peer.wait(RTT);
    peer.write(1000);
    peer.expect(segment(5));
    peer.send(sack_segments(0, &[(2, 4)]));
    peer.expect(segment(1));
    peer.wait(RTT);
    peer.send(sack_segments(0, &[(2, 5)]));
    peer.expect_nothing();
}

#[test]
fn example_small_degree_of_reordering() {
    for setup in [setup(), setup().tso()] {
        for lateness in [WINDOW - TICK, WINDOW] {
            let mut peer = setup.clone().sack().no_keep_alive().established();
            peer.write(2001);
            peer.expect_data(1..2002);
            peer.wait(RTT);
            peer.send(ack(1).sack(&[(2001, 2002)]));
            peer.wait(lateness);
            assert_eq!(peer.drain().is_empty(), lateness < WINDOW);
            peer.send(ack(2002));
            peer.expect_silence(HOUR);
        }
    }
}

#[test]
fn example_three_sacked_segments_close_the_window() {
    on_either_card(10, |peer| {
        peer.send(sack_segments(0, &[(3, 3)]));
        peer.send(sack_segments(0, &[(5, 5), (3, 3)]));
        peer.send(sack_segments(0, &[(7, 7), (5, 5), (3, 3)]));
        peer.expect(segment(1));
        (8..=10)
            .for_each(|last| peer.send_regardless(sack_segments(0, &[(7, last), (5, 5), (3, 3)])));
        assert_eq!(numbers(peer), [2, 4, 6]);
    });
}

#[test]
fn example_tail_loss_probe() {
    on_either_card(10, |peer| {
        peer.send(ack_segments(5));
        peer.expect_after(RTT * 2, segment(10));
        peer.expect_silence(RTT);
        peer.send(sack_segments(5, &[(10, 10)]));
        for count in 6..=8 {
            peer.expect(segment(count));
            peer.wait(RTT);
            peer.send_regardless(sack_segments(count, &[(10, 10)]));
        }
        peer.expect(segment(9));
        assert_eq!(
            (
                peer.counter("tcp_loss_probes"),
                peer.counter("tcp_fast_recoveries")
            ),
            (1, 1)
        );
    });
}

#[test]
fn the_window_runs_from_each_segments_own_time() {
    let mut peer = setup().sack().established();
    for number in 1..=3 {
        peer.write(1000);
        peer.expect(segment(number));
        peer.wait(ms(10));
    }
    peer.wait(RTT - ms(10));
    peer.send(sack_segments(0, &[(3, 3)]));
    let first = peer.next_segment(RTT).unwrap();
    // RFC 8985 lets one timer serve all that are in doubt, or the earliest have its own.
    assert!([ms(225), ms(235)].contains(&(first.at - Instant::ZERO)) && first.seq == 1);
    peer.drain();
}

#[test]
fn the_window_is_a_quarter_of_the_least_round_trip_not_of_the_latest() {
    let mut peer = in_flight(setup().sack(), 3);
    peer.wait(ms(180));
    peer.send(sack_segments(0, &[(2, 2)]));
    // The least round trip creeps up by 1/8192 of the difference, to follow a change of route.
    peer.expect_after(WINDOW + TICK * 2, segment(1));

    let mut peer = in_flight(setup().sack(), 3);
    peer.wait(ms(40));
    peer.send(sack_segments(0, &[(2, 2)]));
    peer.expect_after(ms(10), segment(1));
}

#[test]
fn an_ack_that_may_be_for_the_original_proves_no_other_loss() {
    for (setup, delay) in [(setup(), RTT - ms(1)), (setup().timestamps(), RTT)] {
        let mut peer = setup.sack().established();
        peer.write(5000);
        let original = peer.expect_data(1..5001)[0]
            .timestamps()
            .unwrap_or_default()
            .0;
        peer.wait(RTT);
        peer.send(sack_segments(0, &[(2, 2)]));
        peer.expect_after(WINDOW, segment(1));
        peer.wait(delay);
        peer.send(ack_segments(2).echo(original));
    }
}

/// Sends `count` segments, of which all but the first arrive. Returns the time from their SACK to
/// the retransmission, and the first one's range.
fn time_to_repair(peer: &mut Peer, count: i64) -> (Duration, (i64, i64)) {
    let start = peer.flow.sent();
    let end = start + count * 1000;
    peer.write(count as usize * 1000);
    peer.expect_data(start..end);
    peer.wait(RTT);
    peer.send(ack(start).sack(&[(start + 1000, end)]));
    let sacked_at = peer.now();
    let resent = peer.next_segment(seconds(1)).unwrap();
    assert_eq!(resent.seq, start);
    peer.wait(RTT);
    peer.send(ack(end));
    (resent.at - sacked_at, (start, start + 1000))
}

#[test]
fn once_reordering_is_seen_three_sacked_segments_no_longer_close_the_window() {
    let mut ordered = setup().sack().established();
    assert_eq!(time_to_repair(&mut ordered, 4).0, Duration::ZERO);
    assert_eq!(time_to_repair(&mut ordered, 4).0, Duration::ZERO);

    let mut reordered = in_flight(setup().sack(), 2);
    reordered.wait(RTT);
    reordered.send(sack_segments(0, &[(2, 2)]));
    reordered.send(ack_segments(2));
    assert_eq!(time_to_repair(&mut reordered, 5).0, WINDOW);
}

#[test]
fn each_round_with_a_d_sack_widens_the_window_up_to_the_round_trip() {
    let mut peer = setup().sack().established();
    for quarters in [1, 2, 3, 4, 4] {
        let (delay, range) = time_to_repair(&mut peer, 2);
        assert_eq!(delay, WINDOW * quarters);
        peer.send(ack(peer.flow.sent()).sack(&[range]));
    }
}

#[test]
fn two_d_sacks_in_one_round_widen_the_window_once() {
    let mut peer = in_flight(setup().sack(), 3);
    peer.wait(RTT);
    peer.send(sack_segments(0, &[(3, 3)]));
    peer.wait(WINDOW + RTT);
    assert_eq!(numbers(&mut peer), [1, 2]);
    peer.send(ack_segments(3));
    peer.write(1000);
    peer.expect(segment(4));
    peer.send(sack_segments(3, &[(1, 1)]));
    peer.send(sack_segments(3, &[(2, 2)]));
    peer.wait(RTT);
    peer.send(ack_segments(4));
    assert_eq!(time_to_repair(&mut peer, 2).0, WINDOW * 2);
}

#[test]
fn the_wider_window_lasts_sixteen_recoveries() {
    let mut peer = setup().sack().established();
    let (_, range) = time_to_repair(&mut peer, 2);
    peer.send(ack(2001).sack(&[range]));
    for _ in 0..16 {
        assert_eq!(time_to_repair(&mut peer, 2).0, WINDOW * 2);
    }
    assert_eq!(time_to_repair(&mut peer, 2).0, WINDOW);
}

#[test]
fn lost_retransmissions_with_no_ack_to_show_them_end_in_a_timeout() {
    let mut peer = in_flight(setup().sack(), 3);
    peer.wait(RTT);
    peer.send(sack_segments(0, &[(3, 3)]));
    peer.wait(WINDOW);
    assert_eq!(numbers(&mut peer), [1, 2]);
    assert_eq!(peer.next_segment(seconds(1)).unwrap().seq, 1);
    assert_eq!(
        (peer.counter("tcp_timeouts"), peer.status().cwnd),
        (1, 1000)
    );
}

#[test]
fn reordering_that_sorts_itself_out_leaves_the_tail_its_probe() {
    on_either_card(4, |peer| {
        peer.send(sack_segments(0, &[(2, 2)]));
        peer.send(ack_segments(2));
        peer.expect_after(RTT * 2, segment(4));
    });
}

#[test]
fn a_lost_retransmission_is_a_second_sign_of_congestion() {
    on_either_card(10, |peer| {
        peer.send(sack_segments(0, &[(3, 10)]));
        assert_eq!(
            (numbers(peer), peer.status().ssthresh),
            (vec![1, 2], Some(7000))
        );
        peer.wait(RTT);
        peer.send(sack_segments(0, &[(2, 10)]));
        assert_eq!(
            (numbers(peer), peer.status().ssthresh),
            (vec![1], Some(4900))
        );
    });
}

#[test]
fn part_of_a_retransmitted_burst_may_be_lost_and_the_rest_later() {
    let mut peer = in_flight(setup().sack().tso(), 10);
    peer.wait(RTT);
    peer.send(sack_segments(0, &[(4, 10)]));
    assert_eq!(numbers(&mut peer), [1, 2, 3]);
    peer.wait(RTT);
    peer.send(sack_segments(0, &[(2, 2), (4, 10)]));
    assert_eq!(numbers(&mut peer), [1]);
    peer.wait(RTT);
    peer.send(sack_segments(2, &[(4, 10)]));
    assert_eq!(numbers(&mut peer), [3]);
}

#[test]
fn the_reordering_timer_starts_recovery_with_two_segments_at_most() {
    on_either_card(6, |peer| {
        peer.send(sack_segments(0, &[(6, 6)]));
        peer.wait(WINDOW);
        assert_eq!(numbers(peer), [1, 2]);
    });
}

#[test]
fn a_timeout_condemns_only_what_has_had_time_to_arrive() {
    let mut peer = in_flight(setup().sack(), 4);
    peer.wait(RTT);
    peer.send(ack_segments(1));
    peer.expect_after(RTT * 2, segment(4));
    let rto = peer.rto();
    peer.wait(rto - ms(1));
    peer.write(1000);
    peer.expect(segment(5));
    let first = peer.next_segment(HOUR).unwrap();
    assert_eq!((first.seq, peer.counter("tcp_timeouts")), (1001, 1));
    peer.send(ack_segments(2));
    assert_eq!(numbers(&mut peer), [3], "the fifth is still in flight");
    peer.send(ack_segments(4));
}

#[test]
fn a_needless_fast_recovery_shows_reordering_and_a_needless_timeout_does_not() {
    for (is_timeout, window) in [(false, WINDOW), (true, Duration::ZERO)] {
        let mut peer = setup().sack().timestamps().established();
        peer.write(4000);
        let original = peer.expect_data(1..4001)[0].timestamp();
        peer.wait(RTT);
        if is_timeout {
            peer.wait(RTT + RTO);
        } else {
            peer.send(sack_segments(0, &[(2, 4)]));
        }
        peer.drain();
        peer.send(ack_segments(4).echo(original));
        assert_eq!(peer.counter("tcp_spurious_recoveries"), 1);
        assert!(time_to_repair(&mut peer, 5).0.abs_diff(window) < ms(1));
    }
}

#[test]
fn the_blocks_of_an_overtaken_ack_count() {
    for rack in [true, false] {
        let mut peer = in_flight(setup().sack().tcp(|tcp| tcp.rack = rack), 5);
        peer.wait(RTT);
        peer.send(ack_segments(1));
        peer.send(sack_segments(0, &[(3, 5)]).window(0));
        peer.expect(segment(2));
        assert_eq!(peer.status().send_window, 60_000, "its window is stale");
    }
}

#[test]
fn reneged_data_is_resent_after_half_a_round_trip() {
    for rack in [true, false] {
        let mut peer = in_flight(setup().sack().tcp(|tcp| tcp.rack = rack), 4);
        peer.wait(RTT);
        peer.send(sack_segments(0, &[(2, 4)]));
        peer.expect(segment(1));
        peer.wait(RTT);
        peer.send(ack_segments(1));
        peer.expect_after(RTT / 2, segment(2));
        let mut resent = peer.drain();
        peer.wait(RTT);
        peer.send(ack_segments(2 + resent.len() as i64));
        resent.extend(peer.drain());
        assert_eq!(Vec::from_iter(resent.iter().map(Seen::end)), [3001, 4001]);
        assert_eq!(peer.counter("tcp_timeouts"), 0);
        assert_eq!(peer.counter("tcp_sack_renegings"), 1);
    }
}

#[test]
fn a_peer_that_acknowledges_sacked_data_in_steps_has_not_reneged() {
    let mut peer = in_flight(setup().sack().no_keep_alive(), 4);
    peer.wait(RTT);
    peer.send(sack_segments(0, &[(2, 4)]));
    peer.expect(segment(1));
    peer.wait(RTT);
    for count in 1..=4 {
        peer.send(ack_segments(count));
        peer.expect_silence(RTT / 4);
    }
    peer.expect_silence(HOUR);
}
