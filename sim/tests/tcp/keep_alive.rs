//! Keep-alives (RFC 9293 §3.8.4).

use crate::prelude::*;

const BRIEF: KeepAlive = KeepAlive {
    idle: seconds(60),
    interval: seconds(10),
    probes: 3,
};

fn watchful() -> Setup {
    setup().options(|options| options.keep_alive = Some(BRIEF))
}

#[test]
fn keep_alives_are_off_by_default() {
    let mut peer = setup()
        .options(|options| *options = Default::default())
        .established();
    peer.expect_silence(HOUR * 100);
    assert_eq!(peer.state(), Established);
}

#[test]
fn by_default_the_first_probe_comes_after_two_hours() {
    let mut peer = Peer::established();
    peer.set_options(|options| options.keep_alive = Some(KeepAlive::default()));
    peer.expect_after(HOUR * 2, ack(1).seq(0));
    peer.expect_after(seconds(75), ack(1).seq(0));
}

#[test]
fn keep_alives_can_be_turned_on_and_off_for_one_connection() {
    let mut peer = setup().no_keep_alive().established();
    peer.next_flow();
    peer.handshake();
    peer.set_options(|options| options.keep_alive = Some(BRIEF));
    peer.expect_after(seconds(60), ack(1).seq(0));
    peer.set_options(|options| options.keep_alive = None);
    peer.expect_silence(HOUR * 100);
    assert_eq!(peer.state(), Established);
}

#[test]
fn a_probe_is_empty_and_one_before_the_next_number() {
    for (state, expected, next) in [(Established, 1, 1), (CloseWait, 2, 1), (FinWait2, 1, 2)] {
        let mut peer = watchful().in_state(state);
        peer.expect_silence(seconds(59));
        let probe = peer.next_segment(seconds(1)).unwrap();
        assert_eq!(
            (probe.seq, probe.ack, probe.length),
            (next - 1, expected, 0)
        );
    }
}

#[test]
fn anything_from_the_peer_restarts_the_idle_time() {
    let mut peer = watchful().established();
    peer.expect_silence(seconds(59));
    peer.send(ack(1));
    peer.expect_after(seconds(60), ack(1).seq(0));
}

#[test]
fn no_probe_is_sent_while_data_is_outstanding() {
    let mut peer = in_flight(watchful(), 1);
    peer.wait(seconds(600));
    peer.expect_each(|seen| seen.length > 0);
    peer.send(ack(1001));
    peer.expect_after(seconds(60), ack(1).seq(1000));
}

#[test]
fn lost_probes_are_forgiven_once_one_is_answered() {
    let mut peer = watchful().established();
    for _ in 0..3 {
        for delay in [60, 10, 10] {
            peer.expect_after(seconds(delay), ack(1).seq(0));
        }
        peer.send(ack(1));
    }
    assert_eq!(peer.state(), Established);
}

#[test]
fn a_dead_peer_is_dropped_after_the_last_probe() {
    let mut peer = watchful().established();
    for delay in [60, 10, 10] {
        peer.expect_after(seconds(delay), ack(1).seq(0));
    }
    peer.expect_silence(seconds(10) - TICK);
    assert_eq!(peer.state(), Established);
    peer.wait(TICK);
    assert_eq!(peer.try_read(1), Err(Error::TimedOut));
    peer.expect_each(|seen| seen.flags.has(Flags::RST));
}

#[test]
fn the_peers_probes_are_answered_with_or_without_a_garbage_byte() {
    let mut peer = Peer::established();
    for length in [0, 1] {
        peer.expect_silence(seconds(1));
        peer.send(data(length).seq(0));
        peer.expect(ack(1).seq(1));
    }
    assert_eq!(peer.read(), 0);
}
