//! The user's calls in each state (RFC 9293 §3.9.1, §3.10.1 to §3.10.6).

use crate::prelude::*;
use eyot_net::tcp::Options;

#[test]
fn open_refuses_a_pair_of_sockets_that_is_in_use() {
    for state in [SynSent, SynReceived]
        .into_iter()
        .chain(SYNCHRONIZED.map(|row| row.0))
    {
        let mut peer = setup().in_state(state);
        assert_eq!(peer.try_connect(), Err(Error::AddressInUse), "{state:?}");
    }
}

#[test]
fn listening_leaves_a_connection_on_the_same_port_alone() {
    for state in [SynSent, SynReceived, Established] {
        let mut peer = setup().in_state(state);
        peer.listen();
        let first = peer.next_flow();
        peer.handshake();
        peer.switch_to(first);
        assert_eq!(peer.state(), state);
        peer.send(syn_ack());
        peer.expect(ack(1).seq(1));
        assert_eq!(peer.state(), Established);
    }
}

#[test]
fn several_listeners_share_a_port() {
    let mut peer = setup().listening();
    peer.send(syn());
    peer.expect(syn_ack());
    let first = peer.listener.unwrap();
    let second = peer.stack.listen(None, 80, 8, Options::default()).unwrap();
    peer.send(ack(1));
    peer.accept();
    peer.stack.close_listener(first);
    assert_eq!(peer.state(), Established);
    assert_eq!(peer.try_accept(), Err(Error::NoSuchSocket));
    peer.listener = Some(second);
    peer.next_flow();
    peer.handshake();
}

#[test]
fn closing_a_listener_resets_what_it_has_not_handed_over() {
    let mut peer = setup().listening();
    let memory = peer.memory();
    peer.send(syn());
    peer.expect(syn_ack());
    peer.send(ack(1));
    peer.next_flow();
    peer.send(syn());
    peer.expect(syn_ack());
    peer.stack.close_listener(peer.listener.unwrap());
    assert!(peer.drain().iter().any(|seen| seen.flags.has(Flags::RST)));
    peer.send(ack(1));
    peer.expect(rst().seq(1).ack(1));
    peer.send(syn());
    peer.expect(rst().ack(1));
    assert_eq!(peer.stack.connections().map(|row| row.1).sum::<usize>(), 0);
    assert!(peer.memory() <= memory + 1000);
}

#[test]
fn connections_are_accepted_in_order_with_the_listeners_options() {
    let mut peer = setup().options(|options| options.ttl = 9).listening();
    for _ in 0..3 {
        peer.send(syn());
        assert_eq!(peer.expect(syn_ack()).packet.ip.ttl, 9);
        peer.send(ack(1));
        peer.next_flow();
    }
    for port in 4000..4003 {
        peer.switch_to(port);
        peer.accept();
        assert_eq!(peer.app().options().ttl, 9);
    }
}

#[test]
fn options_out_of_range_are_refused() {
    fn keep_alive(probes: u8) -> Option<KeepAlive> {
        Some(KeepAlive {
            probes,
            ..KeepAlive::default()
        })
    }
    type Change = fn(&mut Options);
    let pairs: [(Change, Change); 3] = [
        (|options| options.ttl = 1, |options| options.ttl = 0),
        (|options| options.dscp = 63, |options| options.dscp = 64),
        (
            |options| options.keep_alive = keep_alive(2),
            |options| options.keep_alive = keep_alive(1),
        ),
    ];
    for (good, bad) in pairs {
        let mut peer = setup().options(good).established();
        let options = setup().options(bad).options;
        assert_eq!(
            peer.app().set_options(options.clone()),
            Err(Error::InvalidOption)
        );
        assert_eq!(
            peer.stack.listen(None, 81, 1, options),
            Err(Error::InvalidOption)
        );
        assert_eq!(
            setup().options(bad).closed().try_connect(),
            Err(Error::InvalidOption)
        );
    }
}

#[test]
fn send_queues_during_the_handshake() {
    for state in [SynSent, SynReceived] {
        let mut peer = setup().in_state(state);
        peer.write(1500);
        peer.expect_silence(RTT);
        assert_eq!(peer.status().unsent, 1500);
        peer.send(if state == SynSent { syn_ack() } else { ack(1) });
        peer.expect_data(1..1501);
    }
}

#[test]
fn send_works_until_the_app_closes() {
    for (state, expected, next) in SYNCHRONIZED {
        let mut peer = setup().in_state(state);
        if next == 1 {
            peer.write(10);
            peer.expect(data(10).seq(1).ack(expected));
        } else {
            assert_eq!(peer.try_write(10, SendFlags::PUSH), Err(Error::Closing));
            assert_eq!(peer.try_lend(10), Err(Error::Closing));
        }
    }
}

#[test]
fn receive_waits_until_the_peer_closes() {
    let opening = [(SynSent, 1, 1), (SynReceived, 1, 1)];
    for (state, expected, _) in opening.into_iter().chain(SYNCHRONIZED) {
        let mut peer = setup().in_state(state);
        let result = if expected == 1 {
            Err(Error::WouldBlock)
        } else {
            Ok(0)
        };
        assert_eq!(peer.try_read(10), result, "{state:?}");
        assert_eq!(peer.app().is_readable(), result.is_ok());
        assert_eq!(
            peer.app().receive_chunk().map(|end| end.is_none()),
            result.map(|_| true)
        );
    }
}

#[test]
fn receive_gives_as_much_as_fits_and_announces_arrivals() {
    let mut peer = Peer::established();
    peer.ready();
    peer.send(data(100).seq(1));
    assert!(peer.ready().readable && peer.app().is_readable());
    assert_eq!(peer.try_read(30), Ok(30));
    let chunk = peer.app().receive_chunk().unwrap().unwrap();
    assert_eq!(*chunk, *eyot_sim::pattern::bytes(30, 70));
    assert!(!peer.app().is_readable());
    peer.expect_soon(ack(101));
    peer.send(data(10).seq(201));
    peer.expect(ack(101));
    assert!(!peer.ready().readable);
}

#[test]
fn close_in_syn_sent_gives_up_in_silence() {
    let mut peer = setup().in_state(SynSent);
    peer.close();
    assert_eq!(peer.state(), Closed);
    peer.expect_silence(HOUR);
}

#[test]
fn close_in_syn_received_sends_a_fin_at_once_unless_data_waits() {
    let mut peer = setup().in_state(SynReceived);
    peer.close();
    peer.expect(fin().seq(1));
    assert_eq!(peer.state(), FinWait1);

    let mut peer = setup().in_state(SynReceived);
    peer.write(10);
    peer.close();
    assert_eq!(peer.state(), SynReceived);
    peer.send(ack(1));
    peer.expect(fin().seq(1).length(10));
    assert_eq!(peer.state(), FinWait1);
}

#[test]
fn a_second_close_sends_no_second_fin() {
    for state in [FinWait1, FinWait2, Closing, LastAck, TimeWait] {
        let mut peer = setup().in_state(state);
        assert_eq!(peer.app().close(), Err(Error::Closing));
        assert_eq!(peer.state(), state);
    }
}

#[test]
fn abort_resets_a_peer_that_may_still_be_waiting() {
    let states = [
        (SynReceived, 1),
        (Established, 1),
        (FinWait1, 2),
        (FinWait2, 2),
        (CloseWait, 1),
    ];
    for (state, next) in states {
        let mut peer = setup().in_state(state);
        peer.app().abort();
        let sent = peer.drain();
        assert!(
            sent.len() == 1 && sent[0].flags.has(Flags::RST),
            "{state:?}"
        );
        assert_eq!((sent[0].seq, peer.state()), (next, Closed));
        assert_eq!(peer.try_read(1), Err(Error::ConnectionAborted));
        peer.expect_silence(HOUR);
    }
}

#[test]
fn abort_is_silent_in_the_other_states() {
    for state in [SynSent, Closing, LastAck, TimeWait] {
        let mut peer = setup().in_state(state);
        peer.app().abort();
        assert_eq!(peer.state(), Closed);
        peer.expect_silence(HOUR);
    }
}

#[test]
fn abort_discards_both_queues() {
    let mut peer = in_flight(setup().window(2000), 2);
    peer.write(5000);
    peer.send(data(10).seq(1));
    peer.drain();
    peer.app().abort();
    assert_eq!(peer.drain()[0].seq, 2001);
    assert_eq!(
        peer.try_write(1, SendFlags::PUSH),
        Err(Error::ConnectionAborted)
    );
    assert_eq!(peer.try_read(1), Err(Error::ConnectionAborted));
    assert_eq!(peer.app().queued(), 0);
    peer.expect_silence(HOUR);
}

#[test]
fn status_describes_the_connection() {
    let mut peer = with_buffer(5000).window(2000).established();
    peer.write(2700);
    peer.expect_data(1..2001);
    peer.send(data(300).seq(1).urgent(120));
    peer.drain();
    let status = peer.status();
    assert_eq!(
        (status.local, status.remote),
        (peer.flow.local, peer.flow.remote)
    );
    assert_eq!(peer.app().local(), status.local);
    assert_eq!(
        (status.state, status.send_window, status.receive_window),
        (Established, 2000, 4700)
    );
    assert_eq!(
        (status.unsent, status.unacknowledged, peer.app().queued()),
        (700, 2000, 2700)
    );
    assert_eq!((status.unread, status.urgent), (300, 120));
    assert_eq!(
        (status.mss, status.path_mtu, status.cwnd, status.ssthresh),
        (1000, 1500, 10_000, None)
    );
    assert_eq!((status.srtt, status.rto), (Some(RTT), RTO));
    assert!(!(status.timestamps || status.sack || status.ecn || status.edo || status.seq64));
}

#[test]
fn each_state_is_counted_under_the_name_that_the_rfc_gives_it() {
    let states = [SynSent, SynReceived]
        .into_iter()
        .chain(SYNCHRONIZED.map(|row| row.0));
    let names = states.map(|state| {
        let peer = setup().in_state(state);
        let counts: Vec<_> = peer.stack.connections().filter(|row| row.1 > 0).collect();
        assert_eq!(counts, [(state, 1)]);
        state.name()
    });
    assert_eq!(
        names.collect::<Vec<_>>().join(" "),
        "SYN-SENT SYN-RECEIVED ESTABLISHED FIN-WAIT-1 FIN-WAIT-2 CLOSE-WAIT CLOSING LAST-ACK TIME-WAIT"
    );
}

#[test]
fn flush_discards_what_is_not_yet_sent() {
    let mut peer = in_flight(setup().window(2000), 2);
    peer.write(3000);
    assert_eq!(peer.app().discard_unsent(), 3000);
    assert_eq!(peer.app().discard_unsent(), 0);
    peer.expect_after(RTO, segment(1));
    peer.send(ack(2001));
    peer.close();
    peer.expect(fin().seq(2001));
}

#[test]
fn a_released_handle_names_nothing_even_when_its_place_is_taken() {
    let mut peer = Peer::established();
    let stale = peer.flow.socket.unwrap();
    peer.send(rst().seq(1));
    peer.app().release();
    peer.next_flow();
    peer.handshake();
    assert!(matches!(peer.stack.socket(stale), Err(Error::NoSuchSocket)));
    let live = peer.flow.socket.unwrap();
    peer.next_flow();
    peer.handshake();
    assert_ne!(live.index(), peer.flow.socket.unwrap().index());
}

#[test]
fn listeners_on_one_port_share_the_peers() {
    let mut peer = setup().with(|setup| setup.backlog = 50).listening();
    let listeners = [
        peer.listener.unwrap(),
        peer.stack.listen(None, 80, 50, Options::default()).unwrap(),
    ];
    assert_eq!(peer.count(State::Listen), 2);
    for _ in 0..30 {
        peer.send(syn());
        peer.expect(syn_ack());
        peer.send(ack(1));
        peer.next_flow();
    }
    let shares = listeners.map(|id| std::iter::from_fn(|| peer.stack.accept(id).ok()).count());
    assert!(
        shares[0] + shares[1] == 30 && shares[0].min(shares[1]) >= 5,
        "{shares:?}"
    );
    assert_eq!(
        peer.stack.listen(None, 0, 1, Options::default()),
        Err(Error::InvalidAddress)
    );
}

#[test]
fn buffers_and_keep_alive_times_may_not_be_zero() {
    let timed = |idle, interval| {
        setup().options(|options| {
            options.keep_alive = Some(KeepAlive {
                idle,
                interval,
                probes: 2,
            })
        })
    };
    let sending = |size| setup().options(|options| options.send_buffer = Some(size));
    for setup in [
        with_buffer(0),
        sending(0),
        timed(Duration::ZERO, ms(1)),
        timed(ms(1), Duration::ZERO),
    ] {
        assert_eq!(setup.closed().try_connect(), Err(Error::InvalidOption));
    }
    for setup in [with_buffer(1), sending(1), timed(ms(1), ms(1))] {
        setup.connecting().expect(syn());
    }
}

#[test]
fn flush_keeps_a_byte_that_a_probe_may_have_delivered() {
    let mut peer = setup().window(0).established();
    peer.try_write(100, SendFlags::URGENT).unwrap();
    peer.next_segment(HOUR).unwrap();
    assert_eq!(peer.app().discard_unsent(), 99);
    peer.send(ack(1).window(1000));
    peer.expect(data(1).seq(1).urgent(1));
}

#[test]
fn what_happens_is_counted() {
    let mut peer = setup()
        .tso()
        .options(|options| options.keep_alive = Some(KeepAlive::default()))
        .established();
    peer.write(2500);
    peer.drain();
    peer.send(ack(2501).window(0));
    peer.next_segment(HOUR * 3).unwrap();
    peer.write(1);
    peer.next_segment(HOUR).unwrap();
    peer.send(rst().seq(2));
    peer.expect(ack(1));
    peer.send(rst().seq(1));
    peer.send(ack(1));
    peer.expect(rst());
    peer.reincarnate();
    peer.connect();
    peer.expect(syn());
    peer.send(syn_ack());
    peer.expect(ack(1));
    assert_eq!(
        (
            peer.counter("tcp_segments_received"),
            peer.counter("tcp_segments_sent")
        ),
        (7, 10)
    );
    let once = [
        "passive_opens",
        "active_opens",
        "keepalive_probes",
        "window_probes",
        "challenge_acks",
        "inexact_reset",
        "resets_received",
        "resets_sent",
        "no_connection",
    ];
    for name in once {
        assert_eq!(peer.counter(&format!("tcp_{name}")), 1, "{name}");
    }
}

#[test]
fn all_connections_can_be_aborted_in_as_many_goes_as_their_resets_need() {
    let mut peer = setup().in_state(TimeWait);
    for port in 5000..5600 {
        peer.setup.remote.set_port(port);
        peer.reincarnate();
        peer.connect();
        peer.expect(syn());
        peer.send(syn_ack());
        peer.expect(ack(1));
    }
    assert!(!peer.stack.abort_connections());
    assert_eq!(peer.drain().len(), 512);
    assert!(peer.stack.abort_connections());
    assert_eq!(
        (
            peer.drain().len(),
            peer.count(Established),
            peer.count(TimeWait)
        ),
        (88, 0, 1)
    );
    assert_eq!(
        peer.stack.connections().count(),
        10,
        "every state but CLOSED is listed"
    );
}

#[test]
fn the_user_timeout_for_a_fin_runs_from_the_close_or_from_the_data_before_it() {
    for (length, left) in [(0, 5), (10, 2)] {
        let mut peer = setup()
            .options(|options| options.user_timeout = Some(seconds(5)))
            .no_keep_alive()
            .established();
        peer.wait(HOUR);
        peer.write(length);
        peer.wait(seconds(3));
        peer.app().release();
        peer.wait(seconds(left) - TICK);
        assert_eq!(peer.count(FinWait1), 1);
        peer.wait(TICK);
        assert_eq!(peer.count(FinWait1), 0);
        peer.drain();
    }
}

#[test]
fn data_is_readable_at_once_with_or_without_a_push_which_marks_no_boundary() {
    let mut peer = Peer::established();
    for flags in [Flags::NONE, Flags::PSH] {
        peer.ready();
        peer.send(data(10).with(flags));
        assert!(peer.ready().readable);
        assert_eq!((peer.try_read(100), peer.reports()), (Ok(10), vec![]));
        peer.expect_soon(data(0));
    }
    peer.send_together([data(10).with(Flags::PSH), data(10)]);
    assert_eq!(peer.try_read(100), Ok(20));
    peer.expect_soon(ack(41));
}
