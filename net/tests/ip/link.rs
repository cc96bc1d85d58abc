//! Offloads, the carrier, and resumption.

use crate::host::*;
use crate::wire::*;
use eyot_sim::packet::{Packet, neighbour_sought};

fn announces(sent: &[Sent]) -> bool {
    let advertised = icmpv6_of_type(sent, 136).iter().any(|(_, message)| {
        (
            message.header.source,
            message.header.destination,
            message.payload[4],
        ) == (OUR6, ALL_NODES, 0x20)
    });
    advertised
        && sent
            .iter()
            .filter(|sent| sent.frame == arp(1, OUR_MAC, OUR4, OUR4))
            .count()
            == 2
}

#[test]
fn a_static_host_answers_a_syn_at_time_zero() {
    for peer in PEERS {
        let mut host = Fixture::booting(static_config());
        host.stack.listen(None, 80, 1, Default::default()).unwrap();
        assert!(
            host.exchange(&syn(peer, 1000).to_frame(PEER_MAC, OUR_MAC))
                .iter()
                .any(|frame| is_syn_ack(frame))
        );
    }
}

#[test]
fn checksum_offload_gives_the_same_bytes_even_to_a_frame_that_waited() {
    for peer in PEERS {
        let [plain, offloaded] = [false, true].map(|offload| {
            let mut host = Fixture::with(|config| config.offloads.checksum = offload);
            [1000, 1001]
                .map(|port| only(host.exchange(&syn(peer, port).to_frame(PEER_MAC, OUR_MAC))))
        });
        assert!(plain == offloaded && plain.iter().all(|frame| is_syn_ack(frame)));
    }
}

#[test]
fn nothing_is_sent_without_a_carrier_and_its_return_is_announced() {
    let mut host = Fixture::new();
    host.stack.set_link_up(false, host.now);
    host.connect(FAR4);
    assert!(host.send_to(PEER6, b"").is_empty() && host.wait(seconds(10)).is_empty());
    assert!(host.count("link_down") >= 2);
    host.stack.set_link_up(true, host.now);
    let sent = host.wait(seconds(10));
    assert!(announces(&sent) && icmpv6_of_type(&sent, 135).len() == 2);
    assert!(sent.iter().any(|sent| Packet::parse(&sent.frame).is_some()));
}

#[test]
fn addresses_are_announced_at_the_start() {
    let mut host = Fixture::booting(static_config());
    assert!(announces(&host.wait(seconds(10))));
}

#[test]
fn resuming_announces_and_doubts_every_neighbour_while_still_using_it() {
    let mut host = Fixture::new();
    host.send_to(FAR4, b"");
    host.send_to(PEER4, b"");
    host.neighbours = None;
    host.stack.resume([8; 32], host.now);
    let sent = host.wait(seconds(2));
    assert!(announces(&sent));
    assert_eq!(
        (neighbour_sought(&sent[0].frame), &sent[0].frame[..6]),
        (Some(ROUTER4), &BROADCAST[..])
    );
    assert_eq!(only(host.send_to(PEER4, b""))[..6], PEER_MAC);
    assert!(
        host.wait(seconds(1))
            .iter()
            .any(|sent| neighbour_sought(&sent.frame) == Some(PEER4))
    );
}

#[test]
fn clones_choose_different_ports() {
    let [first, second] = [1, 2].map(|seed| {
        let mut host = Fixture::new();
        host.stack.resume([seed; 32], host.now);
        let socket = host.stack.udp_bind(None, 0).unwrap();
        host.stack.udp_port(socket).unwrap()
    });
    assert_ne!(first, second);
}
