//! Duplicate address detection, MLD and extension headers.

use crate::host::*;
use crate::wire::*;
use eyot_net::{Event, Ipv4Config, Ipv6Config};
use eyot_sim::packet::Datagram;

const LINK_LOCAL: &str = "fe80::ff:fe00:2/64";

fn behind(kind: u8, rest_of_header: &[u8], mut inner: Datagram) -> Datagram {
    inner.payload = [&[inner.protocol], rest_of_header, &inner.payload].concat();
    Datagram {
        protocol: kind,
        ..inner
    }
}

fn claim() -> Datagram {
    discovery(
        OUR6,
        ALL_NODES,
        [136, 0, 0, 0, 0x20, 0, 0, 0],
        &[&octets(OUR6)[..], &[2, 1], &PEER_MAC].concat(),
    )
}

fn duplicate_probe() -> Datagram {
    discovery(
        v6([0; 8]),
        solicited_node(OUR6),
        [135, 0, 0, 0, 0, 0, 0, 0],
        &octets(OUR6),
    )
}

#[test]
fn addresses_are_probed_then_announced_and_the_stack_falls_silent() {
    let mut host = Fixture::booting(static_config());
    assert_eq!(
        host.addresses(),
        ["192.0.2.2/24", "2001:db8::2/64", LINK_LOCAL]
    );
    assert_eq!(host.events(), [Event::Addresses]);
    let sent = host.wait(seconds(20));
    let probes = icmpv6_of_type(&sent, 135);
    assert_eq!(
        (probes.len(), &probes[0]),
        (2, &(seconds(0), duplicate_probe()))
    );
    assert_eq!(
        icmpv6_of_type(&sent, 136)
            .iter()
            .map(|(after, _)| *after)
            .collect::<Vec<_>>(),
        [seconds(1); 2]
    );
    assert_eq!(host.stack.next_deadline(), None);
}

#[test]
fn an_unconfirmed_address_works_but_displaces_no_other_owner() {
    let mut host = Fixture::booting(static_config()).unanswered();
    host.poll();
    let flags = |host: &mut Fixture| only(host.exchange(&who_has(PEER6, PEER_MAC)))[58];
    assert_eq!(flags(&mut host), 0x40);
    let question = Datagram::parse(&only(host.send_to(FAR6, b""))).unwrap();
    assert_eq!(format!("{}/64", question.header.source), LINK_LOCAL);
    host.wait(seconds(1));
    assert_eq!(flags(&mut host), 0x60);
}

#[test]
fn a_taken_address_is_withdrawn_until_it_is_free() {
    for objection in [claim(), duplicate_probe()] {
        let mut host = Fixture::booting(static_config());
        host.poll();
        host.events();
        host.ask(&objection);
        assert_eq!(host.addresses(), ["192.0.2.2/24", LINK_LOCAL]);
        assert_eq!(host.events(), [Event::Addresses]);
        host.assert_refused(&ping(PEER6, b""), "ip_other_destination");
        host.wait(seconds(10));
        host.ask(&objection);
        host.wait(seconds(10));
        assert_eq!(host.addresses().len(), 2);
        host.wait(seconds(1));
        assert_eq!(host.addresses().len(), 3);
    }
}

#[test]
fn a_confirmed_address_is_defended() {
    let mut host = Fixture::new();
    let answer = host.ask_one(&duplicate_probe());
    assert_eq!(
        (
            answer.header.destination,
            answer.payload[0],
            answer.payload[4]
        ),
        (ALL_NODES, 136, 0x20)
    );
    host.ask(&claim());
    assert_eq!(
        (host.addresses().len(), host.count("address_conflicts")),
        (3, 1)
    );
}

#[test]
fn groups_are_reported_at_the_start_and_to_queriers_of_either_version() {
    let group = octets(solicited_node(OUR6));
    let reports = |sent: Vec<Sent>| -> Vec<Vec<u8>> {
        let alerts = sent
            .iter()
            .filter_map(|sent| Datagram::parse(&sent.frame))
            .filter(|datagram| datagram.protocol == 0);
        let messages = alerts.map(|datagram| {
            assert_eq!(
                (datagram.header.ttl, &datagram.payload[..6]),
                (1, &[58, 0, 5, 2, 0, 0][..])
            );
            let message = Datagram {
                protocol: 58,
                payload: datagram.payload[8..].to_vec(),
                ..datagram
            };
            assert!(message.is_checksum_good() && message.payload.ends_with(&group));
            vec![message.payload[0], message.payload.len() as u8]
        });
        messages.collect()
    };
    let mut host = Fixture::booting(static_config());
    assert_eq!(reports(host.wait(seconds(20))), [[143, 28]; 2]);
    for (length, expected) in [(20, [143, 28]), (16, [131, 24])] {
        let mut query = icmp(
            ROUTER6,
            ALL_NODES,
            [130, 0, 0, 0, 0x27, 0x10, 0, 0],
            &vec![0; length],
        );
        host.assert_refused(&query, "discovery_invalid");
        query.header.ttl = 1;
        host.feed(
            &behind(0, &[0, 5, 2, 0, 0, 1, 0], query)
                .to_frame(ROUTER_MAC, [0x33, 0x33, 0, 0, 0, 1]),
        );
        assert_eq!(reports(host.wait(seconds(10))), [expected]);
    }
}

#[test]
fn harmless_extension_headers_are_skipped() {
    let mut packet = syn(PEER6, 1000);
    for (kind, rest) in [
        (60, [0, 0x1e, 1, 9, 0, 1, 0]),
        (44, [0, 0, 0, 0, 0, 0, 1]),
        (43, [0, 4, 0, 0, 0, 0, 0]),
        (0, [0, 1, 4, 0, 0, 0, 0]),
    ] {
        packet = behind(kind, &rest, packet);
    }
    assert_eq!(Fixture::new().ask_one(&packet).protocol, 6);
}

#[test]
fn other_extension_headers_are_refused_as_rfc_8200_says() {
    let mut host = Fixture::new();
    let request = || ping(PEER6, b"");
    let padding = [0, 1, 4, 0, 0, 0, 0];
    for (packet, code, pointer) in [
        (behind(60, &[0, 0x80, 4, 0, 0, 0, 0], request()), 2, 42),
        (behind(60, &[0, 0, 0xc0, 3, 0, 0, 0], request()), 2, 43),
        (behind(43, &[0, 0, 1, 0, 0, 0, 0], request()), 0, 42),
        (behind(60, &padding, behind(0, &padding, request())), 1, 40),
        (behind(200, &padding, request()), 1, 6),
        (
            behind(44, &[0, 0, 1, 0, 0, 0, 1], ping(PEER6, b"odd")),
            0,
            4,
        ),
    ] {
        let error = host.ask_one(&packet).payload;
        assert_eq!((error[0], error[1], error[7]), (4, code, pointer));
    }
    host.assert_refused(
        &behind(60, &[0, 0x40, 4, 0, 0, 0, 0], request()),
        "ip_bad_option",
    );
    host.assert_refused(
        &behind(60, &[0, 1, 5, 0, 0, 0, 0], request()),
        "ip_bad_option",
    );
    host.assert_refused(
        &(0..11).fold(request(), |inner, _| behind(60, &padding, inner)),
        "ip_malformed",
    );
    let solicitation = Datagram::parse(&who_has(PEER6, PEER_MAC)).unwrap();
    host.assert_refused(&behind(44, &[0; 7], solicitation), "discovery_invalid");
}

#[test]
fn a_version_that_is_off_neither_speaks_nor_answers() {
    let mut config = static_config();
    (config.ipv4, config.ipv6) = (Ipv4Config::Off, Ipv6Config::Off);
    let mut host = Fixture::booting(config);
    host.stack.resume([1; 32], host.now);
    assert!(host.wait(seconds(60)).is_empty() && host.addresses().is_empty());
    assert!(
        PEERS
            .iter()
            .all(|&peer| host.exchange(&who_has(peer, PEER_MAC)).is_empty())
    );
    assert_eq!(
        Fixture::with(|config| config.mtu = 1279).addresses(),
        ["192.0.2.2/24"]
    );
}
