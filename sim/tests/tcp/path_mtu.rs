//! Path MTU discovery (RFC 1191, 8201), and black holes (RFC 4821).

use crate::prelude::*;
use eyot_net::Ipv6Config;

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
    full_size().sack().window(20_000).no_keep_alive()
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
    peer.expect_each(|seen| seen.length == 500);
    assert_eq!(
        (peer.status().path_mtu, peer.counter("tcp_mtu_black_holes")),
        (1500, 0)
    );
}

#[test]
fn a_connection_follows_the_links_mtu_down() {
    let mut peer = full_size()
        .ipv6()
        .with(|setup| setup.config.ipv6 = Ipv6Config::Auto)
        .listening();
    let link_local = peer.stack.addresses().last().unwrap().ip;
    peer.flow.local.set_ip(link_local);
    peer.flow.remote.set_ip("fe80::9".parse().unwrap());
    peer.handshake();
    let mtu_option = [5, 1, 0, 0, 0, 0, 0x05, 0x14];
    peer.send_neighbour_discovery(
        [&[134, 0, 0, 0, 64, 0, 7, 8][..], &[0; 8], &mtu_option].concat(),
    );
    peer.write(2480);
    peer.expect(data(1240));
    peer.expect(data(1240));
}

#[test]
fn a_router_that_gives_no_mtu_sends_it_down_the_common_ones() {
    let (mut peer, _) = told(full_size(), 0);
    for mtu in [1006, 508, 296, 296] {
        let sent = peer.drain().remove(0).packet;
        peer.send_icmp(&sent, 3, 4, 0);
        assert_eq!(peer.status().path_mtu, mtu);
        if peer.counter("tcp_bad_icmp") > 0 {
            return;
        }
    }
    panic!("the last error was believed");
}

#[test]
fn the_second_timeout_tries_1280_and_the_third_576() {
    let cases = [
        (full_size(), [1460, 1240, 536, 536]),
        (full_size().ipv6(), [1440, 1220, 1220, 1220]),
        (setup().mss(1240), [1240, 536, 536, 536]),
    ];
    for (setup, sizes) in cases {
        let mut peer = setup.established();
        peer.write(3000);
        peer.drain();
        assert_eq!(
            [0; 4].map(|_| peer.next_segment(HOUR).unwrap().length),
            sizes
        );
    }
}

#[test]
fn options_count_towards_the_size_of_what_was_lost() {
    for (mss, size) in [(1241, 1228), (1240, 524)] {
        let mut peer = setup().timestamps().mss(mss).established();
        peer.write(3000);
        peer.drain();
        assert_eq!(
            [0; 2].map(|_| peer.next_segment(HOUR).unwrap().length)[1],
            size
        );
    }
}

/// A connection at an MTU of 1,040 that is due to try 1,500 again.
fn due_to_probe(setup: Setup) -> Peer {
    let (mut peer, _) = told(setup, 1040);
    peer.drain();
    peer.send(ack(peer.flow.sent()));
    peer.wait(seconds(600));
    peer
}

#[test]
fn a_probe_needs_three_segments_behind_it() {
    for (setup, mss, probe) in [(narrow(), 1000, 1460), (narrow().timestamps(), 988, 1448)] {
        for (length, first) in [(probe + 3 * mss - 1, mss), (probe + 3 * mss, probe)] {
            let mut peer = due_to_probe(setup.clone());
            peer.write(length);
            let sent = peer.drain().remove(0);
            assert_eq!(sent.length, first);
            peer.send(ack(sent.end() - 1));
            assert_eq!(peer.status().path_mtu, 1040);
            peer.send(ack(sent.end()));
            assert_eq!(usize::from(peer.status().mss), first);
        }
    }
}

#[test]
fn a_router_may_name_the_mtu_that_a_probe_exceeds() {
    let mut peer = due_to_probe(narrow());
    peer.write(6000);
    let probe = peer.drain().remove(0);
    peer.send_icmp(&probe.packet, 3, 4, 1400);
    assert_eq!(peer.drain()[0].length, 1360);
}

#[test]
fn a_loss_beside_a_probe_is_congestion_all_the_same() {
    for (sacked_from, is_congestion) in [(1460, false), (2460, true)] {
        let mut peer = due_to_probe(narrow());
        peer.write(7460);
        let start = peer.drain()[0].seq;
        peer.wait(RTT);
        peer.send(ack(start).sack(&[(start + sacked_from, start + 7460)]));
        assert_eq!(peer.drain()[0].seq, start);
        assert_eq!(peer.status().ssthresh.is_some(), is_congestion);
    }
}

#[test]
fn no_probe_is_sent_during_recovery() {
    let mut peer = due_to_probe(narrow().window(60_000));
    let start = peer.flow.sent();
    for _ in 0..8 {
        peer.write(1000);
        peer.expect(data(1000));
    }
    peer.wait(RTT);
    peer.send(ack(start).sack(&[(start + 1000, start + 8000)]));
    peer.write(20_000);
    peer.expect_each(|seen| seen.length == 1000);
}

#[test]
fn the_window_keeps_its_segments_when_they_shrink_and_its_bytes_when_they_grow() {
    let (mut peer, _) = told(full_size(), 1040);
    assert_eq!(peer.status().cwnd, 10_000);
    peer.drain();

    let mut peer = due_to_probe(narrow());
    peer.write(4460);
    let probe = peer.drain().remove(0);
    peer.send(ack(probe.end()));
    assert_eq!((peer.status().mss, peer.status().cwnd), (1460, 10_000));
}

#[test]
fn the_search_rests_once_it_is_close() {
    let mut peer = narrow().established();
    transfer(&mut peer, 1400, 50);
    peer.drain();
    peer.send(ack(peer.flow.sent()));
    let resent = peer.counter("tcp_retransmissions");
    transfer(&mut peer, 1400, 5);
    assert_eq!(peer.counter("tcp_retransmissions"), resent);
    // 1,500, 1,445, 1,417 and 1,403 fail, and 1,390 is within 16 bytes of the last.
    assert_eq!(peer.status().path_mtu, 1390);
    peer.drain();
}

#[test]
fn the_loss_of_another_segment_does_not_fail_a_probe() {
    let mut peer = due_to_probe(narrow());
    peer.write(1000);
    let start = peer.expect(data(1000)).seq;
    peer.write(4460);
    assert_eq!(peer.drain()[0].length, 1460);
    peer.wait(RTT);
    peer.send(ack(start).sack(&[(start + 1000, start + 5460)]));
    peer.expect(data(1000).seq(start));
    peer.send(ack(start + 5460));
    assert_eq!(peer.status().path_mtu, 1500);
}

#[test]
fn a_full_segment_that_arrives_after_all_ends_the_suspicion_of_a_black_hole() {
    for (mss, timeouts) in [(1000, 2), (1460, 2), (1460, 3)] {
        let mut peer = setup().mss(mss).established();
        peer.write(mss.into());
        peer.drain();
        for _ in 0..timeouts {
            peer.next_segment(HOUR).unwrap();
        }
        assert!(peer.status().mss < mss);
        peer.send(ack(i64::from(mss) + 1));
        assert_eq!((peer.status().mss, peer.status().path_mtu), (mss, 1500));
    }
}

#[test]
fn the_size_that_gets_through_a_black_hole_is_the_one_kept() {
    for (acknowledged, mss) in [(1241, 1240), (537, 536)] {
        let mut peer = setup().mss(1460).established();
        peer.write(1460);
        peer.drain();
        for length in [1460, 1240, 536] {
            assert_eq!(peer.next_segment(HOUR).unwrap().length, length);
        }
        peer.send(ack(acknowledged));
        while let Some(last) = peer.drain().last() {
            peer.send(ack(last.end()));
        }
        assert_eq!((peer.status().mss, peer.app().queued()), (mss, 0));
    }
}
