//! Explicit congestion notification (RFC 3168) and its gentler back-off (RFC 8511).

use crate::prelude::*;

const BOTH: Flags = Flags(Flags::ECE.0 | Flags::CWR.0);

fn expect_data_to_be(peer: &mut Peer, field: Ecn) {
    peer.write(10);
    peer.expect(data(10).ecn(field));
    assert_eq!(peer.status().ecn, field == Ecn::Ect0);
}

#[test]
fn a_client_uses_ecn_if_the_syn_ack_has_ece_alone() {
    let answers = [
        (Flags::ECE, Ecn::Ect0),
        (BOTH, Ecn::NotEct),
        (Flags::CWR, Ecn::NotEct),
        (Flags::NONE, Ecn::NotEct),
    ];
    for setup in both_families() {
        for (flags, field) in answers {
            let mut peer = setup.clone().connecting();
            peer.expect(syn().with(BOTH).ecn(Ecn::NotEct));
            peer.send(syn_ack().with(flags));
            peer.expect(ack(1).without(BOTH).ecn(Ecn::NotEct));
            expect_data_to_be(&mut peer, field);
            assert_eq!(peer.status().ssthresh, None);
        }
    }
}

#[test]
fn a_server_uses_ecn_if_the_syn_has_both_flags() {
    for flags in [BOTH, Flags::ECE, Flags::CWR, Flags::NONE] {
        let mut peer = setup().listening();
        peer.send(syn().with(flags));
        let answer = peer.expect(syn_ack().without(Flags::CWR).ecn(Ecn::NotEct));
        assert_eq!(answer.flags.has(Flags::ECE), flags == BOTH);
        peer.send(ack(1));
        peer.accept();
        expect_data_to_be(
            &mut peer,
            if flags == BOTH {
                Ecn::Ect0
            } else {
                Ecn::NotEct
            },
        );
    }
}

#[test]
fn a_lost_syn_is_sent_again_without_ecn() {
    let mut peer = setup().in_state(SynSent);
    peer.expect_after(seconds(1), syn().without(BOTH));
    // The answer is to the first SYN, which was only slow.
    peer.send(syn_ack().with(Flags::ECE));
    peer.expect(ack(1));
    expect_data_to_be(&mut peer, Ecn::NotEct);
    peer.send(data(10).ecn(Ecn::Ce));
    peer.expect_soon(ack(11).with(Flags::ECE));
}

#[test]
fn only_new_data_is_capable() {
    let mut peer = setup().ecn().established();
    peer.send(data(10));
    peer.expect_soon(ack(11).ecn(Ecn::NotEct));
    peer.write(1000);
    peer.expect(segment(1).ecn(Ecn::Ect0));
    peer.expect_after(RTO, segment(1).ecn(Ecn::NotEct).without(Flags::CWR));
    peer.send(ack(1001).window(0));
    peer.write(1000);
    assert_eq!(peer.next_segment(HOUR).unwrap().packet.ip.ecn, Ecn::NotEct);
    peer.send(ack(1001).window(5000));
    peer.expect(segment(2).ecn(Ecn::Ect0).with(Flags::CWR));
}

#[test]
fn a_mark_is_echoed_until_the_sender_has_slowed_down() {
    for setup in both_families() {
        let mut peer = setup.ecn().established();
        let steps = [
            (Ecn::Ect0, Flags::NONE, false),
            (Ecn::Ect1, Flags::NONE, false),
            (Ecn::Ce, Flags::NONE, true),
            (Ecn::Ect0, Flags::NONE, true),
            (Ecn::Ce, Flags::CWR, true),
            (Ecn::Ect0, Flags::CWR, false),
        ];
        for (field, flags, is_echoed) in steps {
            peer.send(data(10).ecn(field).with(flags));
            assert_eq!(peer.expect_soon(data(0)).flags.has(Flags::ECE), is_echoed);
        }
    }
}

#[test]
fn a_mark_counts_only_on_an_acceptable_segment_of_a_connection_with_ecn() {
    let mut peer = setup().ecn().established();
    peer.send(data(10).seq(1 << 30).ecn(Ecn::Ce));
    peer.expect(ack(1).without(Flags::ECE));

    let mut plain = in_flight(setup(), 2);
    plain.send(data(10).ack(1001).ecn(Ecn::Ce).with(Flags::ECE));
    plain.expect_soon(ack(11).without(Flags::ECE));
    assert_eq!(plain.status().ssthresh, None);
}

#[test]
fn an_echo_in_slow_start_is_answered_like_a_loss_but_nothing_is_resent() {
    for (setup, ssthresh) in [(newreno(), 5000), (setup(), 7000)] {
        let mut peer = in_flight(setup.ecn(), 10);
        peer.wait(RTT);
        peer.send(ack(1).with(Flags::ECE));
        assert_eq!(peer.status().ssthresh, Some(ssthresh));
        peer.send(ack_segments(10).with(Flags::ECE));
        assert_eq!(
            (peer.status().cwnd, peer.counter("tcp_ecn_reductions")),
            (ssthresh, 1)
        );
    }
}

/// A connection in congestion avoidance with a full window in flight, and that window.
fn avoiding(setup: Setup) -> (Peer, i64) {
    let mut peer = in_flight(setup.ecn(), 10);
    peer.wait(RTT);
    peer.send(ack(1).with(Flags::ECE));
    peer.send(ack_segments(10).with(Flags::ECE));
    peer.write(1000);
    peer.expect(segment(11).with(Flags::CWR));
    peer.wait(RTT);
    peer.send(ack_segments(11));
    let cwnd = peer.status().cwnd as i64;
    peer.write(cwnd as usize);
    assert!(
        !peer.expect_data(11_001..11_001 + cwnd)[0]
            .flags
            .has(Flags::CWR)
    );
    peer.wait(RTT);
    (peer, cwnd)
}

#[test]
fn abe_keeps_more_of_the_window_in_congestion_avoidance() {
    let classic = |setup: Setup| setup.tcp(|tcp| tcp.abe = false);
    for (setup, percent) in [
        (newreno(), 80),
        (setup(), 85),
        (classic(newreno()), 50),
        (classic(setup()), 70),
    ] {
        let (mut peer, cwnd) = avoiding(setup);
        peer.send(ack(11_001).with(Flags::ECE));
        assert_eq!(peer.status().ssthresh, Some(cwnd as u64 * percent / 100));
    }
}

#[test]
fn the_window_is_reduced_once_in_a_round_trip() {
    let (mut peer, _) = avoiding(newreno());
    peer.send(ack(11_001).with(Flags::ECE));
    for count in 12..=16 {
        peer.send(ack_segments(count).with(Flags::ECE));
        assert_eq!(peer.status().ssthresh, Some(4000));
    }
    peer.write(4000);
    peer.expect(segment(17).with(Flags::CWR));
    (18..=20).for_each(|number| drop(peer.expect(segment(number).without(Flags::CWR))));
    peer.send(ack_segments(17).with(Flags::ECE));
    assert!(peer.status().ssthresh < Some(4000));
    assert_eq!(peer.counter("tcp_ecn_reductions"), 3);
}

#[test]
fn a_mark_and_a_loss_in_one_window_cost_one_reduction() {
    for is_mark_first in [true, false] {
        let mut peer = in_flight(newreno().ecn().sack(), 10);
        peer.wait(RTT);
        let mut lines = [ack(1).with(Flags::ECE), sack_segments(0, &[(2, 6)])];
        lines.rotate_left(usize::from(!is_mark_first));
        peer.send_together(lines);
        peer.expect(segment(1));
        assert_eq!(peer.status().ssthresh, Some(5000));
    }
}

#[test]
fn a_mark_at_a_window_of_one_segment_waits_for_the_timeout() {
    let mut peer = newreno().ecn().established();
    peer.write(30_000);
    let mut longest = Duration::ZERO;
    for _ in 0..8 {
        let start = peer.now();
        let first = peer.next_segment(HOUR).unwrap();
        longest = longest.max(first.at - start);
        let end = peer.drain().pop().unwrap_or(first).end();
        peer.wait(RTT);
        peer.send(ack(end).with(Flags::ECE));
    }
    assert_eq!(peer.status().cwnd, 1000);
    assert!(longest >= ms(200), "{longest:?}");
    peer.drain();
}

#[test]
fn a_loss_after_an_abe_reduction_takes_its_place() {
    let (mut peer, cwnd) = avoiding(newreno().sack());
    peer.send(ack(11_001).with(Flags::ECE));
    peer.send(sack_segments(11, &[(13, 16)]));
    peer.expect(segment(12));
    assert_eq!(peer.status().ssthresh, Some(cwnd as u64 / 2));
}

#[test]
fn the_window_rests_for_the_round_trip_after_a_mark() {
    let mut peer = in_flight(setup().ecn(), 10);
    peer.send(ack(1).with(Flags::ECE));
    (1..=10).for_each(|count| peer.send(ack_segments(count)));
    assert_eq!(peer.status().cwnd, 7000);
}
