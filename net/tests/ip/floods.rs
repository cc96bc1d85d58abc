//! Floods stay within their bounds, and displace nothing that works.

use crate::host::*;
use crate::wire::*;
use eyot_net::Ipv4Config;
use eyot_sim::packet::{Datagram, answer_neighbour, neighbour_sought};
use std::net::IpAddr;
use std::time::Duration;

const BUDGET: usize = 2 << 20;
const FLOOD_MAC: [u8; 6] = [2, 0, 0, 0, 0, 0xee];

fn small_host() -> Fixture {
    Fixture::with(|config| {
        let (address, gateway) = ([192, 0, 2, 2].into(), Some([192, 0, 2, 1].into()));
        config.ipv4 = Ipv4Config::Static {
            address,
            prefix: 8,
            gateway,
        };
        config.memory = BUDGET;
    })
}

/// One of many addresses on the link, of the same version as `like`.
fn forged_source(like: IpAddr, number: u16) -> IpAddr {
    let [high, low] = number.to_be_bytes();
    if like.is_ipv4() {
        v4(192, 1, high, low)
    } else {
        v6([0x2001, 0xdb8, 0, 0, 0, 0, 1, number])
    }
}

/// Feeds 20,000 frames over two seconds, and returns how many neighbours were asked for.
fn flood(host: &mut Fixture, frame: impl Fn(u16) -> Vec<u8>) -> usize {
    let mut questions = 0;
    for number in 0..20_000 {
        host.feed(&frame(number));
        if number % 32 == 0 {
            host.now = host.now + Duration::from_micros(3200);
            questions += host
                .poll()
                .iter()
                .filter_map(|frame| neighbour_sought(frame))
                .count();
            assert!(host.stack.memory().used < BUDGET / 4);
        }
    }
    host.poll();
    questions
}

#[test]
fn requests_and_forged_syns_evict_neither_a_live_neighbour_nor_the_gateway() {
    for (peer, far) in [(PEER4, FAR4), (PEER6, FAR6)] {
        let mut host = small_host();
        host.send_to(peer, b"");
        host.send_to(far, b"");
        host.neighbours = None;
        flood(&mut host, |number| {
            who_has(forged_source(peer, number), FLOOD_MAC)
        });
        flood(&mut host, |number| {
            syn(forged_source(peer, number), 1000).to_frame(FLOOD_MAC, OUR_MAC)
        });
        assert!(host.count("neighbour_evictions") > 30_000);
        for destination in [peer, far] {
            assert_eq!(only(host.send_to(destination, b""))[..6], PEER_MAC);
        }
    }
}

#[test]
fn a_new_client_is_served_amid_forged_syns_which_cause_few_broadcasts() {
    for peer in PEERS {
        let mut host = small_host().unanswered();
        let questions = flood(&mut host, |number| {
            syn(forged_source(peer, number), 1000).to_frame(FLOOD_MAC, OUR_MAC)
        });
        assert!(questions < 1000, "{questions}");
        let answer = only(host.exchange(&syn(peer, 1000).to_frame(PEER_MAC, OUR_MAC)));
        assert!(is_syn_ack(&answer) && answer[..6] == PEER_MAC);
        host.wait(seconds(600));
        assert_eq!(host.stack.memory().used, 0);
    }
}

#[test]
fn the_gateway_is_resolved_amid_forged_syns() {
    let mut host = small_host().unanswered();
    let question = only(host.send_to(FAR4, b"waiting"));
    flood(&mut host, |number| {
        syn(forged_source(PEER4, number), 1000).to_frame(FLOOD_MAC, OUR_MAC)
    });
    assert!(
        only(host.exchange(&answer_neighbour(&question, ROUTER_MAC).unwrap()))
            .ends_with(b"waiting")
    );
}

#[test]
fn a_full_device_bounds_each_queue_apart() {
    let mut host = small_host();
    host.send_to(PEER4, b"");
    host.card.room = Some(0);
    flood(&mut host, |_| {
        ping(PEER4, &[0; 1000]).to_frame(PEER_MAC, OUR_MAC)
    });
    assert!(host.count("output_queue_full") > 19_000);
    host.feed(&who_has(PEER6, PEER_MAC));
    host.card.room = None;
    assert_eq!(
        Datagram::parse(host.poll().last().unwrap())
            .unwrap()
            .payload[0],
        136
    );
    assert_eq!(host.stack.memory().used, 0);
}

#[test]
fn pings_that_fill_the_device_leave_tcp_a_turn() {
    let mut host = small_host();
    host.send_to(PEER4, b"");
    host.feed(&syn(PEER4, 1000).to_frame(PEER_MAC, OUR_MAC));
    let mut sent = Vec::new();
    for _ in 0..2 {
        (0..8).for_each(|_| host.feed(&ping(PEER4, b"").to_frame(PEER_MAC, OUR_MAC)));
        host.card.room = Some(4);
        sent.extend(host.poll());
    }
    assert!(sent.iter().any(|frame| is_syn_ack(frame)));
}

#[test]
fn fragments_that_never_complete_are_bounded_and_expire() {
    for peer in PEERS {
        let mut host = small_host();
        let whole = ping(peer, &[5; 2000]);
        flood(&mut host, |id| {
            fragment(&whole, id, 8..if id % 2 == 0 { 16 } else { 1400 })
        });
        assert!(host.count("fragment_overflow") > 19_000);
        host.feed(&fragment(&whole, 30_000, 0..1000));
        assert_eq!(
            host.exchange(&fragment(&whole, 30_000, 1000..2008)).len(),
            2
        );
        host.wait(seconds(15));
        assert_eq!(host.stack.memory().used, 0);
    }
}

#[test]
fn forged_pings_cause_few_broadcasts() {
    for peer in PEERS {
        let mut host = small_host().unanswered();
        let questions = flood(&mut host, |number| {
            ping(forged_source(peer, number), b"").to_frame(FLOOD_MAC, OUR_MAC)
        });
        assert!(questions < 1000, "{questions}");
    }
}
