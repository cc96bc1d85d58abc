//! Router advertisements and SLAAC.

use crate::host::*;
use crate::wire::*;
use eyot_net::tcp::Options;
use eyot_net::{Error, Ipv4Config, Ipv6Config};
use eyot_sim::packet::{Datagram, neighbour_sought};
use std::net::IpAddr;

const FORMED: &str = "2001:db8::ff:fe00:2/64";

fn automatic() -> Fixture {
    Fixture::with(|config| (config.ipv4, config.ipv6) = (Ipv4Config::Off, Ipv6Config::Auto))
}

fn advertise(host: &mut Fixture, prefix: IpAddr, valid: u32, preferred: u32) {
    host.ask(&router_advertisement(
        ROUTER6,
        1800,
        &prefix_option(prefix, valid, preferred),
    ));
}

fn has_formed(host: &Fixture) -> bool {
    host.addresses().iter().any(|address| address == FORMED)
}

fn booting() -> Fixture {
    let mut config = static_config();
    config.ipv6 = Ipv6Config::Auto;
    Fixture::booting(config)
}

#[test]
fn routers_are_solicited_at_once_and_ever_less_often_until_one_answers() {
    let mut host = booting();
    let sent = icmpv6_of_type(&host.wait(seconds(20_000)), 133);
    assert_eq!((sent[0].0, sent.len()), (seconds(0), 15));
    for (index, pair) in sent.windows(2).enumerate() {
        let interval = seconds((4 << index).min(3600));
        assert!((interval..=interval * 11 / 10).contains(&(pair[1].0 - pair[0].0)));
    }
    advertise(&mut host, OUR6, 600, 600);
    assert!(icmpv6_of_type(&host.wait(seconds(20_000)), 133).is_empty());
}

#[test]
fn a_solicitation_carries_our_mac_only_once_its_source_has_passed_dad() {
    let mut host = booting();
    for _ in 0..2 {
        let sent = icmpv6_of_type(&host.wait(seconds(5)), 133);
        let options: Vec<_> = sent.iter().map(|(_, sent)| &sent.payload[8..]).collect();
        assert_eq!(options, [&[][..], &[1, 1, 2, 0, 0, 0, 0, 2]]);
        host.stack.set_link_up(false, host.now);
        host.stack.set_link_up(true, host.now);
    }
}

#[test]
fn an_advertisement_gives_an_address_routes_and_an_mtu() {
    let mut host = automatic().unanswered();
    let options = [
        &prefix_option(OUR6, 600, 300)[..],
        &[1, 1],
        &ROUTER_MAC,
        &[5, 1, 0, 0, 0, 0, 5, 0x78],
    ]
    .concat();
    let probe = host.ask_one(&router_advertisement(ROUTER6, 1800, &options));
    assert!(has_formed(&host) && probe.header.source.is_unspecified());
    let frames = host.send_to(FAR6, &[0; 1400]);
    assert_eq!(
        (&frames[0][..6], frames[0].len()),
        (&ROUTER_MAC[..], 14 + 1400)
    );
    assert_eq!(
        format!("{}/64", Datagram::parse(&frames[0]).unwrap().header.source),
        FORMED
    );
    assert_eq!(
        neighbour_sought(&only(host.send_to(PEER6, b""))),
        Some(PEER6)
    );
}

#[test]
fn an_address_that_expires_ends_its_connections() {
    let mut host = automatic();
    advertise(&mut host, OUR6, 30, 30);
    let socket = host.connect(FAR6);
    host.wait(seconds(29));
    assert!(has_formed(&host));
    host.wait(seconds(1));
    assert!(!has_formed(&host));
    assert_eq!(
        host.stack.socket(socket).unwrap().error(),
        Some(Error::ConnectionAborted)
    );
}

#[test]
fn an_advertisement_cannot_cut_a_lifetime_below_two_hours() {
    let mut host = automatic();
    advertise(&mut host, OUR6, u32::MAX, u32::MAX);
    advertise(&mut host, OUR6, 0, 0);
    host.wait(seconds(7199));
    assert!(has_formed(&host));
    host.wait(seconds(1));
    assert!(!has_formed(&host));
}

#[test]
fn a_deprecated_address_is_not_chosen_as_a_source() {
    let mut host = automatic();
    advertise(&mut host, FAR6, 600, 10);
    advertise(&mut host, OUR6, 600, 600);
    let source = |host: &mut Fixture| {
        octets(
            Datagram::parse(&only(host.send_to(FAR6, b"")))
                .unwrap()
                .header
                .source,
        )[5]
    };
    assert_eq!(source(&mut host), 0xff);
    host.wait(seconds(10));
    assert_eq!(source(&mut host), 0);
}

#[test]
fn a_dead_router_gives_way_to_the_next_and_a_retired_one_is_dropped() {
    let second = v6([0xfe80, 0, 0, 0, 0, 0, 0, 9]);
    let mut host = automatic().unanswered();
    advertise(&mut host, OUR6, 600, 600);
    host.ask(&router_advertisement(second, 1800, &[]));
    assert_eq!(
        neighbour_sought(&only(host.send_to(FAR6, b""))),
        Some(ROUTER6)
    );
    host.wait(seconds(3));
    assert_eq!(
        neighbour_sought(&only(host.send_to(FAR6, b""))),
        Some(second)
    );
    for router in [ROUTER6, second] {
        host.ask(&router_advertisement(router, 0, &[]));
    }
    assert_eq!(
        host.stack
            .connect((FAR6, 80).into(), None, Options::default(), host.now),
        Err(Error::Unreachable)
    );
}

#[test]
fn a_flood_of_advertisements_displaces_nothing() {
    let mut host = automatic().unanswered();
    advertise(&mut host, OUR6, 600, 600);
    for number in 2..1000 {
        let prefix = prefix_option(v6([0x2001, 0xdb8, 1, number, 0, 0, 0, 0]), 600, 600);
        host.ask(&router_advertisement(
            v6([0xfe80, 0, 0, 0, 0, 0, 0, number]),
            1800,
            &prefix,
        ));
    }
    assert!(
        has_formed(&host)
            && host.addresses().len() == 8
            && host.count("discovery_table_full") > 990
    );
    assert_eq!(
        neighbour_sought(&only(host.send_to(FAR6, b""))),
        Some(ROUTER6)
    );
}

#[test]
fn unfit_advertisements_form_no_address() {
    let mut host = automatic();
    let prefix = prefix_option(OUR6, 600, 600);
    host.assert_refused(
        &router_advertisement(PEER6, 1800, &prefix),
        "discovery_invalid",
    );
    advertise(&mut host, OUR6, 10, 20);
    for (index, value) in [(2, 48), (2, 200), (3, 0x80)] {
        let mut prefix = prefix.clone();
        prefix[index] = value;
        host.ask(&router_advertisement(ROUTER6, 1800, &prefix));
    }
    assert!(!has_formed(&host));
    Fixture::new().assert_refused(
        &router_advertisement(ROUTER6, 1800, &prefix),
        "icmp_ignored",
    );
}

#[test]
fn a_static_address_takes_a_router_from_advertisements_and_keeps_its_own_prefix() {
    let (address, gateway) = ("2001:db8::2".parse().unwrap(), None);
    let mut host = Fixture::with(|config| {
        config.ipv6 = Ipv6Config::Static {
            address,
            prefix: 64,
            gateway,
        }
    })
    .unanswered();
    advertise(&mut host, OUR6, 10, 10);
    assert!(!has_formed(&host));
    host.wait(seconds(20));
    assert_eq!(
        neighbour_sought(&only(host.send_to(FAR6, b""))),
        Some(ROUTER6)
    );
    assert_eq!(
        neighbour_sought(&only(host.send_to(PEER6, b""))),
        Some(PEER6)
    );
}

#[test]
fn three_name_servers_are_kept_for_their_lifetimes() {
    let mut host = automatic();
    let server = |last: u16| std::net::Ipv6Addr::new(0x2001, 0xDB8, 0, 0, 0, 0, 0, last);
    let mut advertise = |lifetime: u8, servers: &[u16], wait: u64| {
        let mut option = vec![25, 1 + 2 * servers.len() as u8, 0, 0, 0, 0, 0, lifetime];
        option.extend(servers.iter().flat_map(|last| server(*last).octets()));
        host.ask(&router_advertisement(ROUTER6, 1800, &option));
        host.wait(seconds(wait));
        host.stack.name_servers(host.now).collect::<Vec<_>>()
    };
    assert_eq!(advertise(30, &[1, 2, 3, 4], 0), [1, 2, 3].map(server));
    assert_eq!(advertise(0, &[2], 0), [1, 3].map(server));
    assert_eq!(advertise(60, &[3, 4], 30), [4, 3].map(server));
}
