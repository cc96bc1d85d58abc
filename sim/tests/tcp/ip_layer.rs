//! What passes between TCP and IP: addresses, Diffserv, TTL and options (RFC 9293 §3.9).

use crate::prelude::*;
use eyot_net::SourceRoute;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

fn address(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn family_of(text: &str) -> Setup {
    if address(text).is_ipv6() {
        setup().ipv6()
    } else {
        setup()
    }
}

fn link_local(peer: &Peer) -> IpAddr {
    let mut addresses = peer.stack.addresses().map(|address| address.ip);
    addresses.find(|&ip| ip != STACK4 && ip != STACK6).unwrap()
}

#[test]
fn a_listener_without_an_address_takes_both_families() {
    let mut peer = Peer::established();
    assert_eq!(peer.app().local().ip(), STACK4);
    peer.setup = setup().ipv6();
    peer.next_flow();
    peer.handshake();
    assert_eq!(peer.app().local().ip(), STACK6);
}

#[test]
fn a_listener_with_an_address_takes_that_one_alone_and_comes_first() {
    let mut peer = setup().closed();
    let bound = peer
        .stack
        .listen(Some(STACK6.into()), 80, 8, Default::default())
        .unwrap();
    peer.send(syn());
    peer.expect(rst().ack(1));
    peer.listen();
    peer.listener = Some(bound);
    peer.setup = setup().ipv6();
    for _ in 0..8 {
        peer.next_flow();
        peer.handshake();
    }
}

#[test]
fn ip_chooses_the_local_address_unless_the_app_does() {
    let mut peer = setup().closed();
    let link_local = link_local(&peer);
    let cases = [
        ("198.51.100.1", None, STACK4.into()),
        ("2001:db8::9", None, STACK6.into()),
        ("fe80::9", None, link_local),
        ("2001:db8::9", Some(link_local), link_local),
    ];
    for (remote, local, source) in cases {
        let (remote, local) = (
            SocketAddr::new(address(remote), 7),
            local.map(|ip| SocketAddr::new(ip, 0)),
        );
        peer.stack
            .connect(remote, local, Default::default(), peer.now())
            .unwrap();
        assert_eq!(peer.drain()[0].packet.ip.source, source);
    }
    peer.flow.local.set_ip(address("192.0.2.3"));
    assert_eq!(peer.try_connect(), Err(Error::AddressNotAvailable));
}

#[test]
fn a_connection_keeps_the_address_that_it_began_with() {
    let mut peer = setup().ipv6().listening();
    // IP itself would choose the global address for this peer.
    peer.flow.local.set_ip(link_local(&peer));
    peer.flow.remote.set_ip(address("2001:db8::9"));
    peer.handshake();
    peer.write(10);
    assert_eq!(peer.expect(data(10)).packet.ip.source, link_local(&peer));
}

#[test]
fn open_refuses_a_remote_address_that_is_not_one_host() {
    for remote in [
        "255.255.255.255",
        "192.0.2.255",
        "224.0.0.1",
        "0.0.0.0",
        "ff02::1",
        "::",
    ] {
        let mut peer = family_of(remote).closed();
        peer.flow.remote.set_ip(address(remote));
        assert_eq!(peer.try_connect(), Err(Error::InvalidAddress), "{remote}");
    }
    let mut peer = setup().closed();
    peer.flow.remote.set_port(0);
    assert_eq!(peer.try_connect(), Err(Error::InvalidAddress));
}

#[test]
fn a_segment_to_a_broadcast_or_multicast_address_is_dropped_in_silence() {
    for destination in ["255.255.255.255", "192.0.2.255", "224.0.0.1", "ff02::1"] {
        let mut peer = family_of(destination).listening();
        peer.flow.local.set_ip(address(destination));
        peer.send(syn());
        peer.send(ack(1));
        assert_eq!(peer.count(SynReceived), 0, "{destination}");
    }
}

#[test]
fn a_syn_from_an_impossible_address_is_dropped_in_silence() {
    let sources = [
        "255.255.255.255",
        "192.0.2.255",
        "224.0.0.1",
        "0.0.0.0",
        "127.0.0.1",
        "192.0.2.2",
    ];
    for source in sources
        .into_iter()
        .chain(["ff02::1", "::", "::1", "2001:db8::2"])
    {
        let mut peer = family_of(source).listening();
        peer.flow.remote.set_ip(address(source));
        peer.send(syn());
        assert_eq!(peer.count(SynReceived), 0, "{source}");
    }
}

#[test]
fn the_app_sets_diffserv_and_ttl_and_may_change_them() {
    for setup in both_families() {
        let plain = setup.clone().connecting().expect(syn()).packet.ip;
        assert_eq!((plain.dscp, plain.ttl), (0, 64));
        let mut peer = setup
            .options(|options| (options.dscp, options.ttl) = (46, 7))
            .listening();
        let first = peer.handshake().packet.ip;
        assert_eq!((first.dscp, first.ttl), (46, 7));
        peer.set_options(|options| (options.dscp, options.ttl) = (63, 255));
        peer.write(10);
        let later = peer.expect(data(10)).packet.ip;
        assert_eq!((later.dscp, later.ttl, later.ecn), (63, 255, Ecn::NotEct));
    }
}

#[test]
fn the_peers_diffserv_is_reported_and_never_changes_ours() {
    for setup in both_families() {
        let mut peer = setup.options(|options| options.dscp = 10).established();
        // RFC 793 would have reset the connection for these changes of precedence.
        for dscp in [56, 0, 8] {
            peer.send_altered(data(10), |packet| packet.ip.dscp = dscp);
            assert_eq!(peer.status().received_dscp, dscp);
            assert_eq!(peer.expect_soon(data(0)).packet.ip.dscp, 10);
        }
    }
}

#[test]
fn ip_options_that_tcp_does_not_use_are_ignored() {
    let (unknown, record_route) = (vec![30, 4, 0, 0], vec![7, 7, 4, 0, 0, 0, 0]);
    let timestamp = vec![68, 8, 5, 0, 0, 0, 0, 0];
    for option in [unknown, record_route, timestamp] {
        let mut peer = setup().listening();
        peer.send_altered(syn(), |packet| packet.ip.options = option);
        assert_eq!(peer.expect(syn_ack()).packet.ip.options, []);
    }
}

fn router(number: u8) -> Ipv4Addr {
    Ipv4Addr::new(192, 0, 2, number)
}

fn routed() -> Setup {
    setup().with(|setup| setup.config.source_routes = true)
}

fn by_way_of(setup: Setup, routers: &[u8], strict: bool) -> Setup {
    let hops = routers.iter().copied().map(router).collect();
    setup.options(|options| options.source_route = Some(SourceRoute { hops, strict }))
}

/// Sends `line` with a loose source route that has been followed through `routers`.
fn send_through(peer: &mut Peer, line: Line, routers: &[u8]) {
    let length = 3 + 4 * routers.len() as u8;
    let recorded = routers.iter().flat_map(|&number| router(number).octets());
    let option = [131, length, length + 1]
        .into_iter()
        .chain(recorded)
        .collect();
    peer.send_altered(line, |packet| packet.ip.options = option);
}

/// The routers through which a segment is to go.
fn route_of(seen: &Seen) -> Vec<Ipv4Addr> {
    let (IpAddr::V4(first), Some((_, mut rest))) =
        (seen.packet.ip.destination, seen.packet.ip.source_route())
    else {
        return Vec::new();
    };
    rest.pop();
    [vec![first], rest].concat()
}

#[test]
fn source_routes_are_off_by_default() {
    assert_eq!(
        by_way_of(setup(), &[11], false).closed().try_connect(),
        Err(Error::InvalidOption)
    );
    let mut peer = setup().listening();
    send_through(&mut peer, syn(), &[11]);
    assert_eq!(peer.count(SynReceived), 0);
}

#[test]
fn the_app_may_give_a_source_route_whose_room_comes_out_of_the_data() {
    for strict in [false, true] {
        let mut peer = by_way_of(routed().mss(1460), &[11, 12], strict).in_state(Established);
        peer.write(1448 * 2);
        for seen in [peer.expect(data(1448)), peer.expect(data(1448))] {
            assert_eq!(route_of(&seen), [router(11), router(12)]);
            assert_eq!(seen.packet.ip.source_route().unwrap().0, strict);
        }
    }
}

#[test]
fn a_source_route_has_one_to_nine_hops_and_needs_ipv4() {
    let refused = [
        by_way_of(routed(), &[], false),
        by_way_of(routed(), &[11; 10], false),
        by_way_of(routed().ipv6(), &[11], false),
    ];
    for setup in refused {
        assert_eq!(setup.closed().try_connect(), Err(Error::InvalidOption));
    }
    let longest = by_way_of(routed(), &[11; 9], false)
        .connecting()
        .expect(syn());
    assert_eq!(route_of(&longest).len(), 9);
}

#[test]
fn the_apps_route_overrides_the_peers() {
    let mut peer = by_way_of(routed(), &[11], false).in_state(SynSent);
    send_through(&mut peer, syn_ack(), &[21, 22]);
    assert_eq!(route_of(&peer.expect(ack(1))), [router(11)]);
    send_through(&mut peer, data(10), &[31]);
    assert_eq!(route_of(&peer.expect_soon(ack(11))), [router(11)]);
}

#[test]
fn a_passive_open_answers_along_the_latest_route_reversed() {
    let mut peer = routed().mss(1460).listening();
    send_through(&mut peer, syn(), &[21, 22]);
    assert_eq!(route_of(&peer.expect(syn_ack())), [router(22), router(21)]);
    peer.send(data(10).ack(1));
    assert_eq!(
        route_of(&peer.expect_soon(ack(11))),
        [router(22), router(21)]
    );
    peer.accept();
    assert_eq!(peer.status().mss, 1448);
    send_through(&mut peer, data(10), &[31]);
    assert_eq!(route_of(&peer.expect_soon(ack(21))), [router(31)]);
    assert_eq!(peer.status().mss, 1452);
    send_through(&mut peer, data(10).seq(1 << 30), &[41]);
    assert_eq!(
        route_of(&peer.expect(ack(21))),
        [router(31)],
        "a stray segment moved the route"
    );
}

#[test]
fn a_retransmission_has_the_same_ipv4_header() {
    let mut peer = Peer::established();
    peer.write(1000);
    let first = peer.expect(segment(1)).packet.ip;
    assert_eq!(peer.expect_after(RTO, segment(1)).packet.ip, first);
}

#[test]
fn time_wait_keeps_the_route() {
    let mut peer = by_way_of(routed(), &[11], false).in_state(TimeWait);
    peer.send(fin().seq(1));
    assert_eq!(route_of(&peer.expect(ack(2))), [router(11)]);
}

#[test]
fn a_listener_on_an_unspecified_address_takes_that_family() {
    for (any, is_ipv4) in [("0.0.0.0", true), ("::", false)] {
        for (setup, fits) in both_families().into_iter().zip([is_ipv4, !is_ipv4]) {
            let mut peer = setup.closed();
            peer.stack
                .listen(Some(address(any)), 80, 8, Default::default())
                .unwrap();
            peer.send(syn());
            peer.expect(if fits { syn_ack() } else { rst().ack(1) });
            peer.flow.local.set_port(81);
            peer.send(syn());
            peer.expect(rst().ack(1));
        }
    }
}

#[test]
fn a_connection_ends_with_its_address() {
    let mut peer = Peer::established();
    peer.setup = setup().ipv6();
    let other = peer.next_flow();
    peer.handshake();
    // Another host claims the address while the stack is still checking that it is unique.
    let claim = [
        &[136, 0, 0, 0, 0x20, 0, 0, 0][..],
        &STACK6.octets(),
        &[2, 1],
        &PEER_MAC,
    ]
    .concat();
    peer.send_neighbour_discovery(claim);
    assert_eq!(peer.app().error(), Some(Error::ConnectionAborted));
    peer.switch_to(other);
    assert_eq!(peer.state(), Established);
}

#[test]
fn a_listener_with_an_address_ignores_others_of_its_family() {
    let mut peer = setup().ipv6().closed();
    peer.stack
        .listen(Some(link_local(&peer)), 80, 8, Default::default())
        .unwrap();
    peer.send(syn());
    peer.expect(rst().ack(1));
}

#[test]
fn routes_of_changing_length_leave_a_window_of_one_segment_at_least() {
    let mut peer = routed().mss(88).established();
    for _ in 0..30 {
        send_through(&mut peer, ack(1), &[11]);
        send_through(&mut peer, ack(1), &[11; 9]);
    }
    let status = peer.status();
    assert!(status.cwnd >= status.mss.into(), "{status:?}");
}

#[test]
fn a_reset_has_the_ttl_and_diffserv_of_its_listener_or_connection() {
    for setup in both_families() {
        let setup = setup.options(|options| (options.ttl, options.dscp) = (9, 46));
        let mut half_open = setup.clone().listening();
        half_open.send(syn());
        half_open.expect(syn_ack());
        let mut connecting = setup.clone().connecting();
        connecting.expect(syn());
        for mut peer in [setup.listening(), half_open, connecting] {
            peer.send(ack(500).seq(1));
            let ip = peer.expect(rst()).packet.ip;
            assert_eq!((ip.ttl, ip.dscp), (9, 46));
        }
    }
}

#[test]
fn a_reset_from_a_closed_port_has_the_configured_ttl_and_diffserv() {
    let mut peer = (setup().tcp(|tcp| (tcp.reset_ttl, tcp.reset_dscp) = (9, 46))).closed();
    peer.send(syn());
    let ip = peer.expect(rst().ack(1)).packet.ip;
    assert_eq!((ip.ttl, ip.dscp), (9, 46));
}
