//! What all congestion control shares (RFC 5681, 6928, 7661), with NewReno's growth, and pacing.

use crate::path::{fill, lose_one, round, wide};
use crate::prelude::*;

#[test]
fn the_initial_window_is_ten_segments_or_14600_bytes() {
    for (mss, segments) in [(536, 10), (1460, 10), (1461, 9), (4000, 3), (8960, 2)] {
        let mut peer = setup()
            .mss(mss)
            .with(|setup| setup.config.mtu = 9000)
            .established();
        peer.write(40 * 536);
        assert_eq!(peer.drain().len(), segments, "at {mss}");
    }
}

#[test]
fn slow_start_doubles_the_window_each_round_trip() {
    for setup in [newreno(), setup()] {
        let mut peer = wide(setup).established();
        assert_eq!(
            [0; 4].map(|_| round(&mut peer, RTT)),
            [10_000, 20_000, 40_000, 80_000]
        );
        peer.drain();
    }
}

#[test]
fn slow_start_counts_bytes_and_limits_what_one_ack_can_add() {
    for (setup, limit) in [(newreno(), 2000), (setup(), 8000)] {
        let mut peer = in_flight(setup.unpaced(), 10);
        (2..=101).for_each(|number| peer.send(ack(number)));
        assert_eq!(peer.status().cwnd, 10_100);
        peer.send(ack(10_001));
        assert_eq!(peer.status().cwnd, 10_100 + limit);
    }
}

#[test]
fn newreno_halves_its_window_and_then_adds_a_segment_each_round_trip() {
    let mut peer = wide(newreno().sack()).established();
    round(&mut peer, RTT);
    assert_eq!(lose_one(&mut peer, RTT), 20_000);
    assert_eq!(peer.status().ssthresh, Some(10_000));
    let first = round(&mut peer, RTT);
    assert!((10_000..=11_000).contains(&first));
    assert_eq!(
        [0; 4].map(|_| round(&mut peer, RTT) - first),
        [1000, 2000, 3000, 4000]
    );
    peer.drain();
}

#[test]
fn slow_start_after_a_timeout_ends_at_the_threshold() {
    let mut peer = in_flight(wide(newreno().timestamps()), 10);
    peer.expect_after(RTO, segment(1));
    peer.wait(RTT);
    peer.send(ack_segments(10));
    let flights = [0; 5].map(|_| round(&mut peer, RTT));
    assert_eq!(
        flights[2..]
            .iter()
            .map(|flight| flight - flights[2])
            .collect::<Vec<_>>(),
        [0, 1000, 2000]
    );
    assert!(
        flights[0] <= 3000 && (5000..=6000).contains(&flights[2]),
        "{flights:?}"
    );
    peer.drain();
}

#[test]
fn the_threshold_is_never_below_two_segments() {
    let mut peer = in_flight(newreno(), 1);
    peer.expect_after(RTO, segment(1));
    assert_eq!(peer.status().ssthresh, Some(2000));
}

#[test]
fn the_window_does_not_grow_while_the_app_or_the_peer_is_the_limit() {
    for (window, length) in [(60_000, 5000), (5000, 60_000)] {
        let mut peer = setup().window(window).established();
        for count in 1..=10 {
            let _ = peer.try_lend(length);
            assert_eq!(peer.drain().len(), 5);
            peer.wait(RTT);
            peer.send_regardless(ack_segments(count * 5));
        }
        assert_eq!(peer.status().cwnd, 10_000);
        peer.drain();
    }
}

#[test]
fn in_congestion_avoidance_only_a_full_window_grows() {
    for (segments, cwnd) in [(4, 5000), (5, 6000)] {
        let mut peer = in_flight(newreno().ecn(), 10);
        peer.send(ack(1).with(Flags::ECE));
        peer.send(ack_segments(10));
        for count in 1..=3 {
            peer.write(segments * 1000);
            peer.drain();
            peer.send(ack_segments(10 + count * segments as i64));
        }
        assert_eq!(peer.status().cwnd, cwnd);
    }
}

#[test]
fn after_a_timeouts_worth_of_idling_the_window_starts_again() {
    for (idle, segments) in [(ms(100), 20), (ms(400), 10)] {
        let mut peer = in_flight(setup().unpaced(), 10);
        peer.wait(RTT);
        (1..=10).for_each(|count| peer.send(ack_segments(count)));
        peer.wait(idle);
        peer.write(40_000);
        assert_eq!(peer.drain().len(), segments);
    }
}

#[test]
fn idling_never_raises_the_window() {
    let mut peer = in_flight(newreno().ecn().no_keep_alive(), 10);
    peer.send(ack(1).with(Flags::ECE));
    peer.send(ack_segments(10));
    peer.wait(HOUR);
    peer.write(40_000);
    assert_eq!(peer.drain().len(), 5);
}

fn paced(setup: Setup) -> Setup {
    wide(setup).tcp(|tcp| tcp.pacing = true)
}

/// The time between each two segments that the stack sends in `time`.
fn gaps(peer: &mut Peer, time: Duration) -> Vec<Duration> {
    peer.wait(time);
    peer.drain()
        .windows(2)
        .map(|pair| pair[1].at - pair[0].at)
        .collect()
}

#[test]
fn pacing_sends_twice_the_window_per_round_trip_in_slow_start() {
    let mut peer = paced(setup()).established();
    fill(&mut peer);
    gaps(&mut peer, RTT);
    peer.send(ack_segments(10));
    let gaps = gaps(&mut peer, RTT);
    assert_eq!(gaps.len(), 19);
    assert_eq!(
        gaps[..10],
        [Duration::ZERO; 10],
        "an initial window is not held back"
    );
    assert_eq!(gaps[11..], [RTT / 40; 8]);
}

#[test]
fn pacing_runs_a_quarter_ahead_of_the_window_in_congestion_avoidance() {
    let mut peer = paced(setup().ecn()).established();
    for flags in [Flags::NONE, Flags::ECE] {
        fill(&mut peer);
        gaps(&mut peer, RTT);
        peer.send(ack(peer.flow.sent()).with(flags));
    }
    let status = peer.status();
    assert_eq!((status.cwnd, status.ssthresh), (14_000, Some(14_000)));
    let gap = *gaps(&mut peer, RTT).last().unwrap();
    assert!(
        gap.abs_diff(status.srtt.unwrap() * 1000 / 17_500) <= TICK,
        "{gap:?}"
    );
}

#[test]
fn a_tso_burst_holds_a_millisecond_of_the_rate_or_two_segments() {
    for (rtt, burst) in [
        (ms(100), [10_000, 2000]),
        (ms(10), [10_000, 4000]),
        (ms(5), [10_000, 8000]),
    ] {
        let mut peer = paced(setup().tso()).rtt(rtt).established();
        fill(&mut peer);
        gaps(&mut peer, rtt);
        peer.card.bursts.clear();
        peer.send(ack_segments(10));
        gaps(&mut peer, rtt);
        assert_eq!(peer.card.bursts[..2], burst, "at {rtt:?}");
    }
}

#[test]
fn no_tso_burst_exceeds_an_ip_datagram() {
    let mut peer = wide(setup().tso().timestamps()).established();
    for _ in 0..6 {
        fill(&mut peer);
        peer.drain();
        let ends = (peer.flow.acknowledged()..=peer.flow.sent()).step_by(5000);
        peer.send_together(ends.skip(1).map(ack));
    }
    peer.drain();
    assert!((60_000..=65_483).contains(peer.card.bursts.iter().max().unwrap()));
}

#[test]
fn in_slow_start_only_a_flight_of_more_than_half_the_window_grows_it() {
    let mut peer = in_flight(newreno(), 6);
    (1..=6).for_each(|count| peer.send(ack_segments(count)));
    assert_eq!(peer.status().cwnd, 16_000);
    peer.write(1000);
    peer.expect(segment(7));
    peer.send(ack_segments(7));
    assert_eq!(peer.status().cwnd, 16_000);
}

/// NewReno in congestion avoidance with a window of `segments`, and nothing in flight.
fn avoiding(segments: usize) -> Peer {
    let mut peer = in_flight(newreno().ecn().no_keep_alive().unpaced(), 10);
    peer.send(ack(1).with(Flags::ECE));
    peer.send(ack_segments(10));
    for window in 5..segments {
        peer.write(window * 1000);
        peer.drain();
        peer.send(ack(peer.flow.sent()));
    }
    assert_eq!(peer.status().cwnd, segments as u64 * 1000);
    peer
}

#[test]
fn after_idling_slow_start_may_return_to_three_quarters_of_the_old_window() {
    let mut peer = avoiding(20);
    peer.wait(HOUR);
    peer.write(1000);
    peer.expect(data(1000));
    assert_eq!(
        (peer.status().cwnd, peer.status().ssthresh),
        (10_000, Some(15_000))
    );
}

#[test]
fn newreno_carries_what_one_window_leaves_over_into_the_next() {
    let mut peer = avoiding(5);
    let start = peer.flow.sent();
    peer.write(40_000);
    for (bytes, cwnd) in [(3000, 5000), (6000, 6000), (10_999, 6000), (11_000, 7000)] {
        peer.drain();
        peer.send(ack(start + bytes));
        assert_eq!(peer.status().cwnd, cwnd);
    }
    peer.drain();
}

#[test]
fn without_pacing_a_burst_is_as_large_as_the_window() {
    let mut peer = in_flight(setup().tso().unpaced(), 10);
    peer.wait(RTT);
    peer.send(ack_segments(10));
    peer.write(18_000);
    peer.drain();
    assert_eq!(peer.card.bursts, [10_000, 18_000]);
}
