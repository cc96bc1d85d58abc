//! When to acknowledge (RFC 9293 §3.8.6.3, RFC 5681 §4.2).

use crate::prelude::*;

const DELAY: Duration = ms(40);

#[test]
fn an_ack_waits_40_ms_from_the_first_segment_that_it_owes() {
    let mut peer = setup().no_keep_alive().established().past_quick_acks();
    for round in 1..=2 {
        peer.send(data(10));
        peer.expect_silence(ms(30));
        peer.send(data(10));
        peer.expect_after(DELAY - ms(30), ack(1 + round * 20));
        peer.expect_silence(HOUR);
    }
}

#[test]
fn every_second_full_segment_is_acknowledged_at_once() {
    for size in [536, 1000, 1460] {
        let mut peer = Peer::established().past_quick_acks();
        for pair in 1..=3 {
            peer.send(data(size));
            peer.send(data(size));
            peer.expect(ack(1 + pair * 2 * size as i64));
        }
        peer.send(data(size));
        peer.expect_after(DELAY, ack(1 + 7 * size as i64));
    }
}

#[test]
fn segments_that_the_card_joined_count_as_several() {
    let mut peer = Peer::established().past_quick_acks();
    let frame = peer.packet(data(2000)).to_frame(PEER_MAC, STACK_MAC);
    peer.send_frame(&frame, Received::new(true, Some(1000)));
    peer.expect(ack(2001));
}

#[test]
fn segments_that_arrive_together_get_one_ack() {
    let mut peer = setup().sack().established();
    peer.send_together((1..=9).map(segment));
    peer.expect(ack_segments(9));
    peer.send_together([11, 13, 14].map(segment));
    peer.expect(sack_segments(9, &[(13, 14), (11, 11)]));
    peer.send_together([segment(10), segment(12), fin()]);
    peer.expect(ack(14_002));
}

#[test]
fn a_batch_with_more_gaps_than_one_ack_can_tell_gets_more() {
    let mut peer = setup().sack().established();
    peer.send_together([2, 4, 6, 8, 10, 12].map(segment));
    peer.expect(sack_segments(0, &[(8, 8), (6, 6), (4, 4), (2, 2)]));
    peer.expect(sack_segments(0, &[(12, 12), (10, 10), (8, 8), (6, 6)]));
}

#[test]
fn an_ack_rides_on_the_reply() {
    let mut peer = Peer::established().past_quick_acks();
    peer.send(data(10));
    peer.expect_silence(ms(10));
    peer.write(20);
    peer.expect(data(20).ack(11));
    peer.expect_silence(RTT);
}

#[test]
fn reading_brings_no_ack_while_the_window_is_wide() {
    let mut peer = with_buffer(8000).no_keep_alive().established();
    peer.send_together((1..=3).map(segment));
    peer.expect(ack_segments(3).window(5000));
    assert_eq!(peer.read(), 3000);
    peer.expect_silence(HOUR);
    peer.send(segment(4));
    peer.expect(ack_segments(4).window(7000));
    peer.send_together((5..=7).map(segment));
    peer.expect(ack_segments(7).window(4000));
    assert_eq!(peer.try_read(3999), Ok(3999));
    peer.expect_nothing();
    assert_eq!(peer.read(), 1);
    peer.expect(ack_segments(7).window(8000));
}

#[test]
fn every_copy_of_old_data_is_acknowledged_at_once() {
    let mut peer = Peer::established();
    peer.send_together((1..=2).map(segment));
    peer.expect(ack_segments(2));
    for _ in 0..30 {
        peer.send(segment(1));
        peer.expect(ack_segments(2));
    }
}

#[test]
fn a_new_mark_or_the_end_of_one_is_acknowledged_at_once() {
    let mut peer = setup().ecn().established().past_quick_acks();
    peer.send(data(10).ecn(Ecn::Ce));
    peer.expect(ack(11));
    peer.send(data(10).ecn(Ecn::Ce));
    peer.expect_after(DELAY, ack(21));
    peer.send(data(10).with(Flags::CWR));
    peer.expect(ack(31));
}

#[test]
fn a_larger_segment_sets_the_full_size_even_if_it_is_pushed() {
    let mut peer = Peer::established().past_quick_acks();
    peer.send(data(1000).with(Flags::PSH));
    peer.expect_after(DELAY, ack(1001));
}

#[test]
fn a_gap_that_is_filled_within_a_batch_draws_no_duplicates() {
    let mut peer = Peer::established();
    peer.send_together([2, 3, 4, 5, 1].map(segment));
    peer.expect(ack_segments(5));
    peer.expect_nothing();
}

#[test]
fn the_first_data_is_acknowledged_at_once() {
    for length in [100, 1000] {
        for mut peer in [Peer::established(), setup().in_state(Established)] {
            peer.send(data(length));
            peer.expect(ack(1 + length as i64));
        }
    }
    let mut peer = in_flight(setup(), 1);
    peer.send(data(100).ack(1001));
    peer.expect(ack(101));
}

#[test]
fn a_reply_in_the_same_turn_carries_the_first_ack() {
    let mut peer = Peer::established();
    let request = peer.packet(data(100)).to_frame(PEER_MAC, STACK_MAC);
    peer.stack
        .receive(&request, Received::default(), peer.now());
    peer.write(20);
    peer.expect(data(20).ack(101));
    peer.expect_silence(RTT);
}

#[test]
fn small_segments_are_acknowledged_at_once_until_the_app_replies_or_sixteen_have_come() {
    let mut peer = Peer::established();
    for count in 1..=16 {
        peer.send(data(10));
        peer.expect(ack(1 + count * 10));
    }
    peer.send(data(10));
    peer.expect_after(DELAY, ack(171));

    let mut peer = Peer::established();
    peer.send(data(10));
    peer.expect(ack(11));
    peer.write(5);
    peer.expect(data(5));
    peer.send(data(10).ack(6));
    peer.expect_after(DELAY, ack(21));
}
