//! Fast Open (RFC 7413), as a server and as a client.

use crate::prelude::*;
use TcpOption::FastOpen;

const COOKIE: [u8; 6] = *b"cookie";

fn fast() -> Setup {
    setup().options(|options| options.fast_open = true)
}

/// A listener, and the cookie that it gave to an earlier connection.
fn server(setup: Setup) -> (Peer, Vec<u8>) {
    let mut peer = setup.listening();
    peer.send(syn().option(FastOpen(vec![])));
    let cookie = peer.expect(syn_ack()).cookie().unwrap();
    peer.send(rst().seq(1));
    peer.next_flow();
    (peer, cookie)
}

fn request(cookie: &[u8]) -> Line {
    syn().length(100).option(FastOpen(cookie.to_vec()))
}

/// Sends a request from the next port. Returns whether the app got it at once, and any new cookie.
fn is_accepted(peer: &mut Peer, cookie: &[u8]) -> (bool, Option<Vec<u8>>) {
    peer.next_flow();
    peer.send(request(cookie));
    let answer = peer.drain().remove(0);
    let is_accepted = peer.try_accept().is_ok();
    assert_eq!(answer.ack, if is_accepted { 101 } else { 1 });
    (is_accepted, answer.cookie())
}

/// The app has read a request, and replied with three segments.
fn replied(setup: Setup) -> Peer {
    let (mut peer, cookie) = server(setup);
    peer.send(request(&cookie));
    assert_eq!(peer.expect(syn().ack(101)).cookie(), None);
    peer.accept();
    assert_eq!((peer.read(), peer.state()), (100, SynReceived));
    peer.write(3000);
    peer.expect_data(1..3001);
    peer
}

#[test]
fn the_reply_leaves_before_the_handshake_ends() {
    for setup in [fast(), fast().ipv6().sack().timestamps().scale(7).ecn()] {
        let mut peer = replied(setup);
        peer.wait(RTT);
        peer.send(ack(1));
        peer.send(ack_segments(3));
        let status = peer.status();
        assert_eq!((status.state, status.srtt), (Established, Some(RTT)));
        assert!(status.fast_open);
        assert_eq!(peer.counter("tcp_fast_open_accepted"), 1);
        assert_eq!(peer.counter("tcp_passive_opens"), 1);
        assert_eq!(peer.try_accept(), Err(Error::WouldBlock));
        peer.expect_silence(seconds(50));
    }
}

#[test]
fn the_early_reply_keeps_to_the_initial_window_and_the_window_of_the_syn() {
    for (window, sent) in [(60_000, 10_000), (2000, 2000)] {
        let (mut peer, cookie) = server(fast().window(window));
        assert!(is_accepted(&mut peer, &cookie).0);
        peer.write(20_000);
        peer.expect_data(1..sent + 1);
    }
}

#[test]
fn the_app_may_close_before_the_handshake_ends() {
    let mut peer = replied(fast());
    peer.app().release();
    peer.expect(fin().seq(3001));
    peer.send(fin().ack(3002));
    peer.expect(ack(102));
    assert_eq!((peer.count(TimeWait), peer.count(SynReceived)), (1, 0));
}

#[test]
fn after_a_lost_syn_ack_the_reply_is_sent_again_at_once() {
    let mut peer = replied(fast().sack());
    peer.expect_after(seconds(1), syn().ack(101));
    peer.send(syn());
    peer.expect(syn().ack(101));
    peer.send(ack(1).seq(101));
    peer.expect_data(1..3001);
    assert_eq!(peer.read(), 0, "the request is not delivered twice");
}

#[test]
fn a_syn_ack_that_is_sent_again_has_its_window_and_no_cookie() {
    let mut peer = replied(fast().scale(7));
    peer.expect_after(seconds(1), syn().ack(101).window(65_535));

    let mut peer = fast().listening();
    peer.send(syn().option(FastOpen(vec![])));
    assert!(peer.expect(syn_ack()).cookie().is_some());
    assert_eq!(peer.expect_after(seconds(1), syn_ack()).cookie(), None);
}

#[test]
fn after_two_lost_syn_acks_the_reply_starts_from_one_segment() {
    let mut peer = replied(fast());
    peer.expect_after(seconds(1), syn().ack(101));
    peer.expect_after(seconds(2), syn().ack(101));
    peer.send(ack(1).seq(101));
    peer.expect_data(1..1001);
}

#[test]
fn pending_connections_are_shed_before_those_of_other_addresses() {
    let setup = fast().options(|options| options.send_buffer = Some(100_000));
    let (mut peer, cookie) = server(setup.with(|setup| setup.config.memory = 256 << 10));
    let hoarder = peer.setup.remote.ip();
    peer.setup.remote.set_ip([198, 51, 100, 2].into());
    peer.next_flow();
    peer.handshake();
    let idle = peer.flow.remote.port();
    peer.wait(seconds(5));
    peer.setup.remote.set_ip(hoarder);
    let ports = [(); 3].map(|()| {
        assert!(is_accepted(&mut peer, &cookie).0);
        peer.flow.remote.port()
    });
    for port in ports {
        peer.switch_to(port);
        while peer.try_write(2000, SendFlags::PUSH).is_ok() {}
        peer.drain();
    }
    assert!(peer.counter("tcp_connections_shed") > 0);
    peer.switch_to(idle);
    assert_eq!(peer.state(), Established);
}

#[test]
fn a_connection_that_closed_early_is_no_longer_pending_once_its_syn_is_acknowledged() {
    let (mut peer, cookie) = server(fast().with(|setup| setup.config.memory = 256 << 10));
    for _ in 0..20 {
        assert!(is_accepted(&mut peer, &cookie).0);
        peer.close();
        peer.expect(fin().seq(1));
        peer.send(ack(1));
    }
}

#[test]
fn a_wrong_cookie_gets_a_plain_handshake_and_the_right_one() {
    let (mut peer, cookie) = server(fast());
    for wrong in [&[0; 8][..], &cookie[..6], &[]] {
        assert_eq!(is_accepted(&mut peer, wrong), (false, Some(cookie.clone())));
        peer.send(data(100).seq(1).ack(1));
        peer.expect(ack(101));
        peer.accept();
        assert_eq!((peer.read(), peer.status().fast_open), (100, false));
    }
    assert_eq!(peer.counter("tcp_fast_open_refused"), 3);
    peer.setup.remote.set_ip([198, 51, 100, 2].into());
    let (is_accepted, other) = is_accepted(&mut peer, &cookie);
    assert!(!is_accepted && other.unwrap() != cookie);
}

#[test]
fn it_is_off_by_default_and_stands_aside_for_the_extensions() {
    for setup in [setup(), fast().edo(), fast().seq64()] {
        let mut peer = setup.clone().listening();
        peer.send(syn().option(FastOpen(vec![])));
        assert_eq!(peer.expect(syn_ack()).cookie(), None);
        assert_eq!(setup.connecting().expect(syn()).cookie(), None);
    }
}

#[test]
fn the_key_changes_each_hour_and_in_a_clone() {
    let (mut peer, first) = server(fast());
    peer.wait(HOUR);
    let (is_valid, second) = is_accepted(&mut peer, &first);
    let second = second.unwrap();
    assert!(is_valid && second != first);
    peer.send(rst().seq(101));
    peer.wait(HOUR);
    assert!(!is_accepted(&mut peer, &first).0);
    assert!(is_accepted(&mut peer, &second).0);
    peer.stack.resume([7; 32], peer.now());
    assert!(!is_accepted(&mut peer, &second).0);
}

#[test]
fn pending_connections_are_bounded_and_a_reset_makes_no_room_for_a_minute() {
    let (mut peer, cookie) = server(fast().with(|setup| setup.config.memory = 256 << 10));
    let mut pending = Vec::new();
    while is_accepted(&mut peer, &cookie).0 {
        pending.push(peer.flow.remote.port());
    }
    assert!((2..16).contains(&pending.len()), "{}", pending.len());
    peer.switch_to(pending[0]);
    peer.send(ack(1));
    assert!(is_accepted(&mut peer, &cookie).0);
    peer.send(rst().seq(101));
    assert_eq!(peer.app().error(), Some(Error::ConnectionReset));
    assert!(!is_accepted(&mut peer, &cookie).0);
    peer.wait(seconds(60));
    peer.drain();
    assert!(is_accepted(&mut peer, &cookie).0);
}

#[test]
fn a_syn_may_carry_a_whole_segment() {
    let (mut peer, cookie) = server(fast());
    peer.send(request(&cookie).length(1440));
    peer.expect(syn().ack(1441));
    peer.accept();
    assert_eq!(peer.read(), 1440);
}

/// Connects from the next port, with 3,000 bytes queued, and returns the SYN.
fn connect(peer: &mut Peer) -> Seen {
    peer.next_flow();
    peer.connect();
    peer.write(3000);
    let [syn] = peer.drain().try_into().unwrap();
    syn
}

/// A client that has been given [`COOKIE`].
fn client() -> Peer {
    let mut peer = fast().connecting();
    assert_eq!(peer.expect(syn()).cookie(), Some(vec![]));
    peer.send(syn_ack().option(FastOpen(COOKIE.to_vec())));
    peer.expect(ack(1));
    peer
}

#[test]
fn a_client_with_a_cookie_sends_data_in_its_syn_and_the_rest_after_it() {
    for acknowledged in [960, 500, 0] {
        let mut peer = client();
        let sent = connect(&mut peer);
        assert_eq!((sent.cookie(), sent.length), (Some(COOKIE.to_vec()), 960));
        peer.wait(RTT);
        peer.send(syn().ack(1 + acknowledged).length(50));
        let rest = peer.drain();
        assert_eq!((rest[0].seq, rest[0].ack), (1 + acknowledged, 51));
        peer.wait(RTT);
        peer.send(ack(rest.last().unwrap().end()));
        let status = peer.status();
        assert_eq!((status.unsent, status.unacknowledged), (0, 0));
        assert_eq!(
            (status.fast_open, status.srtt),
            (acknowledged > 0, Some(RTT))
        );
        assert_eq!((peer.read(), peer.counter("tcp_retransmissions")), (50, 0));
    }
}

#[test]
fn a_syn_ack_for_more_than_the_syn_carried_is_reset() {
    let mut peer = client();
    connect(&mut peer);
    peer.send(syn().ack(962));
    peer.expect(rst().seq(962));
    assert_eq!(peer.app().discard_unsent(), 3000 - 960);
    peer.send(rst().ack(961));
    assert_eq!(peer.app().error(), Some(Error::ConnectionRefused));
}

#[test]
fn a_client_takes_a_new_cookie() {
    let mut peer = client();
    connect(&mut peer);
    peer.send(syn_ack().option(FastOpen(vec![7; 16])));
    peer.expect_data(1..3001);
    assert_eq!(connect(&mut peer).cookie(), Some(vec![7; 16]));
}

#[test]
fn a_path_that_drops_such_syns_gets_plain_ones_for_ten_minutes() {
    for mut peer in [client(), fast().closed()] {
        assert!(connect(&mut peer).cookie().is_some());
        assert_eq!(peer.expect_after(seconds(1), syn()).cookie(), None);
        peer.send(syn_ack());
        peer.expect_data(1..3001);
        peer.send(rst().seq(1));
        for (pause, cookie) in [(seconds(599), None), (seconds(1), Some(vec![]))] {
            peer.wait(pause);
            peer.drain();
            let sent = connect(&mut peer);
            assert_eq!((sent.cookie(), sent.length), (cookie, 0));
            peer.send(rst().ack(1));
        }
    }
}

#[test]
fn a_simultaneous_open_may_acknowledge_the_data_of_our_syn() {
    let mut peer = client();
    connect(&mut peer);
    peer.send(syn());
    peer.expect(syn_ack());
    peer.send(syn().ack(961));
    assert_eq!(peer.drain()[0].seq, 961);
    assert_eq!(peer.state(), Established);
}
