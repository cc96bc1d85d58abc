//! A segment arrives in a synchronized state (RFC 9293 §3.10.7.4), with the checks of RFC 5961.

use crate::prelude::*;

/// Runs `script` in each synchronized state, with a window of 4,000, RCV.NXT and SND.NXT.
fn in_each_state(script: impl Fn(&mut Peer, State, i64, i64)) {
    for (state, expected, next) in SYNCHRONIZED {
        eprintln!("in {state:?}");
        script(
            &mut with_buffer(4000).in_state(state),
            state,
            expected,
            next,
        );
    }
}

#[test]
fn a_segment_outside_the_window_is_answered_and_dropped() {
    for offset in [-20, 100_000] {
        in_each_state(|peer, state, expected, next| {
            peer.send(data(10).seq(expected + offset).ack(next));
            peer.expect(ack(expected).seq(next));
            assert_eq!((peer.state(), peer.read()), (state, 0));
        });
    }
}

#[test]
fn an_acceptable_empty_segment_is_not_answered() {
    in_each_state(|peer, state, expected, _| {
        peer.send(data(0).seq(expected));
        assert_eq!(peer.state(), state);
    });
}

#[test]
fn an_empty_segment_counts_from_just_before_the_window_to_its_edge() {
    for (seq, counts) in [
        (-1, false),
        (0, true),
        (1, true),
        (4000, true),
        (4002, false),
    ] {
        let mut peer = in_flight(with_buffer(4000), 1);
        peer.send(ack(1001).seq(seq));
        assert_eq!(peer.status().unacknowledged == 0, counts, "at {seq}");
        if !(1..=4000).contains(&seq) {
            peer.expect(ack(1).seq(1001));
        }
    }
}

#[test]
fn only_the_part_of_a_segment_that_is_new_and_in_the_window_is_taken() {
    let mut peer = with_buffer(2000).established();
    peer.send(data(1000).seq(1));
    peer.expect_soon(ack(1001));
    peer.send(data(1000).seq(2));
    peer.expect_soon(ack(1002));
    peer.send(fin().length(1000).seq(1002));
    peer.expect_soon(ack(2001).window(0));
    assert_eq!((peer.state(), peer.read()), (Established, 2000));
    peer.drain();
}

#[test]
fn data_that_starts_at_the_edge_of_the_window_is_refused() {
    for (seq, held) in [(4000, vec![(4000, 4001)]), (4001, vec![])] {
        let mut peer = with_buffer(4000).sack().established();
        peer.send(data(10).seq(seq));
        peer.expect(ack(1).sack(&held));
    }
}

#[test]
fn a_reset_at_the_next_number_ends_the_connection() {
    in_each_state(|peer, state, expected, _| {
        peer.send(rst().seq(expected));
        assert_eq!((peer.state(), peer.count(state)), (Closed, 0));
        if [Established, FinWait1, FinWait2, CloseWait].contains(&state) {
            assert_eq!(peer.app().error(), Some(Error::ConnectionReset));
            assert!(peer.ready().readable);
        }
        peer.expect_silence(HOUR);
    });
}

#[test]
fn a_reset_may_carry_data() {
    let mut peer = Peer::established();
    peer.send(rst().seq(1).length(40));
    assert_eq!(peer.try_read(100), Err(Error::ConnectionReset));
}

#[test]
fn a_reset_elsewhere_in_the_window_is_challenged() {
    for offset in [1, 3998] {
        in_each_state(|peer, state, expected, next| {
            peer.send(rst().seq(expected + offset));
            peer.expect(ack(expected).seq(next));
            assert_eq!(peer.state(), state);
        });
    }
}

#[test]
fn a_reset_outside_the_window_is_dropped_in_silence() {
    for offset in [-2, -1, 4000, 1 << 31] {
        in_each_state(|peer, state, expected, _| {
            peer.send(rst().seq(expected + offset));
            assert_eq!(peer.state(), state);
        });
    }
}

#[test]
fn a_syn_is_challenged_wherever_it_falls() {
    for offset in [-5000, -1, 0, 1, 100_000] {
        in_each_state(|peer, state, expected, next| {
            peer.send(syn().seq(expected + offset));
            peer.expect(ack(expected).seq(next));
            assert_eq!(peer.state(), state);
        });
    }
}

#[test]
fn a_segment_without_the_ack_bit_is_dropped() {
    in_each_state(|peer, state, expected, _| {
        peer.send(fin().length(10).seq(expected).without(Flags::ACK));
        assert_eq!((peer.state(), peer.read()), (state, 0));
    });
}

#[test]
fn an_ack_of_what_was_never_sent_is_answered_and_dropped() {
    in_each_state(|peer, state, expected, next| {
        peer.send(data(10).seq(expected).ack(next + 1));
        peer.expect(ack(expected).seq(next));
        assert_eq!((peer.state(), peer.read()), (state, 0));
    });
}

#[test]
fn an_ack_may_be_older_by_the_largest_window_and_no_more() {
    let mut peer = setup().window(3000).established();
    for count in [3, 6] {
        peer.write(3000);
        peer.drain();
        peer.send(ack_segments(count));
    }
    peer.send(ack(6001).window(1000));
    peer.send(data(10).seq(1).ack(3000));
    peer.expect(ack(1).seq(6001));
    assert_eq!(peer.read(), 0);
    peer.send(data(10).seq(1).ack(3001));
    peer.expect_soon(ack(11));
    assert_eq!(peer.read(), 10);
}

#[test]
fn data_is_taken_until_the_peers_fin_and_ignored_after_it() {
    in_each_state(|peer, state, expected, next| {
        peer.send(data(10).seq(expected));
        if [Established, FinWait1, FinWait2].contains(&state) {
            peer.expect_soon(ack(11).seq(next));
            assert_eq!(peer.read(), 10);
        } else {
            if state == TimeWait {
                peer.expect(ack(2).seq(2));
            }
            peer.expect_silence(ms(100));
            assert_eq!(peer.try_read(10), Ok(0));
        }
        assert_eq!(peer.state(), state);
    });
}

#[test]
fn a_fin_moves_each_state_on_and_a_repeated_one_is_acknowledged() {
    in_each_state(|peer, state, _, next| {
        peer.send(fin().seq(1));
        peer.expect_soon(ack(2).seq(next));
        let after = match state {
            Established => CloseWait,
            FinWait1 => Closing,
            FinWait2 => TimeWait,
            _ => state,
        };
        assert_eq!(peer.state(), after);
    });
}

#[test]
fn an_ack_of_everything_moves_each_state_on() {
    in_each_state(|peer, state, expected, next| {
        peer.set_options(|options| options.keep_alive = None);
        peer.send(ack(next).seq(expected));
        let after = match state {
            FinWait1 => FinWait2,
            Closing => TimeWait,
            LastAck => Closed,
            _ => state,
        };
        assert_eq!((peer.state(), peer.app().error()), (after, None));
        peer.expect_silence(HOUR);
    });
}

#[test]
fn challenges_are_limited_to_ten_in_five_seconds_for_each_connection_alone() {
    for suspect in [rst().seq(2), syn().seq(-50), ack(1).seq(-50), ack(9).seq(1)] {
        let challenges = |peer: &mut Peer| {
            (0..20).for_each(|_| peer.send_regardless(suspect.clone()));
            peer.drain().len()
        };
        let mut peer = setup().no_keep_alive().established();
        let first = peer.next_flow();
        peer.handshake();
        // The five seconds straddle the wrap of a 32-bit count of milliseconds.
        peer.wait(ms((1 << 32) - 2000));
        assert_eq!(challenges(&mut peer), 10);
        peer.switch_to(first);
        assert_eq!(challenges(&mut peer), 10);
        peer.expect_silence(seconds(5) - ms(1));
        assert_eq!(challenges(&mut peer), 0);
        peer.expect_silence(ms(1));
        assert_eq!((challenges(&mut peer), peer.state()), (10, Established));
    }
}

#[test]
fn a_stray_reset_is_not_answered_even_if_it_carries_data() {
    let mut peer = Peer::established();
    peer.send(rst().seq(-500).length(10));
    assert_eq!(peer.state(), Established);
}

#[test]
fn an_ack_of_what_was_never_sent_is_refused_however_large_the_window() {
    for number in [-1_000_000_000, -1, 0] {
        let mut peer = setup().scale(14).window(0xFFFF << 14).established();
        peer.send(data(100).seq(1).ack(number));
        peer.expect(ack(1).seq(1));
        assert_eq!((peer.read(), peer.counter("tcp_challenge_acks")), (0, 1));
    }
}
