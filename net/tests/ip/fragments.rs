//! Fragmentation and reassembly.

use crate::host::*;
use crate::wire::*;
use eyot_net::Received;
use eyot_sim::packet::{Datagram, Ecn};
use std::net::IpAddr;

/// Joins fragments that were sent in order.
fn join(frames: &[Vec<u8>], peer: IpAddr) -> Vec<u8> {
    let mut message = Vec::new();
    for (index, frame) in frames.iter().enumerate() {
        let payload = Datagram::parse(frame).unwrap().payload;
        let (offset, more, data) = match peer {
            IpAddr::V4(_) => (
                (be16(frame, 20) & 0x1fff) * 8,
                frame[20] & 0x20 != 0,
                &payload[..],
            ),
            IpAddr::V6(_) => (be16(&payload, 2) & !7, payload[3] & 1 != 0, &payload[8..]),
        };
        assert_eq!(
            (usize::from(offset), more),
            (message.len(), index + 1 < frames.len())
        );
        assert!(frame.len() <= 1514);
        message.extend(data);
    }
    message
}

#[test]
fn the_longest_ping_is_joined_in_any_order_and_answered_in_fragments() {
    for (peer, length) in [(PEER4, 65_507), (PEER6, 65_527)] {
        let mut host = Fixture::new();
        let body: Vec<u8> = (0..length).map(|index| (index % 251) as u8).collect();
        let whole = ping(peer, &body);
        let count = whole.payload.len().div_ceil(1232);
        for index in (0..count).map(|step| step * 7 % count) {
            host.feed(&fragment(
                &whole,
                1,
                index * 1232..whole.payload.len().min((index + 1) * 1232),
            ));
        }
        let payload = join(&host.poll(), peer);
        assert_eq!(payload[8..], body);
        assert!(Datagram { payload, ..whole }.is_checksum_good());
        assert_eq!(host.stack.memory().used, 0);
    }
}

#[test]
fn a_duplicate_is_ignored_but_an_overlap_spoils_the_datagram() {
    for peer in PEERS {
        let mut host = Fixture::new();
        let whole = ping(peer, &[1; 40]);
        host.feed(&fragment(&whole, 1, 0..16));
        host.assert_dropped(&fragment(&whole, 1, 0..16), "fragment_duplicate");
        assert_eq!(host.exchange(&fragment(&whole, 1, 16..48)).len(), 1);

        for range in [0..16, 8..24, 16..48] {
            assert!(host.exchange(&fragment(&whole, 2, range)).is_empty());
        }
        assert_eq!(host.count("fragment_invalid"), 2);
    }
}

#[test]
fn fragments_that_disagree_about_the_end_or_exceed_the_limit_are_dropped() {
    let mut host = Fixture::new();
    let (short, long) = (ping(PEER4, &[1; 8]), ping(PEER4, &[1; 40]));
    for (id, pair) in [
        (1, [(&short, 8..16), (&long, 24..32)]),
        (2, [(&long, 24..32), (&short, 8..16)]),
    ] {
        pair.into_iter()
            .for_each(|(whole, range)| host.feed(&fragment(whole, id, range)));
        assert_eq!(host.stack.memory().used, 0);
    }
    let giant = ping(PEER4, &[0; 65_520]);
    host.feed(&fragment(&giant, 3, 0..32_000));
    host.assert_dropped(&fragment(&giant, 3, 32_000..65_528), "fragment_invalid");
    (0..129).for_each(|index| host.feed(&fragment(&giant, 4, index * 8..index * 8 + 8)));
    assert_eq!(
        (host.count("fragment_overflow"), host.stack.memory().used),
        (129, 0)
    );
}

#[test]
fn a_timeout_is_reported_only_if_the_first_fragment_came() {
    for (peer, kind) in [(PEER4, 11), (PEER6, 3)] {
        let mut host = Fixture::new();
        let whole = ping(peer, &[1; 40]);
        host.feed(&fragment(&whole, 1, 16..48));
        host.feed(&fragment(&whole, 2, 0..16));
        let sent = only(host.wait(seconds(60)));
        let error = Datagram::parse(&sent.frame).unwrap().payload;
        assert_eq!((sent.after, &error[..2]), (seconds(15), &[kind, 1][..]));
        assert_eq!(error[8..], fragment(&whole, 2, 0..16)[14..]);
        assert_eq!(
            (host.count("fragment_timeout"), host.stack.memory().used),
            (2, 0)
        );
    }
}

#[test]
fn a_fragmented_segment_reaches_tcp_and_its_checksum_is_always_checked() {
    for peer in PEERS {
        let mut host = Fixture::new();
        let mut whole = syn(peer, 1000);
        host.feed(&fragment(&whole, 1, 0..8));
        whole.header.ecn = Ecn::Ce;
        assert!(is_syn_ack(&only(host.exchange(&fragment(
            &whole,
            1,
            8..20
        )))));
        whole.payload[0] ^= 1;
        let verified = Received::new(true, None);
        for range in [0..8, 8..20] {
            host.stack
                .receive(&fragment(&whole, 2, range), verified, host.now);
        }
        assert_eq!(host.count("tcp_checksum"), 1);
    }
}

#[test]
fn packet_too_big_shrinks_udp_fragments_for_ten_minutes_but_not_below_1280() {
    let mut host = Fixture::new();
    let sent = Datagram::parse(&only(host.send_to(FAR6, &[0; 1400]))).unwrap();
    host.ask(&sent.icmp_error(PEER6, 2, 0, 600));
    assert_eq!(host.send_to(FAR6, &[0; 1400])[0].len(), 14 + 1280);
    assert_eq!(host.send_to(PEER6, &[0; 1400]).len(), 1);
    host.wait(seconds(600));
    assert_eq!(host.send_to(FAR6, &[0; 1400]).len(), 1);
}
