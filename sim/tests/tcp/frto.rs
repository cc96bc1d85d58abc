//! F-RTO (RFC 5682): finding a spurious timeout without timestamps.

use crate::prelude::*;

/// Ten segments have timed out, the first was resent, and ten more wait.
fn timed_out(setup: Setup) -> Peer {
    let mut peer = setup.tcp(|tcp| tcp.rack = false).established();
    peer.write(20_000);
    peer.expect_data(1..10_001);
    peer.expect_after(RTO, segment(1));
    peer.wait(ms(10));
    peer
}

fn is_spurious(peer: &mut Peer) -> bool {
    let count = peer.counter("tcp_frto_spurious_timeouts");
    assert_eq!(peer.counter("tcp_spurious_recoveries"), count);
    assert_eq!(peer.status().ssthresh.is_none(), count == 1);
    count == 1
}

#[test]
fn two_acks_that_advance_show_a_timeout_to_be_spurious() {
    for setup in [setup(), setup().sack()] {
        let mut peer = timed_out(setup);
        peer.send(ack_segments(1));
        peer.expect_data(10_001..12_001);
        assert!(!is_spurious(&mut peer));
        peer.send(ack_segments(2));
        assert!(is_spurious(&mut peer));
        assert_eq!(peer.status().cwnd, 10_000);
        peer.send(ack_segments(3));
        peer.expect_each(|seen| seen.seq > 12_000);
        assert_eq!(peer.counter("tcp_retransmissions"), 1);
    }
}

#[test]
fn a_dupack_for_the_new_data_shows_a_real_loss() {
    for (setup, answer) in [
        (setup(), ack_segments(1)),
        (setup().sack(), sack_segments(1, &[(11, 11)])),
    ] {
        let mut peer = timed_out(setup);
        peer.send(ack_segments(1));
        peer.expect_data(10_001..12_001);
        peer.wait(RTT);
        peer.send(answer);
        peer.expect(segment(2));
        peer.send(ack_segments(2));
        peer.drain();
        assert!(!is_spurious(&mut peer));
    }
}

#[test]
fn a_sack_of_old_data_shows_a_timeout_to_be_spurious() {
    let mut peer = timed_out(setup().sack());
    peer.send(ack_segments(1));
    peer.expect_data(10_001..12_001);
    peer.send(sack_segments(1, &[(3, 3)]));
    peer.drain();
    assert!(is_spurious(&mut peer));
}

#[test]
fn a_dupack_before_the_first_ack_ends_the_test() {
    let mut peer = timed_out(setup());
    peer.send(ack(1));
    peer.drain();
    peer.send(ack_segments(1));
    peer.send_regardless(ack_segments(2));
    peer.expect_each(|seen| seen.seq < 10_001);
    assert!(!is_spurious(&mut peer));
}

#[test]
fn an_ack_of_part_of_the_retransmission_ends_the_test() {
    let mut peer = timed_out(setup());
    peer.send(ack(501));
    peer.send_regardless(ack_segments(1));
    peer.expect_each(|seen| seen.seq < 10_001);
    assert!(!is_spurious(&mut peer));
}

#[test]
fn without_new_data_or_room_for_it_recovery_goes_on_as_usual() {
    let mut peer = in_flight(setup(), 10);
    peer.expect_after(RTO, segment(1));
    peer.send(ack_segments(1));
    peer.expect_data(1001..3001);

    let mut peer = timed_out(setup());
    peer.send(ack_segments(1).window(9000));
    peer.expect_data(1001..3001);
}

#[test]
fn a_second_timeout_during_the_test_resends_old_data() {
    let mut peer = timed_out(small().mss(1000));
    peer.send(ack_segments(1));
    peer.expect_data(10_001..12_001);
    peer.expect_after(2 * RTO, segment(2));
    peer.send(ack_segments(2));
    peer.expect_data(2001..4001);
    assert!(!is_spurious(&mut peer));
}

#[test]
fn timestamps_make_it_needless() {
    let mut peer = timed_out(setup().timestamps());
    peer.send(ack_segments(1));
    peer.expect_data(1001..3001);
}
