//! ARP and neighbour discovery, which share one cache.

use crate::host::*;
use crate::wire::*;
use eyot_net::{IcmpError, Ipv4Config, tcp::Report};
use eyot_sim::packet::{Datagram, answer_neighbour, neighbour_sought};

const NEW_MAC: [u8; 6] = [2, 0, 0, 0, 0, 0x99];

#[test]
fn a_host_that_asks_for_us_is_answered_and_needs_no_asking() {
    for peer in PEERS {
        let mut host = Fixture::booting(static_config()).unanswered();
        host.poll();
        let question = who_has(peer, PEER_MAC);
        let answer = only(host.exchange(&question));
        assert_eq!(answer[..6], PEER_MAC);
        if peer.is_ipv4() {
            assert_eq!(Some(answer), answer_neighbour(&question, OUR_MAC));
        }
        assert_eq!(host.ask_one(&ping(peer, b"")).header.destination, peer);
    }
}

#[test]
fn frames_wait_for_one_question_and_then_leave_in_order() {
    for peer in PEERS {
        let mut host = Fixture::new().unanswered();
        let question = only(host.send_to(peer, &[0]));
        assert_eq!(neighbour_sought(&question), Some(peer));
        assert!(host.send_to(peer, &[1]).is_empty() && host.send_to(peer, &[2]).is_empty());
        let frames = host.exchange(&answer_neighbour(&question, PEER_MAC).unwrap());
        assert!(frames.iter().all(|frame| frame[..6] == PEER_MAC));
        assert_eq!(
            frames
                .iter()
                .map(|frame| frame[frame.len() - 1])
                .collect::<Vec<_>>(),
            [0, 1, 2]
        );
        assert_eq!(host.stack.memory().used, 0);
    }
}

#[test]
fn a_silent_neighbour_is_asked_three_times_and_then_reported() {
    for peer in PEERS {
        let mut host = Fixture::new().unanswered();
        let socket = host.connect(peer);
        let sent = host.wait(seconds(3) - std::time::Duration::from_micros(1));
        assert!(
            sent.iter()
                .all(|sent| neighbour_sought(&sent.frame) == Some(peer))
        );
        assert_eq!(
            sent.iter().map(|sent| sent.after).collect::<Vec<_>>(),
            [0, 1, 2].map(seconds)
        );
        host.wait(seconds(1));
        assert!(host.count("neighbour_unreachable") > 0);
        let mut socket = host.stack.socket(socket).unwrap();
        assert!(
            std::iter::from_fn(|| socket.next_report())
                .any(|report| report == Report::Icmp(IcmpError::Unreachable))
        );
    }
}

#[test]
fn other_subnets_are_reached_through_the_gateway_wherever_it_lies() {
    let mut host = Fixture::with(|config| {
        let (address, gateway) = ([192, 0, 2, 2].into(), Some([192, 0, 2, 1].into()));
        config.ipv4 = Ipv4Config::Static {
            address,
            prefix: 32,
            gateway,
        };
    })
    .unanswered();
    assert_eq!(
        neighbour_sought(&only(host.send_to(PEER4, b""))),
        Some(ROUTER4)
    );
    assert_eq!(
        neighbour_sought(&only(host.send_to(FAR6, b""))),
        Some(ROUTER6)
    );
}

#[test]
fn an_old_address_is_used_while_it_is_checked_and_a_silent_change_is_found() {
    for far in [FAR4, FAR6] {
        let mut host = Fixture::new();
        host.send_to(far, b"");
        host.neighbours = None;
        assert!(
            host.wait(seconds(31)).is_empty(),
            "an unused entry is left alone"
        );
        assert_eq!(only(host.send_to(far, b""))[..6], PEER_MAC);
        let probes = host.wait(seconds(3));
        assert_eq!(
            probes
                .iter()
                .map(|sent| sent.frame[..6] == PEER_MAC)
                .collect::<Vec<_>>(),
            [true, true, false]
        );
        host.feed(&answer_neighbour(&probes[2].frame, NEW_MAC).unwrap());
        assert_eq!(only(host.send_to(far, b""))[..6], NEW_MAC);
        assert!(host.wait(seconds(29)).is_empty());
    }
}

#[test]
fn a_stalled_connection_has_the_gateway_asked_for_at_once() {
    let mut host = Fixture::new();
    host.connect(FAR4);
    host.poll();
    host.neighbours = Some(NEW_MAC);
    let sent = host.wait(seconds(20));
    assert_eq!(sent.last().unwrap().frame[..6], NEW_MAC);
}

#[test]
fn an_announcement_updates_a_known_neighbour_and_creates_none() {
    let mut host = Fixture::new();
    host.send_to(FAR4, b"");
    host.neighbours = None;
    host.feed(&arp(1, NEW_MAC, ROUTER4, ROUTER4));
    host.feed(&arp(1, NEW_MAC, PEER4, PEER4));
    assert_eq!(only(host.send_to(FAR4, b""))[..6], NEW_MAC);
    assert_eq!(
        neighbour_sought(&only(host.send_to(PEER4, b""))),
        Some(PEER4)
    );
}

#[test]
fn only_an_overriding_advertisement_changes_an_address() {
    let mut host = Fixture::new();
    host.send_to(PEER6, b"");
    for (flags, expected) in [(0, PEER_MAC), (0x20, NEW_MAC)] {
        let body = [&octets(PEER6)[..], &[2, 1], &NEW_MAC].concat();
        host.ask(&discovery(
            PEER6,
            ALL_NODES,
            [136, 0, 0, 0, flags, 0, 0, 0],
            &body,
        ));
        assert_eq!(only(host.send_to(PEER6, b""))[..6], expected);
    }
}

#[test]
fn our_ipv4_address_is_defended_once_in_ten_seconds() {
    let mut host = Fixture::new();
    let claim = arp(1, PEER_MAC, OUR4, OUR4);
    assert_eq!(only(host.exchange(&claim)), arp(1, OUR_MAC, OUR4, OUR4));
    assert!(host.exchange(&claim).is_empty());
    assert_eq!(host.count("address_conflicts"), 2);
    let probe = arp(1, PEER_MAC, v4(0, 0, 0, 0), OUR4);
    assert_eq!(
        only(host.exchange(&probe))[21],
        2,
        "a host that checks first is told"
    );
}

#[test]
fn discovery_from_beyond_the_link_or_with_an_empty_option_is_dropped() {
    let mut host = Fixture::new();
    let mut routed = Datagram::parse(&who_has(PEER6, PEER_MAC)).unwrap();
    routed.header.ttl = 254;
    host.assert_refused(&routed, "discovery_invalid");
    let body = [&octets(OUR6)[..], &[9, 0, 0, 0, 0, 0, 0, 0]].concat();
    host.assert_refused(
        &discovery(PEER6, OUR6, [135, 0, 0, 0, 0, 0, 0, 0], &body),
        "discovery_invalid",
    );
}
