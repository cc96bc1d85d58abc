//! The tail loss probe (RFC 8985 §7).

use crate::prelude::*;

fn probing() -> Setup {
    newreno().sack()
}

#[test]
fn a_probe_resends_the_last_segment_once_and_then_the_timeout_runs_afresh() {
    let mut peer = in_flight(probing(), 3);
    peer.expect_after(RTT * 2, segment(3));
    assert_eq!((peer.status().cwnd, peer.status().ssthresh), (10_000, None));
    peer.expect_after(RTO, segment(1));
    assert_eq!(peer.next_segment(RTO * 2).unwrap().seq, 1);
    assert_eq!(
        (
            peer.counter("tcp_loss_probes"),
            peer.counter("tcp_timeouts")
        ),
        (1, 2)
    );
}

#[test]
fn a_probe_is_new_data_if_the_peers_window_has_room_for_it() {
    for (window, number) in [(11_000, 11), (10_000, 10)] {
        let mut peer = in_flight(probing().window(window), 10);
        peer.write(5000);
        peer.expect_after(RTT * 2, segment(number));
        peer.expect_after(RTO, segment(1));
    }
}

#[test]
fn a_probe_carries_the_fin() {
    let mut peer = probing().established();
    peer.write(2500);
    peer.close();
    peer.drain();
    let probe = peer.next_segment(RTT * 2).unwrap();
    assert!(probe.flags.has(Flags::FIN) && probe.end() == 2501 && probe.length <= 1000);
}

#[test]
fn a_lone_segment_allows_for_a_delayed_ack_but_not_beyond_the_timeout() {
    let patient = probing().tcp(|tcp| tcp.rto_min = seconds(1));
    in_flight(patient, 1).expect_after(RTT * 2 + ms(50), segment(1));

    // A steady path has a timeout of SRTT + 50 ms, or the floor.
    let mut peer = probing().established();
    for count in 1..=10 {
        peer.write(1000);
        peer.expect(segment(count));
        peer.wait(RTT);
        peer.send(ack_segments(count));
    }
    peer.write(1000);
    peer.expect(segment(11));
    peer.expect_after(ms(200), segment(11));
    assert_eq!(
        (
            peer.counter("tcp_loss_probes"),
            peer.counter("tcp_timeouts")
        ),
        (1, 0)
    );
}

#[test]
fn new_data_puts_the_probe_off() {
    let mut peer = in_flight(probing(), 2);
    peer.wait(ms(50));
    peer.write(1000);
    peer.expect(segment(3));
    peer.expect_after(RTT * 2, segment(3));
}

#[test]
fn there_is_no_probe_without_sack_or_without_rack() {
    for setup in [newreno(), probing().tcp(|tcp| tcp.rack = false)] {
        in_flight(setup, 3).expect_after(RTO, segment(1));
    }
}

/// The probe for the fourth of four segments has been sent, and all four are acknowledged.
fn probed() -> Peer {
    let mut peer = in_flight(probing(), 4);
    peer.expect_after(RTT * 2, segment(4));
    peer.wait(RTT);
    peer.send(ack_segments(4));
    peer
}

fn has_reduced_after_more_data(peer: &mut Peer) -> bool {
    peer.write(1000);
    peer.expect(segment(5));
    peer.wait(RTT);
    peer.send(ack_segments(5));
    let has_reduced = peer.status().ssthresh.is_some();
    assert_eq!(
        peer.counter("tcp_loss_probe_repairs"),
        u64::from(has_reduced)
    );
    has_reduced
}

#[test]
fn a_loss_that_the_probe_repaired_still_reduces_the_window() {
    let mut peer = probed();
    assert_eq!(peer.status().ssthresh, None);
    assert!(has_reduced_after_more_data(&mut peer));
    assert!(peer.status().cwnd <= 5000);
}

#[test]
fn a_d_sack_or_a_duplicate_ack_shows_that_the_probe_was_needless() {
    for sign in [sack_segments(4, &[(4, 4)]), ack_segments(4)] {
        let mut peer = probed();
        peer.send(sign);
        assert!(!has_reduced_after_more_data(&mut peer));
    }
}

#[test]
fn other_segments_show_no_such_thing() {
    for other in [
        sack_segments(4, &[(2, 2)]),
        ack_segments(4).window(50_000),
        data(10),
        ack_segments(3),
    ] {
        let mut peer = probed();
        peer.send(other);
        peer.drain();
        assert!(has_reduced_after_more_data(&mut peer));
    }
}

#[test]
fn a_probe_of_new_data_is_no_sign_of_loss() {
    let mut peer = in_flight(probing().unpaced(), 10);
    peer.write(2000);
    peer.expect_after(RTT * 2, segment(11));
    peer.send(ack_segments(11));
    peer.expect(segment(12));
    peer.send(ack_segments(12));
    assert_eq!(peer.status().ssthresh, None);
}

#[test]
fn only_one_retransmitted_probe_is_outstanding_at_a_time() {
    let mut peer = in_flight(probing(), 4);
    peer.expect_after(RTT * 2, segment(4));
    peer.send(ack_segments(1));
    assert_eq!(peer.next_segment(HOUR).unwrap().seq, 1001);
    assert_eq!(peer.counter("tcp_loss_probes"), 1);
}

#[test]
fn each_tail_gets_its_probe_once_there_is_a_new_sample() {
    let mut peer = probed();
    peer.send(sack_segments(4, &[(4, 4)]));
    peer.write(2000);
    peer.drain();
    peer.wait(RTT);
    peer.send(ack_segments(5));
    assert_eq!(peer.next_segment(HOUR).unwrap().seq, 5001);
    assert_eq!(
        (
            peer.counter("tcp_loss_probes"),
            peer.counter("tcp_timeouts")
        ),
        (2, 0)
    );
}

#[test]
fn a_probe_that_no_d_sack_has_answered_by_the_next_one_repaired_a_loss() {
    let mut peer = probed();
    peer.write(2000);
    peer.drain();
    peer.next_segment(HOUR).unwrap();
    assert_eq!(peer.counter("tcp_loss_probe_repairs"), 1);
}

#[test]
fn no_probe_is_sent_in_recovery() {
    let mut peer = in_flight(probing(), 10);
    peer.wait(RTT);
    peer.send(sack_segments(0, &[(2, 5)]));
    peer.expect(segment(1));
    peer.send(ack_segments(5));
    assert_eq!(peer.next_segment(HOUR).unwrap().seq, 5001);
    assert_eq!(peer.counter("tcp_loss_probes"), 0);
}

#[test]
fn no_probe_is_sent_while_data_is_sacked_and_the_reordering_timer_runs() {
    let mut peer = in_flight(probing(), 4);
    peer.wait(RTT);
    peer.send(sack_segments(1, &[(3, 3)]));
    peer.write(1000);
    peer.expect(segment(5));
    peer.expect_after(RTT / 4, segment(2));
    assert_eq!(peer.counter("tcp_loss_probes"), 0);
}

#[test]
fn a_mark_and_a_repair_in_one_window_reduce_it_once() {
    let mut peer = in_flight(setup().sack().ecn(), 10);
    peer.wait(RTT);
    peer.send(ack_segments(9).with(Flags::ECE));
    peer.expect_soon(segment(10));
    peer.write(1000);
    peer.expect(segment(11));
    peer.send(ack_segments(11));
    assert_eq!(peer.counter("tcp_loss_probe_repairs"), 1);
    assert_eq!(peer.status().ssthresh, Some(7000));
}

#[test]
fn a_repair_and_a_loss_in_one_window_reduce_it_once() {
    let mut peer = in_flight(setup().sack(), 4);
    peer.wait(RTT);
    peer.send(ack_segments(3));
    peer.expect_soon(segment(4));
    peer.write(5000);
    peer.expect_data(4001..9001);
    peer.wait(RTT);
    peer.send(sack_segments(5, &[(7, 9)]));
    peer.expect(segment(6));
    assert_eq!(peer.counter("tcp_loss_probe_repairs"), 1);
    assert_eq!(peer.status().ssthresh, Some(7000));
}
