//! Frames that must be dropped, and the reasons that they are counted under.

use crate::host::*;
use crate::wire::*;
use eyot_net::{Error, Received, tcp::Options};

#[test]
fn frames_for_another_mac_or_from_an_impossible_one_are_dropped() {
    let mut host = Fixture::new();
    let request = ping(PEER4, b"");
    host.assert_dropped(
        &request.to_frame(PEER_MAC, ROUTER_MAC),
        "ethernet_other_destination",
    );
    host.assert_dropped(
        &request.to_frame(BROADCAST, OUR_MAC),
        "ethernet_impossible_source",
    );
    host.assert_dropped(
        &request.to_frame(OUR_MAC, OUR_MAC),
        "ethernet_impossible_source",
    );
    host.assert_dropped(
        &[&OUR_MAC[..], &PEER_MAC, &[0x88, 0xcc]].concat(),
        "ethernet_unknown_type",
    );
    host.assert_dropped(
        &request.to_frame(PEER_MAC, BROADCAST),
        "ip_other_destination",
    );
}

#[test]
fn impossible_sources_are_dropped() {
    let mut host = Fixture::new();
    let ipv4 = "0.0.0.0 0.1.2.3 127.0.0.1 224.0.0.1 255.255.255.255 192.0.2.255 192.0.2.2";
    for source in ipv4
        .split(' ')
        .chain(":: ::1 ff02::1 ::ffff:192.0.2.3 2001:db8::2".split(' '))
    {
        host.assert_refused(&syn(source.parse().unwrap(), 1000), "ip_impossible_source");
        host.assert_refused(&ping(source.parse().unwrap(), b""), "ip_impossible_source");
    }
}

#[test]
fn a_syn_to_a_broadcast_or_multicast_or_another_host_is_dropped() {
    let mut host = Fixture::new();
    for (source, destination, reason) in [
        (PEER4, v4(192, 0, 2, 255), "tcp_not_unicast"),
        (PEER4, v4(255, 255, 255, 255), "tcp_not_unicast"),
        (PEER6, ALL_NODES, "tcp_not_unicast"),
        (PEER4, v4(224, 0, 0, 1), "ip_other_destination"),
        (PEER4, FAR4, "ip_other_destination"),
        (PEER6, FAR6, "ip_other_destination"),
    ] {
        let mut segment = syn(source, 1000);
        segment.header.destination = destination;
        let mut frame = segment.to_frame(PEER_MAC, OUR_MAC);
        repair(&mut frame);
        host.assert_dropped(&frame, reason);
    }
}

#[test]
fn bad_checksums_are_dropped_unless_the_device_vouches_for_the_transport() {
    let mut host = Fixture::new();
    for peer in PEERS {
        let datagram = udp((peer, 1), (ours_for(peer), 2), b"x");
        for (mut damaged, reason) in [
            (syn(peer, 1000), "tcp_checksum"),
            (datagram, "udp_checksum"),
            (ping(peer, b"x"), "icmp_checksum"),
        ] {
            *damaged.payload.last_mut().unwrap() ^= 1;
            host.assert_refused(&damaged, reason);
            let verified = Received::new(true, None);
            host.stack
                .receive(&damaged.to_frame(PEER_MAC, OUR_MAC), verified, host.now);
            assert_eq!(host.poll().len(), usize::from(reason != "icmp_checksum"));
        }
    }
    let mut frame = ping(PEER4, b"").to_frame(PEER_MAC, OUR_MAC);
    frame[22] -= 1;
    host.assert_dropped(&frame, "ip_checksum");
}

#[test]
fn a_frame_cut_at_any_length_is_counted_and_padding_is_ignored() {
    let mut host = Fixture::new();
    let drops = |host: &Fixture| host.stack.drops().map(|(_, count)| count).sum::<u64>();
    for peer in PEERS {
        for frame in [
            syn(peer, 1000).to_frame(PEER_MAC, OUR_MAC),
            who_has(peer, PEER_MAC),
        ] {
            let before = drops(&host);
            assert!((0..frame.len()).all(|length| host.exchange(&frame[..length]).is_empty()));
            assert_eq!(drops(&host) - before, frame.len() as u64);
            assert_eq!(host.exchange(&[&frame[..], &[0xaa; 18]].concat()).len(), 1);
        }
    }
}

#[test]
fn calls_with_impossible_addresses_are_refused() {
    let mut host = Fixture::new();
    let mut connect = |remote: &str, local: Option<&str>| {
        let local = local.map(|local| local.parse().unwrap());
        host.stack
            .connect(remote.parse().unwrap(), local, Options::default(), host.now)
            .err()
    };
    for remote in
        "0.0.0.0:1 192.0.2.255:1 255.255.255.255:1 224.0.0.1:1 192.0.2.3:0 [::]:1 [ff02::1]:1"
            .split(' ')
    {
        assert_eq!(
            connect(remote, None),
            Some(Error::InvalidAddress),
            "{remote}"
        );
    }
    assert_eq!(
        connect("192.0.2.3:1", Some("192.0.2.9:0")),
        Some(Error::AddressNotAvailable)
    );
    assert_eq!(
        connect("192.0.2.3:1", Some("[2001:db8::2]:0")),
        Some(Error::AddressNotAvailable)
    );
    assert_eq!(connect("[::ffff:192.0.2.3]:1", Some("0.0.0.0:5000")), None);
    assert_eq!(
        host.stack.listen(Some(PEER4), 81, 1, Options::default()),
        Err(Error::AddressNotAvailable)
    );
}

#[test]
fn no_two_counters_share_a_name() {
    let stack = Fixture::new().stack;
    let mut names: Vec<&str> = stack
        .drops()
        .chain(stack.counters())
        .map(|(name, _)| name)
        .collect();
    names.sort_unstable();
    assert_eq!(names.windows(2).find(|pair| pair[0] == pair[1]), None);
}
