//! CUBIC (RFC 9438) and HyStart++ (RFC 9406), against their formulas.

use crate::path::{lose_one, round, rounds, wide};
use crate::prelude::*;

/// A bulk transfer that has just recovered from a loss at a window of `10 << doublings` segments.
fn after_loss(rtt: Duration, doublings: u32) -> Peer {
    let mut peer = wide(setup().sack()).rtt(rtt).established();
    rounds(&mut peer, rtt, doublings);
    assert_eq!(lose_one(&mut peer, rtt), 10_000 << doublings);
    assert_eq!(peer.status().ssthresh, Some(7000 << doublings));
    peer
}

/// The window follows C(t − K)³ + W_max, in segments, from `start` for `rounds` round trips.
fn expect_curve(peer: &mut Peer, rtt: Duration, start: f64, plateau: f64, rounds: u32) {
    let k = ((plateau - start) / 0.4).cbrt();
    let curve = |round: u32| 0.4 * ((rtt * round).as_secs_f64() - k).powi(3) + plateau;
    for count in 1..=rounds {
        round(peer, rtt);
        let cwnd = peer.status().cwnd as f64 / 1000.0;
        let bounds = curve(count.saturating_sub(2)) - 0.5..curve(count + 1) + 0.5;
        assert!(
            bounds.contains(&cwnd),
            "round {count}: {cwnd} is not in {bounds:?}"
        );
    }
    peer.drain();
}

#[test]
fn the_window_rises_to_its_old_size_levels_off_and_rises_again() {
    let rtt = ms(400);
    expect_curve(&mut after_loss(rtt, 3), rtt, 56.0, 80.0, 20);
}

#[test]
fn a_second_loss_below_the_old_size_lowers_the_plateau() {
    let rtt = ms(400);
    let mut peer = after_loss(rtt, 3);
    let cwnd = lose_one(&mut peer, rtt) as f64 / 1000.0;
    expect_curve(&mut peer, rtt, cwnd * 0.7, cwnd * 0.85, 14);
}

#[test]
fn on_a_short_path_the_window_grows_as_fast_as_renos_would_on_average() {
    let rtt = ms(2);
    let mut peer = after_loss(rtt, 1);
    let growth_in = |peer: &mut Peer, count: u32| {
        let before = peer.status().cwnd;
        rounds(peer, rtt, count);
        peer.status().cwnd - before
    };
    // 3 × 0.3 / 1.7 segments a round trip up to the old window, and one from there on.
    let early = growth_in(&mut peer, 10);
    assert!((4900..=5400).contains(&early), "{early}");
    growth_in(&mut peer, 3);
    let late = growth_in(&mut peer, 10);
    assert!((9400..=10_000).contains(&late), "{late}");
    peer.drain();
}

#[test]
fn the_window_grows_by_half_in_a_round_trip_at_most() {
    let rtt = ms(900);
    let mut peer = after_loss(rtt, 0);
    let flights = [0; 14].map(|_| round(&mut peer, rtt));
    assert!(
        flights
            .windows(2)
            .all(|pair| pair[1] * 2 <= pair[0] * 3 + 2000),
        "{flights:?}"
    );
    assert!(
        flights
            .windows(2)
            .any(|pair| pair[1] * 100 >= pair[0] * 140),
        "{flights:?}"
    );
    peer.drain();
}

#[test]
fn time_in_which_the_app_sends_little_does_not_move_along_the_curve() {
    let mut peer = in_flight(setup().ecn(), 10);
    peer.wait(RTT);
    peer.send(ack(1).with(Flags::ECE));
    peer.send(ack_segments(10));
    for length in [7000; 2].into_iter().chain([1000; 200]).chain([7000; 2]) {
        peer.write(length);
        peer.drain();
        peer.wait(RTT);
        peer.send(ack(peer.flow.sent()));
    }
    assert!(
        (7500..9500).contains(&peer.status().cwnd),
        "{}",
        peer.status().cwnd
    );
}

/// A transfer in slow start whose second round takes `rise` longer than its first.
fn rising(rtt: Duration, rise: Duration) -> Peer {
    let mut peer = wide(setup()).rtt(rtt).established();
    round(&mut peer, rtt);
    round(&mut peer, rtt + rise);
    peer
}

#[test]
fn hystart_slows_down_when_the_round_trip_rises_by_an_eighth_of_4_to_16_ms() {
    for (rtt, threshold) in [(ms(16), ms(4)), (ms(80), ms(10)), (ms(200), ms(16))] {
        let mut below = rising(rtt, threshold - TICK);
        assert_eq!(below.status().cwnd, 40_000);
        // The eighth sample of the round decides, and the other twelve ACKs add a quarter each.
        let mut above = rising(rtt, threshold);
        assert_eq!(above.status().cwnd, 31_000);
        below.drain();
        above.drain();
    }
}

#[test]
fn conservative_slow_start_lasts_five_rounds() {
    let mut peer = rising(ms(80), ms(10));
    for _ in 0..4 {
        let before = peer.status().cwnd;
        let flight = round(&mut peer, ms(90)) as u64;
        assert_eq!(
            (peer.status().cwnd, peer.status().ssthresh),
            (before + flight / 4, None)
        );
    }
    let cwnd = peer.status().cwnd;
    round(&mut peer, ms(90));
    assert_eq!(peer.status().ssthresh, Some(cwnd));
    peer.drain();
}

#[test]
fn slow_start_resumes_if_the_round_trip_falls_again() {
    let mut peer = rising(ms(80), ms(10));
    round(&mut peer, ms(90) - TICK);
    assert_eq!(peer.status().cwnd, 31_000 + 8 * 250 + 23 * 1000);
    peer.drain();
}

#[test]
fn only_the_first_slow_start_uses_hystart() {
    let mut peer = wide(setup().timestamps()).established();
    rounds(&mut peer, RTT, 3);
    peer.drain();
    peer.next_segment(HOUR).unwrap();
    peer.wait(RTT);
    peer.send(ack(peer.flow.sent()));
    let flights = [100, 120, 140].map(|rtt| round(&mut peer, ms(rtt)));
    assert_eq!(flights, [9000, 18_000, 36_000]);
    assert!(peer.status().cwnd >= 56_000);
    peer.drain();
}

#[test]
fn after_a_timeout_the_curve_starts_from_its_plateau() {
    let rtt = ms(400);
    let mut peer = wide(setup().timestamps()).rtt(rtt).established();
    rounds(&mut peer, rtt, 3);
    peer.drain();
    peer.next_segment(HOUR).unwrap();
    peer.wait(rtt);
    peer.send(ack(peer.flow.sent()));
    rounds(&mut peer, rtt, 7);
    // Aiming at the old 80 segments would have added more than ten by now.
    assert!(
        (56_000..61_000).contains(&peer.status().cwnd),
        "{}",
        peer.status().cwnd
    );
    peer.drain();
}
