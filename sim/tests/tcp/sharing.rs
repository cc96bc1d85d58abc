//! What a connection inherits from others to the same peer (RFC 9040).

use crate::prelude::*;

fn sharing() -> Setup {
    setup().mss(1460).tcp(|tcp| tcp.sharing = true)
}

/// A connection that has timed ten round trips, and learnt that the path takes 1,040 bytes.
fn measured(setup: Setup) -> Peer {
    let mut peer = setup.established();
    peer.write(1400);
    let sent = peer.expect(data(1400));
    match sent.packet.ip.source.is_ipv4() {
        true => peer.send_icmp(&sent.packet, 3, 4, 1040),
        false => peer.send_icmp(&sent.packet, 2, 0, 1300),
    }
    peer.drain();
    peer.send(ack(1401));
    for _ in 0..11 {
        peer.write(100);
        let end = peer.expect(data(100)).end();
        peer.wait(peer.setup.rtt);
        peer.send(ack(end));
    }
    peer
}

fn end(peer: &mut Peer) {
    peer.send(fin());
    peer.app().release();
    peer.drain();
    peer.wait(peer.setup.rtt);
    peer.send(ack(peer.flow.sent()));
    peer.next_flow();
}

/// That connection has closed.
fn experienced(setup: Setup) -> Peer {
    let mut peer = measured(setup);
    end(&mut peer);
    peer
}

/// Whether a new connection inherits the path MTU and the small variation. It gets both or neither.
fn inherits(peer: &mut Peer) -> bool {
    peer.handshake();
    let status = peer.status();
    let has_mtu = status.path_mtu < 1500;
    let unaided_rto = (3 * peer.setup.rtt).max(ms(200));
    assert_eq!(status.rto < unaided_rto, has_mtu, "{status:?}");
    has_mtu
}

#[test]
fn a_new_connection_inherits_the_variation_and_the_path_mtu() {
    for (setup, mtu) in [(sharing(), 1040), (sharing().ipv6(), 1300)] {
        let mut peer = experienced(setup);
        assert!(inherits(&mut peer));
        assert_eq!(
            (peer.status().srtt, peer.status().path_mtu),
            (Some(RTT), mtu)
        );
    }
}

#[test]
fn sharing_can_be_turned_off() {
    let mut peer = experienced(sharing().tcp(|tcp| tcp.sharing = false));
    assert!(!inherits(&mut peer));
}

#[test]
fn another_peer_inherits_nothing() {
    let mut peer = experienced(sharing());
    for host in 2..100 {
        peer.setup.remote.set_ip([198, 51, 100, host].into());
        peer.next_flow();
        assert!(!inherits(&mut peer));
    }
}

#[test]
fn what_is_known_lasts_ten_minutes() {
    for (age, is_known) in [(seconds(598), true), (seconds(600), false)] {
        let mut peer = experienced(sharing());
        peer.wait(age);
        assert_eq!(inherits(&mut peer), is_known);
    }
}

#[test]
fn a_handshake_that_shows_another_host_or_path_inherits_nothing() {
    for (mss, rtt, fits) in [
        (1460, ms(140), true),
        (1400, RTT, false),
        (1460, ms(160), false),
        (1460, ms(5), false),
    ] {
        let mut peer = experienced(sharing());
        (peer.flow.offer.mss, peer.setup.rtt) = (Some(mss), rtt);
        assert_eq!(inherits(&mut peer), fits, "{mss}, {rtt:?}");
        assert_eq!(peer.status().srtt, Some(rtt));
    }
}

#[test]
fn a_handshake_that_outlasts_the_cached_timeout_confirms_nothing() {
    for (rtt, repeats) in [(ms(300), 1), (ms(700), 2)] {
        let mut peer = experienced(sharing().rtt(ms(30)));
        peer.send(syn());
        peer.wait(rtt);
        assert_eq!(peer.drain().len(), 1 + repeats);
        peer.send(ack(1).seq(1));
        peer.accept();
        let status = peer.status();
        // RFC 6298 §5.7. The repeats came of our own guess, so they are no sign of congestion.
        assert_eq!((status.srtt, status.rto), (None, seconds(3)));
        assert_eq!((status.path_mtu, status.cwnd), (1500, 14_600));
    }
}

#[test]
fn a_connection_shares_what_it_learns_while_it_is_open() {
    let mut peer = measured(sharing().rtt(ms(120)));
    peer.next_flow();
    assert!(inherits(&mut peer));
}

/// The round trips that 1 MiB takes.
fn fetch(peer: &mut Peer) -> u32 {
    let (length, mut rounds) = (1 << 20, 0);
    peer.handshake();
    peer.set_options(|options| options.send_buffer = Some(length));
    (0..length / 4096).for_each(|_| peer.write(4096));
    while peer.app().queued() > 0 {
        peer.wait(RTT);
        let flight = peer.drain();
        peer.send_together(flight.iter().map(|seen| ack(seen.end())));
        rounds += 1;
    }
    rounds
}

#[test]
fn a_short_flows_loss_does_not_slow_the_next_fetch() {
    // This peer acknowledges a flight all at once, which costs a paced sender one round more.
    for (is_paced, rounds) in [(false, 7), (true, 8)] {
        let setup = (sharing().mss(1000).sack().scale(7)).window(4 << 20);
        let setup = setup.tcp(|tcp| tcp.pacing = is_paced);
        let mut peer = setup.clone().established();
        peer.write(12_000);
        peer.drain();
        peer.wait(RTT);
        peer.send(sack_segments(0, &[(2, 10)]));
        peer.drain();
        peer.wait(RTT);
        peer.send(ack_segments(12));
        assert!(peer.status().ssthresh.is_some());
        end(&mut peer);
        assert_eq!(
            (fetch(&mut peer), fetch(&mut setup.listening())),
            (rounds, rounds)
        );
    }
}

#[test]
fn a_syn_to_a_known_peer_is_timed_by_its_round_trip() {
    let mut peer = sharing().rtt(ms(800)).established();
    end(&mut peer);
    peer.connect();
    peer.expect(syn());
    // Two samples of 800 ms leave a variation of 300 ms.
    peer.expect_after(ms(2000), syn());
}

#[test]
fn a_resumed_stack_forgets_its_paths() {
    let mut peer = experienced(sharing());
    peer.stack.resume([7; 32], peer.now());
    assert!(!inherits(&mut peer));
}

#[test]
fn round_trips_are_averaged() {
    let mut peer = sharing().rtt(ms(160)).established();
    peer.send(rst());
    peer.next_flow();
    peer.setup.rtt = ms(200);
    peer.handshake();
    // Its own sample, and the smaller variation of the first connection.
    assert_eq!(peer.rto(), ms(200 + 4 * 80));
    peer.send(rst());
    peer.next_flow();
    peer.connect();
    peer.expect(syn());
    peer.expect_after(ms(180 + 4 * 80), syn());
}
