//! Path MTU discovery (RFC 1191, 8201), and black holes (RFC 4821).

use crate::prelude::*;

fn full_size() -> Setup {
    setup().mss(1460)
}

/// The path MTU after a router says that the first of three full segments was too big.
fn told(setup: Setup, mtu: u32) -> (Peer, u16) {
    let mut peer = setup.established();
    let mss = usize::from(peer.status().mss);
    peer.write(3 * mss);
    let sent = peer.drain().remove(0).packet;
    let (kind, code) = if sent.ip.source.is_ipv4() {
        (3, 4)
    } else {
        (2, 0)
    };
    peer.send_icmp(&sent, kind, code, mtu);
    let mtu = peer.status().path_mtu;
    (peer, mtu)
}

#[test]
fn too_big_resends_the_flight_at_once_in_smaller_segments_and_is_no_congestion() {
    for (setup, mss, total) in [(full_size(), 1260, 4380), (full_size().ipv6(), 1240, 4320)] {
        let (mut peer, mtu) = told(setup, 1300);
        assert_eq!((mtu, peer.status().mss), (1300, mss));
        peer.expect_data(1..total + 1);
        peer.send(ack(total + 1));
        assert_eq!((peer.status().ssthresh, peer.state()), (None, Established));
        assert!(peer.status().cwnd >= u64::from(mss) * 10);
    }
}

#[test]
fn a_reported_mtu_must_be_smaller_and_not_absurd() {
    let ipv4 = [
        (1499, 1499),
        (1500, 1500),
        (9000, 1500),
        (70_000, 1500),
        (296, 296),
        (68, 1500),
        (0, 1492),
    ];
    let ipv6 = [(1280, 1280), (1279, 1500), (66_836, 1500)];
    for (setup, cases) in [(full_size(), &ipv4[..]), (full_size().ipv6(), &ipv6)] {
        for &(reported, adopted) in cases {
            let (mut peer, mtu) = told(setup.clone(), reported);
            assert_eq!(mtu, adopted, "told {reported}");
            assert_eq!(peer.drain().is_empty(), adopted == 1500);
        }
    }
}

/// Carries a stream over a path that silently drops packets above `mtu`, for `rounds` round trips.
fn transfer(peer: &mut Peer, mtu: usize, rounds: u32) {
    let mut held: Vec<(i64, i64)> = Vec::new();
    let mut next = peer.flow.acknowledged();
    for _ in 0..rounds {
        let _ = peer.try_lend(30_000);
        let flight = peer.drain();
        peer.wait(RTT);
        for seen in flight {
            if seen.packet.to_datagram().to_bytes().len() <= mtu {
                held.push((seen.seq, seen.end()));
                held.sort();
                held.dedup_by(|later, run| {
                    later.0 <= run.1 && {
                        run.1 = run.1.max(later.1);
                        true
                    }
                });
                if held[0].0 <= next {
                    next = next.max(held.remove(0).1);
                }
                peer.wait(TICK);
                let blocks = &held[held.len().saturating_sub(3)..];
                peer.send_regardless(if blocks.is_empty() {
                    ack(next)
                } else {
                    ack(next).sack(blocks)
                });
            }
        }
    }
}

fn narrow() -> Setup {
    full_size().sack().window(20_000)
}

#[test]
fn a_black_hole_is_escaped_and_its_size_found() {
    for (setup, mtu) in [
        (narrow(), 1400),
        (narrow(), 900),
        (narrow().ipv6(), 1350),
        (narrow().tso(), 1400),
    ] {
        let mut peer = setup.established();
        transfer(&mut peer, mtu, 70);
        let found = usize::from(peer.status().path_mtu);
        assert!((mtu - 16..=mtu).contains(&found), "found {found} of {mtu}");
        assert!(peer.counter("tcp_mtu_black_holes") >= 1 && peer.flow.acknowledged() > 100_000);
        peer.drain();
    }
}

#[test]
fn a_lost_probe_is_no_sign_of_congestion() {
    let (mut peer, _) = told(narrow(), 1300);
    peer.drain();
    peer.send(ack(4381));
    peer.wait(seconds(600));
    let resent = peer.counter("tcp_retransmissions");
    transfer(&mut peer, 1300, 25);
    assert!(
        peer.counter("tcp_retransmissions") > resent,
        "there was no probe"
    );
    assert_eq!(
        (peer.status().ssthresh, peer.status().path_mtu),
        (None, 1300)
    );
    peer.drain();
}

#[test]
fn a_larger_mtu_is_tried_after_ten_minutes() {
    for (pause, mtu) in [(seconds(590), 1300), (seconds(600), 1500)] {
        let (mut peer, _) = told(narrow(), 1300);
        peer.drain();
        peer.send(ack(4381));
        peer.wait(pause);
        transfer(&mut peer, 1500, 8);
        assert_eq!((peer.status().path_mtu, peer.status().mss), (mtu, mtu - 40));
        peer.drain();
    }
}

#[test]
fn an_outage_that_looked_like_a_black_hole_costs_nothing_for_long() {
    let mut peer = narrow().established();
    transfer(&mut peer, 0, 100);
    assert!(peer.status().path_mtu < 1500);
    transfer(&mut peer, 1500, 130);
    assert_eq!(peer.status().path_mtu, 1500);
    peer.drain();
}

#[test]
fn the_loss_of_small_segments_is_no_black_hole() {
    let mut peer = full_size().established();
    peer.write(500);
    peer.wait(seconds(100));
    assert!(peer.drain().iter().all(|seen| seen.length == 500));
    assert_eq!(
        (peer.status().path_mtu, peer.counter("tcp_mtu_black_holes")),
        (1500, 0)
    );
}
