//! Echo, the errors that we send, and those that reach TCP.

use crate::host::*;
use crate::wire::*;
use eyot_net::IcmpError::*;
use eyot_net::tcp::Report;
use eyot_sim::packet::Datagram;

#[test]
fn an_echo_returns_its_identifier_and_data() {
    let mut host = Fixture::new();
    for (peer, kind) in [(PEER4, 0), (PEER6, 129)] {
        let reply = host.ask_one(&ping(peer, b"odd"));
        assert_eq!(
            (reply.header.source, reply.payload[0]),
            (ours_for(peer), kind)
        );
        assert_eq!(reply.payload[4..], *b"\x01\x02\x03\x04odd");
    }
    host.assert_refused(
        &icmp(PEER4, v4(192, 0, 2, 255), [8, 0, 0, 0, 0, 0, 0, 0], b""),
        "icmp_ignored",
    );
    let to_all = icmp(PEER6, ALL_NODES, [128, 0, 0, 0, 0, 0, 0, 0], b"");
    assert_eq!(host.ask_one(&to_all).header.source, OUR6);
}

#[test]
fn a_closed_udp_port_is_reported_with_as_much_as_fits() {
    let mut host = Fixture::new();
    for (peer, start, longest) in [(PEER4, [3, 3], 576), (PEER6, [1, 4], 1280)] {
        let datagram = udp((peer, 1000), (ours_for(peer), 9), &[7; 1400]);
        let error = host.ask_one(&datagram);
        assert_eq!(
            (&error.payload[..2], error.to_bytes().len()),
            (&start[..], longest)
        );
        assert!(datagram.to_bytes().starts_with(&error.payload[8..]));
    }
    host.assert_refused(
        &udp((PEER4, 1000), (v4(192, 0, 2, 255), 9), b""),
        "udp_no_port",
    );
    host.assert_refused(&udp((PEER6, 1000), (ALL_NODES, 9), b""), "udp_no_port");
}

#[test]
fn errors_are_limited_to_a_burst_of_50_and_100_a_second() {
    let mut host = Fixture::new();
    let burst = |host: &mut Fixture| {
        (0..200)
            .map(|_| host.ask(&udp((PEER4, 1), (OUR4, 9), b"")).len())
            .sum::<usize>()
    };
    assert_eq!(burst(&mut host), 50);
    host.wait(seconds(1) / 10);
    assert_eq!(burst(&mut host), 10);
    assert_eq!(host.count("icmp_rate_limited"), 340);
}

#[test]
fn an_unknown_protocol_is_reported_but_an_error_never_is() {
    let mut host = Fixture::new();
    assert_eq!(
        host.ask_one(&Datagram {
            protocol: 132,
            ..ping(PEER4, b"")
        })
        .payload[..2],
        [3, 2]
    );
    for (peer, kind) in [(PEER4, 3), (PEER6, 1)] {
        host.feed(&fragment(
            &icmp(peer, ours_for(peer), [kind, 0, 0, 0, 0, 0, 0, 0], &[0; 40]),
            1,
            0..16,
        ));
        assert!(host.wait(seconds(20)).is_empty());
    }
}

#[test]
fn errors_reach_the_connection_that_they_quote() {
    for (far, router, kind, code, expected) in [
        (FAR4, ROUTER4, 3, 1, Unreachable),
        (FAR4, ROUTER4, 11, 0, TimeExceeded),
        (FAR4, ROUTER4, 12, 0, ParameterProblem),
        (FAR6, PEER6, 1, 0, Unreachable),
        (FAR6, PEER6, 3, 0, TimeExceeded),
        (FAR6, PEER6, 4, 0, ParameterProblem),
    ] {
        let mut host = Fixture::new();
        let socket = host.connect(far);
        let sent = Datagram::parse(&only(host.poll())).unwrap();
        host.ask(&sent.icmp_error(router, kind, code, 0));
        assert_eq!(
            host.stack.socket(socket).unwrap().next_report(),
            Some(Report::Icmp(expected))
        );
    }
}

#[test]
fn a_closed_port_ends_a_connection_attempt() {
    for (far, kind, code) in [(FAR4, 3, 3), (FAR6, 1, 4)] {
        let mut host = Fixture::new();
        let socket = host.connect(far);
        let sent = Datagram::parse(&only(host.poll())).unwrap();
        host.ask(&sent.icmp_error(far, kind, code, 0));
        assert!(host.stack.socket(socket).unwrap().error().is_some());
    }
}

#[test]
fn source_quench_redirects_and_errors_about_other_hosts_are_dropped() {
    let mut host = Fixture::new();
    let socket = host.connect(FAR4);
    let mut sent = Datagram::parse(&only(host.poll())).unwrap();
    host.assert_refused(&sent.icmp_error(ROUTER4, 4, 0, 0), "icmp_source_quench");
    host.assert_refused(&sent.icmp_error(ROUTER4, 5, 1, 0), "icmp_ignored");
    sent.header.source = PEER4;
    host.assert_refused(
        &icmp(ROUTER4, OUR4, [3, 1, 0, 0, 0, 0, 0, 0], &sent.to_bytes()),
        "icmp_ignored",
    );
    assert_eq!(host.stack.socket(socket).unwrap().next_report(), None);
}
