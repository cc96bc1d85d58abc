//! Undoing a needless reduction, by timestamps (RFC 3522) or D-SACK (RFC 3708).

use crate::prelude::*;

fn is_undone(peer: &mut Peer) -> bool {
    let status = peer.status();
    let is_undone = status.ssthresh.is_none();
    assert_eq!(
        peer.counter("tcp_spurious_recoveries"),
        u64::from(is_undone)
    );
    assert_eq!(status.cwnd >= 10_000, is_undone);
    is_undone
}

/// Ten segments are in flight. Also returns their timestamp.
fn stamped_flight(setup: Setup) -> (Peer, u32) {
    let mut peer = setup.timestamps().established();
    peer.write(10_000);
    let stamp = peer.expect_data(1..10_001)[0].timestamp();
    (peer, stamp)
}

#[test]
fn an_echo_of_the_original_undoes_a_timeout() {
    for is_original in [true, false] {
        let (mut peer, original) = stamped_flight(setup());
        let copy = peer.expect_after(RTO, segment(1)).timestamp();
        peer.wait(ms(10));
        peer.send(ack_segments(1).echo(if is_original { original } else { copy }));
        assert_eq!(is_undone(&mut peer), is_original);
        assert_eq!(
            peer.drain().is_empty(),
            is_original,
            "the rest of the flight is not resent"
        );
    }
}

#[test]
fn only_one_timeout_is_undone_for_a_window_of_data() {
    let (mut peer, original) = stamped_flight(setup());
    for count in 1..=2 {
        peer.expect_soon(segment(count));
        peer.wait(ms(10));
        peer.send(ack_segments(count).echo(original));
        assert_eq!(peer.counter("tcp_spurious_recoveries"), 1);
    }
    peer.drain();
}

#[test]
fn an_echo_of_the_original_undoes_a_fast_retransmission() {
    for is_original in [true, false] {
        let (mut peer, original) = stamped_flight(setup().sack());
        peer.wait(RTT);
        peer.send(sack_segments(0, &[(2, 10)]));
        let copy = peer.expect(segment(1)).timestamp();
        peer.wait(ms(10));
        peer.send(ack_segments(10).echo(if is_original { original } else { copy }));
        assert_eq!(is_undone(&mut peer), is_original);
    }
}

/// The first two of ten segments have been resent, and all is acknowledged.
fn recovered(setup: Setup) -> Peer {
    let mut peer = in_flight(setup.sack(), 10);
    peer.wait(RTT);
    peer.send(sack_segments(0, &[(3, 10)]));
    peer.expect_data(1..2001);
    peer.send(ack_segments(10));
    peer
}

#[test]
fn d_sacks_undo_a_recovery_once_they_cover_every_retransmission() {
    let mut peer = recovered(setup());
    peer.send(sack_segments(10, &[(1, 1)]));
    assert!(!is_undone(&mut peer));
    peer.send(sack_segments(10, &[(2, 2)]));
    assert!(is_undone(&mut peer));
}

#[test]
fn a_d_sack_of_what_was_not_resent_undoes_nothing() {
    let mut peer = recovered(setup());
    peer.send(sack_segments(10, &[(1, 1)]));
    peer.send(sack_segments(10, &[(3, 5)]));
    assert!(!is_undone(&mut peer));
}

#[test]
fn a_reduction_that_a_mark_also_called_for_is_not_undone() {
    let mut peer = in_flight(setup().sack().ecn(), 10);
    peer.wait(RTT);
    peer.send(sack_segments(0, &[(2, 10)]));
    peer.expect(segment(1));
    peer.send(ack_segments(10).with(Flags::ECE));
    peer.send(sack_segments(10, &[(1, 1)]));
    assert!(!is_undone(&mut peer));
}

#[test]
fn without_timestamps_a_d_sack_undoes_a_timeout() {
    let mut peer = in_flight(setup().sack().tcp(|tcp| tcp.rack = false), 10);
    peer.expect_after(RTO, segment(1));
    peer.send(ack_segments(10));
    assert!(!is_undone(&mut peer));
    peer.send(sack_segments(10, &[(1, 1)]));
    assert!(is_undone(&mut peer));
}

#[test]
fn an_ack_that_covers_nothing_resent_undoes_nothing() {
    let (mut peer, original) = stamped_flight(setup());
    peer.expect_after(RTO, segment(1));
    peer.send(ack(1).echo(original));
    peer.drain();
    assert!(!is_undone(&mut peer));
}

#[test]
fn one_duplicate_explains_one_retransmission() {
    let mut peer = recovered(setup());
    peer.send(sack_segments(10, &[(1, 1)]));
    peer.send(sack_segments(10, &[(1, 1)]));
    assert!(!is_undone(&mut peer));
}

#[test]
fn a_d_sack_of_what_lay_between_retransmissions_undoes_nothing() {
    let mut peer = in_flight(setup().sack(), 10);
    peer.wait(RTT);
    peer.send(sack_segments(0, &[(4, 10), (2, 2)]));
    peer.expect(segment(1));
    peer.expect(segment(3));
    peer.send(ack_segments(10));
    peer.send(sack_segments(10, &[(1, 2)]));
    assert!(!is_undone(&mut peer));
}

#[test]
fn the_d_sack_of_an_overtaken_ack_counts() {
    let mut peer = recovered(setup());
    peer.send(sack_segments(9, &[(1, 2)]));
    assert!(is_undone(&mut peer));
}
