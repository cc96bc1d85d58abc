//! TIME-WAIT (RFC 9293 §3.6.1), and reopening from it (RFC 6191).

use crate::prelude::*;

/// The stack has closed first, after 3,000 bytes, and the app has let go. It still listens.
fn lingering(setup: Setup) -> Peer {
    let mut peer = in_flight(setup.options(|options| options.initial_sequence = None), 3);
    peer.app().release();
    peer.expect(fin().seq(3001));
    peer.send(fin().seq(1).ack(3002));
    peer.expect(ack(2).seq(3002));
    assert_eq!(peer.count(TimeWait), 1);
    peer
}

fn expect_to_linger(peer: &mut Peer, time: Duration) {
    peer.expect_silence(time - TICK);
    assert_eq!(peer.count(TimeWait), 1);
    peer.expect_silence(TICK);
    assert_eq!(peer.count(TimeWait), 0);
}

#[test]
fn time_wait_lasts_two_segment_lifetimes() {
    for setup in both_families() {
        let mut peer = lingering(setup);
        expect_to_linger(&mut peer, seconds(240));
        peer.send(fin().seq(1));
        peer.expect(rst().seq(3002));
    }
    let brief = setup().tcp(|tcp| tcp.segment_lifetime = seconds(5));
    expect_to_linger(&mut lingering(brief), seconds(10));
}

#[test]
fn a_repeated_fin_is_acknowledged_and_restarts_the_wait() {
    let mut peer = lingering(setup());
    peer.expect_silence(seconds(100));
    peer.send(fin().seq(1));
    peer.expect(ack(2).seq(3002));
    expect_to_linger(&mut peer, seconds(240));
}

#[test]
fn other_segments_do_not_restart_the_wait() {
    let mut peer = lingering(setup());
    for line in [data(10).seq(-50), fin().seq(-50)] {
        peer.expect_silence(seconds(50));
        peer.send(line);
        peer.expect(ack(2).seq(3002));
    }
    peer.send(ack(3002).seq(2));
    expect_to_linger(&mut peer, seconds(140));
}

#[test]
fn the_answer_to_a_repeated_fin_has_the_connections_options() {
    let marked = setup().options(|options| (options.ttl, options.dscp) = (9, 10));
    let mut peer = lingering(marked.clone().timestamps());
    peer.expect_silence(seconds(1));
    peer.send(fin().seq(1));
    let answer = peer.expect(ack(2).seq(3002));
    assert!(answer.timestamps().is_some());
    assert_eq!((answer.packet.ip.ttl, answer.packet.ip.dscp), (9, 10));
}

#[test]
fn time_wait_costs_far_less_than_a_connection() {
    let cost_of_100 = |close: bool| {
        let mut peer = Peer::established();
        let before = peer.memory();
        for _ in 0..100 {
            peer.next_flow();
            peer.handshake();
            if close {
                peer.app().release();
                peer.expect(fin());
                peer.send(fin().ack(2));
                peer.expect(ack(2));
            }
        }
        peer.memory() - before
    };
    assert!(cost_of_100(true) * 3 < cost_of_100(false));
}

/// Whether a SYN at `seq` reopens, whose timestamp is `newer` than the last, if it has one.
fn reopens(setup: Setup, seq: i64, newer: Option<i32>) -> bool {
    let mut peer = lingering(setup);
    let stamp =
        newer.map(|newer| TcpOption::Timestamps(peer.clock().wrapping_add_signed(newer), 0));
    peer.send(stamp.into_iter().fold(syn().seq(seq).bare(), Line::option));
    let has_reopened = peer.drain().iter().any(|seen| seen.flags.has(Flags::SYN));
    assert_eq!(peer.count(SynReceived), usize::from(has_reopened));

    has_reopened
}

#[test]
fn without_timestamps_a_syn_reopens_if_its_number_is_beyond_the_fin() {
    for setup in [setup(), setup().timestamps()] {
        assert!(reopens(setup.clone(), 2, None));
        assert!(!reopens(setup.clone(), 1, None));
        assert!(!reopens(setup, -5000, None));
    }
}

#[test]
fn with_timestamps_a_syn_reopens_if_it_is_newer() {
    let stamped = || setup().timestamps();
    assert!(reopens(stamped(), -5000, Some(1)));
    assert!(reopens(stamped(), 2, Some(0)));
    assert!(!reopens(stamped(), 1, Some(0)));
    assert!(!reopens(stamped(), 5000, Some(-1)));
    assert!(
        reopens(setup(), -5000, Some(-1)),
        "the old connection had no timestamps"
    );
    let switched_off = setup().tcp(|tcp| tcp.timestamps = false);
    assert!(
        !reopens(switched_off, -5000, Some(1)),
        "nor would the new one"
    );
}

#[test]
fn a_reopened_connection_starts_beyond_the_old_one_and_works() {
    // With no delay the clock in the initial number has not moved at all.
    let mut peer = lingering(setup().rtt(Duration::ZERO).no_keep_alive());
    let old_end = peer.flow.outbound.to_wire(3002) as u32;
    peer.setup.initial_sequence = 50_000;
    peer.reincarnate();
    let start = peer.handshake().packet.tcp.seq;
    assert!(start.wrapping_sub(old_end) as i32 >= 65_535);
    assert_eq!(peer.count(TimeWait), 0);
    peer.wait(seconds(500));
    peer.write(10);
    peer.expect(data(10).seq(1).ack(1));
}

#[test]
fn time_wait_returns_if_the_syn_was_an_old_duplicate() {
    let mut peer = lingering(setup());
    let old = peer.flow.clone();
    peer.send(syn().seq(5000));
    peer.expect(syn().ack(5001));
    peer.send(rst().seq(5001));
    assert_eq!((peer.count(SynReceived), peer.count(TimeWait)), (0, 1));
    peer.flow = old;
    peer.send(fin().seq(1));
    peer.expect(ack(2).seq(3002));
}

#[test]
fn a_syn_does_not_reopen_without_a_listener() {
    let mut peer = lingering(setup());
    peer.stack.close_listener(peer.listener.unwrap());
    peer.send(syn().seq(5000));
    peer.expect(ack(2).seq(3002));
    assert_eq!(peer.count(TimeWait), 1);
}

#[test]
fn old_data_is_answered_but_not_more_than_twice_a_second() {
    let mut peer = lingering(setup());
    for line in [
        data(10).seq(-8),
        data(10).seq(-50).without(Flags::ACK),
        ack(3002).seq(-50),
    ] {
        peer.send(line.clone());
        peer.expect(ack(2));
        peer.expect_silence(ms(500) - TICK);
        peer.send(line);
        peer.expect_silence(TICK);
    }
}

#[test]
fn the_window_of_time_wait_is_scaled() {
    let mut peer = with_buffer(1 << 20).scale(0).in_state(TimeWait);
    peer.send(rst().seq(1 << 21));
    peer.send(rst().seq(1 << 19));
    peer.expect(ack(2));
}
