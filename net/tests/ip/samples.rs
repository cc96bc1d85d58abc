//! Sound messages for the property tests and the fuzzers to damage.

use crate::wire::*;

pub fn frames() -> Vec<Vec<u8>> {
    let mut routed = syn(FAR4, 1001);
    routed.header.options = vec![1, 131, 11, 12, 198, 51, 100, 1, 192, 0, 2, 3];
    let mut extended = ping(PEER6, b"data");
    extended.payload.splice(
        ..0,
        [
            60, 0, 5, 2, 0, 0, 1, 0, 43, 0, 1, 4, 0, 0, 0, 0, 58, 0, 0, 0, 0, 0, 0, 0,
        ],
    );
    extended.protocol = 0;
    let mut datagrams = vec![routed, extended];
    let mut frames = Vec::new();
    for (peer, error) in [(PEER4, 3), (PEER6, 2)] {
        let mut quoted = syn(peer, 80);
        (quoted.header.source, quoted.header.destination) = (ours_for(peer), peer);
        datagrams.extend([
            syn(peer, 1000),
            ping(peer, b"data"),
            quoted.icmp_error(peer, error, 4, 1300),
        ]);
        datagrams.push(udp((peer, 1000), (ours_for(peer), 9), b"data"));
        frames
            .extend([0..16, 16..32, 32..48].map(|range| fragment(&ping(peer, &[1; 40]), 1, range)));
        frames.push(who_has(peer, PEER_MAC));
    }
    frames.extend(
        datagrams
            .iter()
            .map(|datagram| datagram.to_frame(PEER_MAC, OUR_MAC)),
    );
    frames
}

pub fn dhcp(request: &[u8], kind: u8) -> Vec<u8> {
    let options = [
        &[53, 1, kind][..],
        &[
            54, 4, 192, 0, 2, 1, 1, 4, 255, 255, 255, 0, 3, 4, 192, 0, 2, 1, 26, 2, 5, 0xb4, 80, 0,
        ],
        &[
            51, 4, 0, 0, 0, 9, 58, 4, 0, 0, 0, 1, 59, 4, 0, 0, 0, 5, 52, 1, 3,
        ],
        &[121, 14, 32, 192, 0, 2, 1, 0, 0, 0, 0, 0, 192, 0, 2, 1, 255],
    ];
    dhcp_reply(request, OUR4, &options.concat())
}

pub fn advertisement() -> Vec<u8> {
    let options = [
        &prefix_option(OUR6, 20, 10)[..],
        &[1, 1],
        &ROUTER_MAC,
        &[5, 1, 0, 0, 0, 0, 5, 0x78],
    ];
    router_advertisement(ROUTER6, 10, &options.concat()).to_frame(ROUTER_MAC, OUR_MAC)
}

pub fn dhcpv6(request: &[u8], kind: u8) -> Vec<u8> {
    let options = [
        dhcpv6_lease(OUR6, [3, 6, 8, 12]),
        dhcpv6_option(13, &[0, 0]),
        dhcpv6_option(14, &[]),
        dhcpv6_option(23, &octets(PEER6)),
        dhcpv6_option(82, &[0, 0, 0, 60]),
    ];
    dhcpv6_reply(request, kind, &options.concat())
}
