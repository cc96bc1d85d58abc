//! Addresses that are accepted but never announced, for a pass-through balancer.

use crate::host::*;
use crate::wire::*;
use eyot_net::Config;
use eyot_sim::packet::Datagram;
use std::net::IpAddr;

const SHARED4: IpAddr = v4(192, 0, 2, 100);
const SHARED6: IpAddr = v6([0x2001, 0xdb8, 0, 0, 0, 0, 1, 2]);

fn add_shared(config: &mut Config) {
    config.extra_addresses = vec![SHARED4, SHARED6];
}

#[test]
fn tcp_udp_and_pings_are_answered_from_the_address_that_they_were_sent_to() {
    let mut host = Fixture::with(add_shared);
    let socket = host.stack.udp_bind(None, 7).unwrap();
    for (peer, shared, echo) in [(FAR4, SHARED4, 8), (FAR6, SHARED6, 128)] {
        let request = icmp(peer, shared, [echo, 0, 0, 0, 0, 0, 0, 0], b"");
        assert_eq!(host.ask_one(&request).header.source, shared);

        let mut opening = syn(peer, 1000);
        opening.header.destination = shared;
        let mut frame = opening.to_frame(PEER_MAC, OUR_MAC);
        repair(&mut frame);
        let answer = only(host.exchange(&frame));
        assert!(is_syn_ack(&answer));
        assert_eq!(Datagram::parse(&answer).unwrap().header.source, shared);

        host.ask(&udp((peer, 9), (shared, 7), b""));
        assert_eq!(
            host.stack.udp_receive(socket, &mut []).unwrap().local,
            shared
        );
        host.assert_refused(&udp((shared, 7), (shared, 7), b""), "ip_other_destination");
    }
}

#[test]
fn the_link_never_hears_of_them() {
    let mut config = static_config();
    add_shared(&mut config);
    let mut host = Fixture::booting(config).unanswered();
    let mut frames: Vec<_> = host
        .wait(seconds(20))
        .into_iter()
        .map(|sent| sent.frame)
        .collect();
    frames.extend(host.exchange(&arp(1, PEER_MAC, PEER4, SHARED4)));
    let solicitation = discovery(PEER6, SHARED6, [135, 0, 0, 0, 0, 0, 0, 0], &octets(SHARED6));
    host.assert_refused(&solicitation, "ip_other_destination");
    // Answers from them wait for neighbours, which must be asked for from our own addresses.
    for (peer, shared) in [(PEER4, SHARED4), (PEER6, SHARED6)] {
        let closed_port = udp((peer, 9), (shared, 9), b"");
        frames.push(only(
            host.exchange(&closed_port.to_frame(PEER_MAC, OUR_MAC)),
        ));
    }
    for shared in [octets(SHARED4), octets(SHARED6)] {
        assert!(
            !frames
                .iter()
                .any(|frame| frame.windows(shared.len()).any(|bytes| bytes == shared))
        );
    }
}
