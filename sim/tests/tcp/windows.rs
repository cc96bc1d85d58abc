//! Flow control: windows, their scaling, probes and silly windows (RFC 9293 §3.8.6, RFC 7323 §2).

use crate::prelude::*;

/// The peer has taken one segment and closed its window, and 2,000 bytes wait.
fn blocked(setup: Setup) -> Peer {
    let mut peer = in_flight(setup.window(1000), 1);
    peer.write(2000);
    peer.wait(RTT);
    peer.send(ack(1001).window(0));
    peer
}

/// A probe is one byte of the stream, or an empty segment before the window. Either draws an ACK.
fn expect_probe(peer: &mut Peer, after: Duration, oldest: i64) {
    let start = peer.now();
    let probe = peer.next_segment(HOUR).expect("no probe");
    assert_eq!(probe.at - start, after);
    assert!(
        [(oldest - 1, 0), (oldest, 1)].contains(&(probe.seq, probe.length)),
        "{probe:?}"
    );
}

#[test]
fn the_sender_stays_within_the_window() {
    let mut peer = setup().window(3000).established();
    peer.write(8000);
    peer.expect_data(1..3001);
    peer.send(ack(1001));
    peer.expect_data(3001..4001);
    peer.send(ack(1001).window(5000));
    peer.expect_data(4001..6001);
}

#[test]
fn the_window_is_unsigned() {
    let mut peer = setup().window(0xFFFF).established();
    assert_eq!(peer.status().send_window, 65_535);
    peer.write(1000);
    peer.expect(segment(1));
}

#[test]
fn a_scaled_window_reaches_a_gigabyte_and_the_shift_stops_at_14() {
    for shift in [14, 15, 255] {
        let mut peer = setup().listening();
        peer.send(syn().option(TcpOption::WindowScale(shift)));
        peer.expect(syn_ack());
        peer.send(ack(1).window(0xFFFF));
        peer.accept();
        assert_eq!(peer.status().send_window, 0xFFFF << 14);
    }
}

#[test]
fn the_window_of_a_syn_is_not_scaled() {
    let mut peer = with_buffer(1 << 20).scale(4).window(2000).connecting();
    let offer = peer.expect(syn().window(0xFFFF));
    assert!((5..=14).contains(&offer.scale().unwrap()));
    peer.send(syn_ack());
    peer.expect(ack(1).window(1 << 20));
    assert_eq!(peer.status().send_window, 2000);
    peer.send(ack(1).window(32_000));
    assert_eq!(peer.status().send_window, 32_000);
}

#[test]
fn neither_side_scales_unless_both_offer() {
    for mut peer in [
        with_buffer(1 << 20).established(),
        with_buffer(1 << 20).in_state(Established),
    ] {
        peer.send(data(10).seq(11).window(5000));
        peer.expect(ack(1).window(0xFFFF));
        assert_eq!(peer.status().send_window, 5000);
    }
}

#[test]
fn an_older_segment_does_not_update_the_window() {
    let mut peer = in_flight(setup(), 2);
    peer.send(data(10).seq(11).ack(1001).window(7000));
    peer.drain();
    peer.send(data(10).seq(1).ack(1001).window(9000));
    peer.drain();
    assert_eq!(peer.status().send_window, 7000);
    peer.send(ack(1).seq(21).window(9000));
    assert_eq!(peer.status().send_window, 7000);
    peer.send(ack(1001).seq(21).window(8000));
    assert_eq!(peer.status().send_window, 8000);
}

#[test]
fn a_shrunken_window_stops_new_data_but_not_retransmission_within_it() {
    let mut peer = in_flight(setup().window(4000), 4);
    peer.write(2000);
    peer.wait(RTT);
    peer.send(ack(1001).window(1000));
    let rto = peer.rto();
    peer.expect_after(rto, segment(2));
    peer.send(ack(2001).window(1000));
    peer.expect_data(2001..3001);
    peer.send(ack(4001).window(2000));
    peer.expect_data(4001..6001);
}

#[test]
fn a_window_that_shrinks_to_zero_is_probed_for_as_long_as_the_peer_answers() {
    let mut peer = in_flight(setup(), 3);
    peer.send(ack(1001).window(0));
    let mut gaps = Vec::new();
    while peer.now() - Instant::ZERO < HOUR {
        let start = peer.now();
        let probe = peer.next_segment(seconds(200)).expect("no probe");
        assert!(probe.seq <= 1001 && !probe.flags.has(Flags::RST));
        gaps.push(probe.at - start);
        peer.send(ack(1001).window(0));
    }
    assert_eq!((gaps[1], gaps[2]), (gaps[0] * 2, gaps[0] * 4));
    peer.send(ack(1001).window(5000));
    assert_eq!(peer.drain()[0].seq, 1001);
}

#[test]
fn probes_start_after_the_timeout_and_back_off() {
    let mut peer = blocked(setup());
    let rto = peer.rto();
    for doublings in 0..10 {
        expect_probe(&mut peer, (rto * (1 << doublings)).min(seconds(60)), 1001);
        peer.send(ack(1001).window(0));
    }
    peer.send(ack(1001).window(1000));
    peer.expect_data(1001..2001);
    peer.wait(RTT);
    peer.send(ack(2001).window(0));
    let rto = peer.rto();
    assert!(rto <= RTO);
    expect_probe(&mut peer, rto, 2001);
}

#[test]
fn a_window_that_was_never_open_is_probed() {
    let mut peer = setup().window(0).established();
    peer.expect_silence(seconds(10));
    peer.write(10);
    expect_probe(&mut peer, RTO, 1);
}

#[test]
fn a_peer_that_answers_probes_may_keep_its_window_closed_for_ever() {
    let mut peer = blocked(setup());
    while peer.now() - Instant::ZERO < HOUR * 3 {
        peer.next_segment(HOUR).expect("no probe");
        peer.send(ack(1001).window(0));
    }
    peer.send(ack(1001).window(2000));
    peer.expect_data(1001..3001);
}

#[test]
fn a_peer_that_ignores_probes_is_given_up() {
    let mut peer = blocked(setup());
    peer.wait(seconds(14 * 60));
    assert_eq!(peer.state(), Established);
    peer.wait(seconds(3 * 60));
    assert_eq!(peer.app().error(), Some(Error::TimedOut));
    peer.drain();
}

#[test]
fn the_sender_waits_for_a_full_segment_or_half_the_largest_window() {
    for (largest, enough) in [(4000, 1000), (1600, 800)] {
        let mut peer = setup().window(largest).established();
        peer.send(ack(1).window(enough - 1));
        peer.write(5000);
        peer.expect_silence(ms(50));
        peer.send(ack(1).window(enough));
        peer.expect(data(enough as usize).seq(1));
    }
}

#[test]
fn the_sender_fills_a_small_window_if_that_is_all_it_has_or_after_a_while() {
    let mut peer = setup().window(4000).established();
    peer.send(ack(1).window(100));
    peer.write(100);
    peer.expect(data(100).seq(1));
    peer.send(ack(101).window(100));
    peer.write(101);
    peer.expect_after(ms(200), data(100).seq(101));
}

/// The peer has filled a receive buffer of `size` bytes.
fn full(size: usize) -> Peer {
    let mut peer = with_buffer(size).no_keep_alive().established();
    let starts = (0..size).step_by(1000);
    peer.send_together(starts.map(|start| data(1000.min(size - start))));
    peer.expect_soon(ack(size as i64 + 1).window(0));
    peer
}

#[test]
fn the_receiver_opens_its_window_by_a_segment_or_half_its_buffer() {
    for (size, enough) in [(4000, 1000), (1200, 600)] {
        let mut peer = full(size);
        let next = size as i64 + 1;
        peer.try_read(enough - 1).unwrap();
        peer.expect_silence(seconds(1));
        peer.send(data(1).seq(next));
        peer.expect(ack(next).window(0));
        peer.try_read(1).unwrap();
        peer.expect(ack(next).window(enough as u64));
    }
}

#[test]
fn the_right_edge_stays_put_while_small_reads_free_small_amounts() {
    let mut peer = with_buffer(4000).established();
    for count in 1..=10 {
        peer.send(data(100));
        assert_eq!(peer.read(), 100);
        let window = if count < 10 { 4000 - count * 100 } else { 4000 };
        peer.write(1);
        let reply = peer.drain().pop().unwrap();
        assert_eq!((reply.ack, reply.window), (count as i64 * 100 + 1, window));
        peer.send(ack(reply.end()));
    }
}

#[test]
fn the_receiver_does_not_shrink_its_window() {
    let mut peer = with_buffer(8000).established();
    peer.set_options(|options| options.receive_buffer = Some(2000));
    for count in 1..=8 {
        peer.send(segment(count));
        peer.expect_soon(ack_segments(count).window(8000 - count as u64 * 1000));
    }
    assert_eq!(peer.read(), 8000);
    peer.expect(ack(8001).window(2000));
}

#[test]
fn all_that_a_scaled_window_once_promised_is_accepted() {
    let mut peer = with_buffer(100_000).scale(0).established();
    let mut edge = 65_536;
    let mut next = 1;
    while next < edge {
        let length = (edge - next).min(999);
        peer.send(data(length as usize).seq(next));
        next += length;
        let answer = peer.expect_soon(ack(next));
        edge = edge.max(answer.ack + answer.window as i64);
        assert!(edge < 130_000, "the window creeps");
    }
    assert!(peer.read() > 90_000);
    peer.drain();
}

#[test]
fn a_closed_window_stays_closed_and_answers_every_probe() {
    let mut peer = full(2000);
    for _ in 0..10 {
        for probe in [data(1).seq(2001), ack(1).seq(2000)] {
            peer.expect_silence(HOUR);
            peer.send(probe);
            peer.expect(ack(2001).window(0));
        }
    }
    assert_eq!(peer.read(), 2000);
    peer.expect(ack(2001).window(2000));
}

#[test]
fn a_closed_window_still_takes_acks_urgent_pointers_and_resets() {
    let mut peer = full(2000);
    peer.write(100);
    peer.expect(data(100));
    peer.send(data(1).seq(2001).ack(101).urgent(50));
    peer.expect(ack(2001).window(0));
    assert_eq!(
        (peer.status().unacknowledged, peer.status().urgent),
        (0, 2050)
    );
    assert_eq!(peer.reports(), [Report::Urgent]);
    peer.send(rst().seq(2002));
    assert_eq!(peer.state(), Established);
    peer.send(rst().seq(2001));
    assert_eq!(peer.state(), Closed);
}

#[test]
fn the_byte_of_a_probe_may_be_taken() {
    let mut peer = blocked(setup());
    peer.next_segment(HOUR).unwrap();
    peer.send(ack(1003).window(0));
    peer.expect(ack(1));
    peer.send(ack(1002).window(5000));
    peer.expect_data(1002..3001);
    assert_eq!(peer.status().unacknowledged, 1999);
    peer.send(ack(3002));
    peer.expect(ack(1).seq(3001));
}

#[test]
fn acks_and_resets_are_numbered_within_a_shrunken_window() {
    for is_closed in [false, true] {
        let mut peer = in_flight(setup(), 3);
        if is_closed {
            peer.close();
            peer.expect(fin());
        }
        peer.send(data(10).seq(11).ack(1001).window(500));
        let edge = 1501 + i64::from(is_closed);
        peer.expect(ack(1).seq(edge));
        peer.app().abort();
        peer.expect(rst().ack(1).seq(edge));
    }
}

#[test]
fn a_fin_needs_no_room_in_either_window() {
    let mut sender = setup().window(0).established();
    sender.close();
    sender.expect(fin().seq(1));
    sender.expect_after(RTO, fin().seq(1));

    let mut receiver = full(2000);
    receiver.send(fin().seq(2001));
    receiver.expect(ack(2002));
}

#[test]
fn a_window_that_opens_ends_the_back_off() {
    let mut peer = blocked(setup());
    let rto = peer.rto();
    peer.wait(seconds(5));
    peer.drain();
    peer.send(ack(1001).window(1000));
    peer.expect(segment(2));
    peer.expect_after(rto, segment(2));
}

#[test]
fn answers_to_probes_are_no_duplicate_acks() {
    let mut peer = in_flight(setup(), 5);
    (0..6).for_each(|_| peer.send(ack(1001).window(0)));
    assert_eq!(peer.status().ssthresh, None);
}

#[test]
fn an_older_segment_that_acknowledges_more_still_brings_its_window() {
    // A window counts from its own ACK, so keeping the old one would move the right edge.
    let mut peer = in_flight(setup(), 2);
    peer.send_together([
        data(10).seq(11).window(2000),
        data(10).seq(1).ack(2001).window(0),
    ]);
    peer.drain();
    assert_eq!(peer.status().send_window, 0);
}

#[test]
fn a_scaled_window_rounds_up_rather_than_seem_to_shrink() {
    let mut peer = with_buffer(1 << 20).scale(0).in_state(Established);
    let unit = 32;
    for (length, units_gone) in [(1, 0), (30, 0), (1, 1), (33, 2)] {
        peer.send(data(length));
        peer.expect_soon(data(0).window((1 << 20) - units_gone * unit));
    }
}

#[test]
fn the_sender_leaves_the_odd_end_of_a_window_unfilled() {
    for setup in [setup(), setup().tso()] {
        let mut peer = setup.window(3500).established();
        peer.write(9000);
        peer.expect_data(1..3001);
    }
}

#[test]
fn data_that_exactly_fills_the_window_is_acknowledged_in_the_usual_time() {
    let mut peer = with_buffer(536).established().past_quick_acks();
    peer.send(data(536));
    peer.expect_after(ms(40), ack(537).window(0));
    assert_eq!(peer.stack.drops().map(|(_, count)| count).sum::<u64>(), 0);
}

#[test]
fn a_peer_that_has_closed_gets_no_window_updates() {
    let mut peer = full(2000);
    peer.send(fin());
    peer.expect(ack(2002));
    assert_eq!(peer.read(), 2000);
    peer.expect_silence(HOUR);
}

#[test]
fn a_probe_of_old_data_lets_the_peer_acknowledge_nothing_new() {
    let mut peer = in_flight(setup(), 2);
    peer.send(ack(1001).window(0));
    peer.next_segment(HOUR).unwrap();
    peer.send(ack(2002).window(0));
    peer.expect(ack(1));
    assert_eq!(peer.status().unacknowledged, 1000);
}

#[test]
fn a_byte_that_a_probe_carried_gives_no_sample() {
    let mut peer = blocked(setup());
    peer.next_segment(HOUR).unwrap();
    peer.wait(ms(10));
    peer.send(ack(1002).window(0));
    assert_eq!(peer.status().srtt, Some(RTT));
}
