//! ICMP errors (RFC 9293 §3.9.2.2, RFC 5927).

use crate::prelude::*;
use IcmpError::{ParameterProblem, TimeExceeded, Unreachable};

/// A connection with one segment in flight, and that segment.
fn sending(setup: Setup) -> (Peer, Seen) {
    let mut peer = setup.established();
    peer.write(1000);
    let sent = peer.expect(segment(1));
    peer.ready();
    (peer, sent)
}

#[test]
fn a_soft_error_is_reported_and_the_connection_goes_on() {
    let ipv4 = [
        (3, 0, Unreachable),
        (3, 1, Unreachable),
        (3, 5, Unreachable),
        (11, 0, TimeExceeded),
        (11, 1, TimeExceeded),
        (12, 0, ParameterProblem),
    ];
    let ipv6 = [
        (1, 0, Unreachable),
        (1, 3, Unreachable),
        (3, 0, TimeExceeded),
        (3, 1, TimeExceeded),
        (4, 0, ParameterProblem),
        (4, 1, ParameterProblem),
        (4, 2, ParameterProblem),
    ];
    for (setup, errors) in both_families().into_iter().zip([&ipv4[..], &ipv6]) {
        for &(kind, code, error) in errors {
            let (mut peer, sent) = sending(setup.clone());
            peer.send_icmp(&sent.packet, kind, code, 0);
            assert!(peer.ready().report);
            assert_eq!(
                peer.reports(),
                [Report::Icmp(error)],
                "type {kind}, code {code}"
            );
            peer.expect_after(RTO, segment(1));
        }
    }
}

#[test]
fn a_soft_error_does_not_end_an_open() {
    let mut peer = setup().connecting();
    let sent = peer.expect(syn());
    peer.send_icmp(&sent.packet, 3, 1, 0);
    assert_eq!(peer.reports(), [Report::Icmp(Unreachable)]);
    peer.expect_after(seconds(1), syn());
}

#[test]
fn a_hard_error_refuses_an_open() {
    for (setup, kind, code) in [(setup(), 3, 2), (setup(), 3, 3), (setup().ipv6(), 1, 4)] {
        let mut peer = setup.connecting();
        let sent = peer.expect(syn());
        peer.send_icmp(&sent.packet, kind, code, 0);
        assert_eq!(peer.app().error(), Some(Error::ConnectionRefused));
        peer.expect_silence(HOUR);
    }
}

#[test]
fn a_hard_error_ends_a_half_open_connection() {
    let mut peer = setup().listening();
    peer.send(syn());
    let sent = peer.expect(syn_ack());
    peer.send_icmp(&sent.packet, 3, 3, 0);
    assert_eq!(peer.count(SynReceived), 0);
}

#[test]
fn a_hard_error_is_soft_once_a_connection_is_established() {
    for (setup, kind, code) in [(setup(), 3, 2), (setup(), 3, 3), (setup().ipv6(), 1, 4)] {
        let (mut peer, sent) = sending(setup);
        peer.send_icmp(&sent.packet, kind, code, 0);
        assert_eq!(peer.reports(), [Report::Icmp(IcmpError::Refused)]);
        assert_eq!(peer.state(), Established);
        peer.expect_after(RTO, segment(1));
    }
}

#[test]
fn source_quench_is_ignored() {
    let (mut peer, sent) = sending(setup());
    let before = peer.status();
    peer.send_icmp(&sent.packet, 4, 0, 0);
    assert_eq!((peer.status(), peer.reports()), (before, vec![]));
}

#[test]
fn an_error_goes_to_the_connection_that_caused_it() {
    for (setup, kind) in both_families().into_iter().zip([3, 1]) {
        let (mut peer, sent) = sending(setup);
        let first = peer.next_flow();
        peer.setup.rtt = Duration::ZERO;
        peer.handshake();
        peer.write(1000);
        peer.expect(segment(1));
        peer.send_icmp(&sent.packet, kind, 0, 0);
        assert_eq!(peer.reports(), []);
        peer.switch_to(first);
        assert_eq!(peer.reports(), [Report::Icmp(Unreachable)]);
    }
}

#[test]
fn an_error_counts_only_if_it_quotes_a_number_in_flight() {
    for (seq, counts) in [
        (500, false),
        (501, true),
        (1000, true),
        (1002, false),
        (1 << 31, false),
    ] {
        let (mut peer, mut sent) = sending(setup());
        peer.send(ack(501));
        sent.packet.tcp.seq = peer.flow.outbound.to_wire(seq) as u32;
        peer.send_icmp(&sent.packet, 3, 1, 0);
        assert_eq!(peer.reports().len(), usize::from(counts), "at {seq}");
    }
}

#[test]
fn the_app_can_turn_reports_off() {
    let (mut peer, sent) = sending(setup().options(|options| options.reports = false));
    peer.send_icmp(&sent.packet, 3, 1, 0);
    peer.wait(seconds(60));
    peer.drain();
    assert!(!peer.ready().report);
    assert_eq!(peer.reports(), []);
}

#[test]
fn unread_reports_do_not_pile_up() {
    let (mut peer, sent) = sending(setup());
    (0..50).for_each(|_| peer.send_icmp(&sent.packet, 3, 1, 0));
    assert_eq!(peer.reports(), [Report::Icmp(Unreachable)]);
}

#[test]
fn a_peer_whose_address_cannot_be_resolved_is_unreachable() {
    let mut peer = setup().connecting();
    peer.answers_neighbours = false;
    peer.wait(seconds(10));
    assert!(peer.reports().contains(&Report::Icmp(Unreachable)));
    peer.wait(seconds(300));
    assert_eq!(peer.app().error(), Some(Error::Unreachable));
}
