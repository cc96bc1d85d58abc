//! The CLOSED, LISTEN, SYN-SENT and SYN-RECEIVED states (RFC 9293 §3.10.7).

use crate::prelude::*;

fn half_open() -> Peer {
    let mut peer = setup().listening();
    peer.send(syn());
    peer.expect(syn_ack());
    peer
}

#[test]
fn a_closed_port_acknowledges_all_of_a_segment_in_its_reset() {
    for setup in both_families() {
        let mut peer = setup.closed();
        let bare_fin = fin().without(Flags::ACK).seq(20).length(5);
        for (line, end) in [(syn(), 1), (syn().length(10), 11), (bare_fin, 26)] {
            peer.send(line);
            assert_eq!(peer.expect(rst().ack(end).bare()).packet.tcp.seq, 0);
        }
    }
}

#[test]
fn a_closed_port_takes_the_number_of_its_reset_from_the_ack() {
    let mut peer = setup().closed();
    for line in [ack(77), data(5).ack(77), fin().ack(77), syn().ack(77)] {
        peer.send(line);
        peer.expect(rst().seq(77).bare());
    }
}

#[test]
fn a_reset_is_never_answered() {
    for mut peer in [setup().closed(), setup().listening()] {
        for line in [rst(), rst().ack(1), rst().with(Flags::SYN)] {
            peer.send(line);
            peer.expect_silence(seconds(5));
        }
        assert_eq!(peer.count(SynReceived), 0);
    }
}

#[test]
fn a_listener_resets_an_ack_and_drops_what_has_neither_ack_nor_syn() {
    let mut peer = setup().listening();
    peer.send(data(10).ack(55));
    peer.expect(rst().seq(55));
    peer.send(fin().without(Flags::ACK));
    peer.send(data(10).without(Flags::ACK));
    peer.expect_silence(seconds(5));
    assert_eq!(peer.count(SynReceived), 0);
}

#[test]
fn a_connection_is_announced_only_once_it_is_established() {
    let mut peer = half_open();
    assert_eq!(peer.acceptable(), 0);
    assert_eq!(peer.try_accept(), Err(Error::WouldBlock));
    peer.send(ack(1).window(4321));
    assert_eq!(peer.acceptable(), 1);
    peer.accept();
    assert_eq!(peer.status().send_window, 4321);
    assert_eq!(peer.try_accept(), Err(Error::WouldBlock));
}

#[test]
fn a_repeated_syn_is_answered_with_the_same_syn_ack() {
    let mut peer = half_open();
    peer.expect_silence(ms(600));
    peer.send(syn());
    peer.expect(syn_ack());
    assert_eq!(peer.count(SynReceived), 1);
    peer.send(ack(1));
    peer.accept();
}

#[test]
fn data_on_a_syn_is_held_until_the_handshake_ends() {
    let mut peer = setup().listening();
    peer.send(syn().length(100));
    peer.expect(syn().with(Flags::ACK));
    assert_eq!(peer.try_accept(), Err(Error::WouldBlock));
    peer.send(ack(1).seq(101));
    peer.accept();
    assert_eq!(peer.read(), 100);
    peer.drain();
    peer.write(1);
    peer.expect(data(1).ack(101));
}

#[test]
fn data_on_a_crossing_syn_is_held_until_the_handshake_ends() {
    let mut peer = setup().in_state(SynSent);
    peer.send(syn().length(100));
    peer.expect(syn().with(Flags::ACK));
    assert_eq!(peer.try_read(100), Err(Error::WouldBlock));
    peer.send(ack(1).seq(101));
    assert!(peer.ready().readable);
    assert_eq!(peer.read(), 100);
    peer.drain();
}

#[test]
fn data_and_a_fin_on_a_syn_ack_are_processed() {
    let mut peer = setup().in_state(SynSent);
    peer.send(syn_ack().length(100).with(Flags::FIN));
    peer.expect(ack(102).seq(1));
    assert_eq!(peer.state(), CloseWait);
    assert_eq!(peer.read(), 100);
}

#[test]
fn the_last_ack_of_the_handshake_may_carry_data_and_a_fin() {
    let mut peer = half_open();
    peer.send(fin().seq(1).ack(1).length(100));
    peer.expect_soon(ack(102));
    peer.accept();
    assert_eq!((peer.state(), peer.read()), (CloseWait, 100));
}

#[test]
fn syn_sent_resets_an_ack_of_anything_but_its_syn() {
    let mut peer = setup().in_state(SynSent);
    for number in [-1, 0, 2] {
        for line in [syn().ack(number), ack(number)] {
            peer.send(line);
            peer.expect(rst().seq(number));
        }
    }
    assert_eq!(peer.state(), SynSent);
}

#[test]
fn syn_sent_drops_what_has_neither_syn_nor_rst() {
    let mut peer = setup().in_state(SynSent);
    for line in [ack(1), data(10).ack(1), fin().without(Flags::ACK)] {
        peer.send(line);
        assert_eq!(peer.state(), SynSent);
    }
}

#[test]
fn syn_sent_believes_only_a_reset_that_acknowledges_its_syn() {
    let mut peer = setup().in_state(SynSent);
    for line in [rst(), rst().ack(0), rst().ack(2)] {
        peer.send(line);
        assert_eq!(peer.state(), SynSent);
    }
    peer.send(rst().ack(1));
    assert_eq!(peer.state(), Closed);
    assert_eq!(peer.try_read(1), Err(Error::ConnectionRefused));
    peer.expect_silence(HOUR);
}

#[test]
fn syn_received_resets_an_ack_of_anything_but_its_syn() {
    for mut peer in [half_open(), setup().in_state(SynReceived)] {
        for number in [0, 2] {
            peer.send(ack(number).seq(1));
            peer.expect(rst().seq(number));
            assert_eq!(peer.count(SynReceived), 1);
        }
        peer.send(ack(1).seq(1));
        assert_eq!(peer.count(Established), 1);
    }
}

#[test]
fn syn_received_checks_the_sequence_number_first() {
    let mut peer = half_open();
    peer.send(ack(1).seq(1_000_000));
    assert_eq!(
        peer.drain().iter().map(|seen| seen.ack).collect::<Vec<_>>(),
        [1]
    );
    peer.send(rst().seq(1_000_000));
    peer.send(data(10).seq(1).without(Flags::ACK));
    assert_eq!(peer.count(SynReceived), 1);
}

#[test]
fn a_reset_in_syn_received_refuses_an_active_open_and_undoes_a_passive_one() {
    let mut active = setup().in_state(SynReceived);
    active.send(rst().seq(1));
    assert_eq!(active.app().error(), Some(Error::ConnectionRefused));

    let mut passive = half_open();
    passive.send(rst().seq(1));
    assert_eq!(passive.count(SynReceived), 0);
    assert_eq!(passive.try_accept(), Err(Error::WouldBlock));
    passive.reincarnate();
    passive.handshake();
}

#[test]
fn a_new_syn_in_syn_received_challenges_an_active_open_and_undoes_a_passive_one() {
    let mut active = setup().in_state(SynReceived);
    active.send(syn().seq(10));
    assert_eq!(
        active
            .drain()
            .iter()
            .map(|seen| seen.ack)
            .collect::<Vec<_>>(),
        [1]
    );
    assert_eq!(active.state(), SynReceived);

    let mut passive = half_open();
    passive.send(syn().seq(10));
    assert_eq!(passive.count(SynReceived), 0);
    passive.expect_silence(HOUR);
}

#[test]
fn a_syn_ack_that_comes_again_is_acknowledged_again() {
    let mut peer = setup().in_state(Established);
    peer.send(syn_ack());
    peer.expect(ack(1).seq(1));
    assert_eq!(peer.state(), Established);
}

#[test]
fn the_last_ack_of_the_handshake_rides_on_queued_data() {
    let mut peer = setup().in_state(SynSent);
    peer.write(100);
    peer.expect_silence(RTT);
    peer.send(syn_ack());
    peer.expect(data(100).seq(1).ack(1));
}

#[test]
fn quiet_time_silences_the_stack_until_it_ends() {
    let quiet = setup().tcp(|tcp| tcp.quiet_time = seconds(120));
    let mut server = quiet.clone().listening();
    server.expect_silence(seconds(120) - TICK);
    server.send(syn());
    server.send(ack(5));
    server.expect_silence(TICK);
    server.handshake();

    quiet.connecting().expect_after(seconds(120), syn());
}

#[test]
fn a_repeated_syn_spoils_the_sample_unless_timestamps_tell_which_was_answered() {
    for (setup, srtt) in [(setup(), None), (setup().timestamps(), Some(RTT))] {
        let mut peer = setup.listening();
        for _ in 0..2 {
            peer.send(syn());
            let answer = peer.expect(syn_ack());
            assert!(
                answer
                    .timestamps()
                    .is_none_or(|(_, echo)| echo == peer.clock())
            );
            peer.wait(RTT);
        }
        peer.send(ack(1));
        peer.accept();
        assert_eq!(peer.status().srtt, srtt);
    }
}

#[test]
fn a_syn_before_the_window_leaves_a_passive_open_alone() {
    let mut peer = half_open();
    peer.send(syn().seq(-1).length(1));
    peer.drain();
    assert_eq!(peer.count(SynReceived), 1);
}

#[test]
fn a_fin_sent_in_syn_received_is_given_up_like_any_other() {
    let mut peer = setup()
        .options(|options| options.r2 = seconds(5))
        .in_state(SynReceived);
    peer.close();
    peer.expect(fin().seq(1));
    peer.send(ack(1));
    peer.wait(seconds(5));
    peer.drain();
    assert_eq!(peer.app().error(), Some(Error::TimedOut));
}
