//! Timestamps and PAWS (RFC 7323).

use crate::prelude::*;

const DAY: Duration = seconds(86_400);

/// A connection whose TS.Recent is the 1,100 of the handshake's last ACK.
fn stamped() -> Peer {
    setup().timestamps().established()
}

#[test]
fn timestamps_are_offered_echoed_and_count_milliseconds() {
    let mut peer = setup().timestamps().connecting();
    let first = peer.expect(syn().echo(0)).timestamp();
    peer.wait(ms(123));
    peer.send(syn_ack().timestamp(77));
    peer.expect(ack(1).timestamp(first.wrapping_add(123)).echo(77));
    assert!(peer.status().timestamps);
    assert_eq!(
        setup()
            .timestamps()
            .listening()
            .handshake()
            .timestamps()
            .unwrap()
            .1,
        1000
    );
}

#[test]
fn each_connection_has_its_own_offset() {
    let mut peer = setup().timestamps().rtt(Duration::ZERO).listening();
    let mut values = [0; 4].map(|_| {
        peer.next_flow();
        peer.handshake().timestamp()
    });
    values.sort();
    assert!(
        values.windows(2).all(|pair| pair[1] - pair[0] > 100_000),
        "{values:?}"
    );
}

#[test]
fn a_delayed_ack_echoes_the_earliest_segment() {
    // The first example of §4.3.
    let mut peer = stamped();
    peer.send_together([1, 2, 3].map(|count| data(10).timestamp(2000 + count)));
    peer.expect_soon(ack(31).echo(2001));
}

#[test]
fn around_a_gap_the_echo_is_of_the_segment_that_last_advanced_the_window() {
    // The second example of §4.3: A, C, B, E, D.
    let mut peer = stamped();
    for (number, acknowledged, echo) in [(1, 1, 1), (3, 1, 1), (2, 3, 2), (5, 3, 2), (4, 5, 4)] {
        peer.send(segment(number).timestamp(2000 + number as u32));
        peer.expect_soon(ack_segments(acknowledged).echo(2000 + echo));
    }
}

#[test]
fn paws_rejects_an_older_timestamp() {
    for (age, is_taken) in [
        (0, true),
        (1, false),
        ((1 << 31) - 1, false),
        ((1 << 31) + 1, true),
    ] {
        let mut peer = stamped();
        peer.send(data(10).timestamp(1100_u32.wrapping_sub(age)));
        if is_taken {
            peer.expect_soon(ack(11));
        } else {
            peer.expect(ack(1).echo(1100));
        }
        assert_eq!(peer.counter("tcp_old_timestamp"), u64::from(!is_taken));
    }
}

#[test]
fn a_rejected_segment_does_not_move_the_recent_timestamp() {
    for stray in [
        data(10).seq(1 << 30),
        data(10).seq(-100),
        data(10).seq(1).ack(99),
    ] {
        let mut peer = stamped();
        peer.send(stray.timestamp(900_000));
        peer.drain();
        peer.send(data(10).seq(1).ack(1).timestamp(1200));
        peer.expect_soon(ack(11).echo(1200));
    }
}

#[test]
fn a_reset_is_exempt_from_paws_and_needs_no_timestamp() {
    for line in [rst().timestamp(5), rst().bare()] {
        let mut peer = stamped();
        peer.send(line.seq(1));
        assert_eq!(peer.state(), Closed);
    }
}

#[test]
fn a_segment_without_a_timestamp_is_dropped_in_silence() {
    let mut peer = stamped();
    peer.send(data(10).bare());
    peer.expect_silence(seconds(1));
    assert_eq!(
        (
            peer.state(),
            peer.read(),
            peer.counter("tcp_missing_timestamp")
        ),
        (Established, 0, 1)
    );
}

#[test]
fn the_recent_timestamp_expires_after_24_days() {
    for (idle, is_taken) in [
        (DAY * 24 - seconds(2), false),
        (DAY * 24 + seconds(2), true),
    ] {
        let mut peer = setup().timestamps().no_keep_alive().established();
        peer.wait(DAY);
        peer.send(ack(1).timestamp(5000));
        peer.wait(idle);
        peer.send(data(10).timestamp(7));
        peer.expect_soon(if is_taken {
            ack(11).echo(7)
        } else {
            ack(1).echo(5000)
        });
    }
}

#[test]
fn the_echo_times_a_retransmitted_segment() {
    let mut peer = in_flight(setup().timestamps(), 1);
    peer.expect_after(RTO, segment(1));
    peer.wait(ms(180));
    peer.send(ack(1001));
    assert_eq!((peer.status().srtt, peer.rto()), (Some(ms(110)), ms(340)));
}

#[test]
fn an_echo_of_a_time_to_come_is_no_sample() {
    let mut peer = in_flight(setup().timestamps(), 1);
    let stamp = peer.expect_after(RTO, segment(1)).timestamp();
    peer.send(ack(1001).echo(stamp.wrapping_add(1)));
    assert_eq!(peer.status().srtt, Some(RTT));
}

#[test]
fn sixty_days_cross_every_wrap_of_both_clocks() {
    // Each clock wraps once in 49.7 days, and changes its sign bit twice.
    for pause in [DAY, DAY * 30] {
        let mut peer = setup().timestamps().sack().no_keep_alive().established();
        let baseline = peer.memory();
        for count in 1..=(60 * DAY.as_secs() / pause.as_secs()) as i64 {
            peer.expect_silence(pause);
            peer.send(segment(count));
            assert_eq!(peer.read(), 1000);
            peer.drain();
            peer.write(1000);
            peer.expect(segment(count).ack(count * 1000 + 1).echo(peer.clock()));
            peer.wait(RTT);
            peer.send(ack_segments(count));
            assert_eq!(peer.status().srtt, Some(RTT));
        }
        peer.wait(seconds(1));
        assert_eq!(peer.memory(), baseline);
        peer.next_flow();
        peer.handshake();
        peer.write(1000);
        peer.expect(segment(1));
        peer.expect_after(RTT * 2 + ms(50), segment(1));
    }
}

#[test]
fn a_syn_without_a_timestamp_is_still_challenged() {
    let mut peer = stamped();
    peer.send(syn().seq(500).bare());
    peer.expect(ack(1).seq(1));
}
