//! What a connection inherits from others to the same peer (RFC 9040).

use crate::prelude::*;

fn sharing() -> Setup {
    newreno().ecn().tcp(|tcp| tcp.sharing = true)
}

/// The current connection grows a window of 80,000, meets congestion, and halves it.
fn meet_congestion(peer: &mut Peer) {
    for count in [10, 30, 70] {
        peer.write((count - peer.flow.sent() / 1000) as usize * 1000);
        let flight = peer.drain();
        peer.wait(RTT);
        flight.iter().for_each(|seen| peer.send(ack(seen.end())));
    }
    peer.write(60_000);
    peer.drain();
    peer.wait(RTT);
    peer.send(ack_segments(70).with(Flags::ECE));
    peer.send(ack_segments(130));
    assert_eq!(peer.status().ssthresh, Some(30_000));
}

fn end(peer: &mut Peer) {
    peer.send(fin());
    peer.app().release();
    peer.drain();
    peer.wait(peer.setup.rtt);
    peer.send(ack(peer.flow.sent()));
    peer.next_flow();
}

/// One connection has met congestion and closed.
fn experienced(setup: Setup) -> Peer {
    let mut peer = setup.established();
    meet_congestion(&mut peer);
    end(&mut peer);
    peer
}

fn inherited(peer: &mut Peer) -> Option<u64> {
    peer.handshake();
    assert_eq!(peer.status().cwnd, peer.status().mss as u64 * 10);
    peer.status().ssthresh
}

#[test]
fn a_new_connection_inherits_the_threshold_and_the_variation() {
    for setup in [sharing(), sharing().ipv6()] {
        let mut peer = experienced(setup);
        assert_eq!(inherited(&mut peer), Some(30_000));
        assert_eq!(peer.status().srtt, Some(RTT));
    }
    let mut peer = experienced(sharing().tcp(|tcp| tcp.rto_min = ms(1)));
    peer.handshake();
    assert!(peer.rto() < ms(250), "{:?}", peer.rto());
}

#[test]
fn sharing_can_be_turned_off() {
    let mut peer = experienced(sharing().tcp(|tcp| tcp.sharing = false));
    assert_eq!(inherited(&mut peer), None);
}

#[test]
fn another_peer_inherits_nothing() {
    let mut peer = experienced(sharing());
    for host in 2..100 {
        peer.setup.remote.set_ip([198, 51, 100, host].into());
        peer.next_flow();
        assert_eq!(inherited(&mut peer), None);
    }
}

#[test]
fn what_is_known_lasts_ten_minutes() {
    for (age, ssthresh) in [(seconds(599), Some(30_000)), (seconds(600), None)] {
        let mut peer = experienced(sharing());
        peer.wait(age);
        assert_eq!(inherited(&mut peer), ssthresh);
    }
}

#[test]
fn a_handshake_that_shows_another_host_or_path_inherits_nothing() {
    for (mss, rtt, fits) in [
        (1000, ms(140), true),
        (900, RTT, false),
        (1000, ms(160), false),
        (1000, ms(5), false),
    ] {
        let mut peer = experienced(sharing());
        (peer.flow.offer.mss, peer.setup.rtt) = (Some(mss), rtt);
        assert_eq!(inherited(&mut peer).is_some(), fits, "{mss}, {rtt:?}");
        assert!(fits || peer.status().srtt == Some(rtt));
    }
}

#[test]
fn connections_at_the_same_time_divide_the_threshold() {
    let mut peer = experienced(sharing());
    for share in [30_000, 15_000, 10_000, 10_000] {
        assert_eq!(inherited(&mut peer), Some(share));
        peer.next_flow();
    }
}

#[test]
fn a_connection_shares_what_it_learns_while_it_is_open() {
    let mut peer = sharing().established();
    meet_congestion(&mut peer);
    for _ in 0..11 {
        peer.write(1000);
        let end = peer.expect(data(1000)).end();
        peer.wait(RTT);
        peer.send(ack(end));
    }
    peer.next_flow();
    assert_eq!(inherited(&mut peer), Some(15_000));
}

#[test]
fn the_path_mtu_is_shared() {
    let mut peer = sharing().mss(1460).established();
    peer.write(1460);
    let sent = peer.expect(data(1460));
    peer.send_icmp(&sent.packet, 3, 4, 1040);
    peer.drain();
    peer.send(ack(1461));
    peer.next_flow();
    peer.handshake();
    assert_eq!((peer.status().path_mtu, peer.status().mss), (1040, 1000));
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
    assert_eq!(inherited(&mut peer), None);
}

#[test]
fn thresholds_are_averaged_and_a_connection_without_congestion_raises_them_by_an_eighth() {
    let mut peer = experienced(sharing());
    // An open connection also shares about once a second; this keeps clear of that moment.
    peer.wait(ms(500));
    peer.handshake();
    end(&mut peer);
    assert_eq!(inherited(&mut peer), Some(33_750));
    peer.write(10_000);
    peer.drain();
    peer.wait(RTT);
    peer.send(ack(1).with(Flags::ECE));
    peer.send(ack_segments(10));
    end(&mut peer);
    assert_eq!(inherited(&mut peer), Some((33_750 + 5000) / 2));
}

#[test]
fn round_trips_are_averaged() {
    let mut peer = sharing().rtt(ms(160)).established();
    let mut abort_and_reopen = |rtt| {
        peer.send(rst());
        peer.next_flow();
        peer.setup.rtt = rtt;
        peer.handshake();
        (peer.status().srtt.unwrap(), peer.rto())
    };
    // The handshake is one more sample: 160 and 80 become 180 and 100.
    assert_eq!(abort_and_reopen(ms(320)), (ms(180), ms(580)));
    // The means, 170 and 90, become 170 and 67.5.
    assert_eq!(abort_and_reopen(ms(170)), (ms(170), ms(440)));
}

#[test]
fn a_connection_that_has_closed_takes_no_share() {
    let mut peer = experienced(sharing());
    assert_eq!(inherited(&mut peer), Some(30_000));
    peer.next_flow();
    assert_eq!(inherited(&mut peer), Some(15_000));
    end(&mut peer);
    assert_eq!(inherited(&mut peer), Some(33_750 / 2));
}

#[test]
fn a_window_that_has_outgrown_its_threshold_shares_three_quarters_of_itself() {
    let mut peer = sharing().rtt(ms(10)).established();
    peer.write(10_000);
    peer.drain();
    peer.wait(ms(10));
    peer.send(ack(1).with(Flags::ECE));
    peer.send(ack_segments(10));
    for window in 5..20 {
        peer.write(window * 1000);
        peer.drain();
        peer.wait(ms(10));
        peer.send(ack(peer.flow.sent()));
    }
    assert_eq!(peer.status().cwnd, 20_000);
    end(&mut peer);
    assert_eq!(inherited(&mut peer), Some(15_000));
}

#[test]
fn a_connections_threshold_is_taken_as_its_share_of_the_whole() {
    let mut peer = sharing().established();
    peer.next_flow();
    peer.handshake();
    meet_congestion(&mut peer);
    end(&mut peer);
    assert_eq!(inherited(&mut peer), Some(30_000));
}
