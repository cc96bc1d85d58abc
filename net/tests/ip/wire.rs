//! The test network, and frames as its other hosts would send them. The fuzzers use this too.

use eyot_net::{Config, Ipv4Config, Ipv6Config};
use eyot_sim::packet::{Datagram, IpHeader, Mac};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

pub const OUR_MAC: Mac = [2, 0, 0, 0, 0, 2];
pub const PEER_MAC: Mac = [2, 0, 0, 0, 0, 3];
pub const ROUTER_MAC: Mac = [2, 0, 0, 0, 0, 1];
pub const BROADCAST: Mac = [0xff; 6];

pub const OUR4: IpAddr = v4(192, 0, 2, 2);
pub const PEER4: IpAddr = v4(192, 0, 2, 3);
pub const ROUTER4: IpAddr = v4(192, 0, 2, 1);
pub const FAR4: IpAddr = v4(198, 51, 100, 9);
pub const OUR6: IpAddr = v6([0x2001, 0xdb8, 0, 0, 0, 0, 0, 2]);
pub const PEER6: IpAddr = v6([0x2001, 0xdb8, 0, 0, 0, 0, 0, 3]);
pub const ROUTER6: IpAddr = v6([0xfe80, 0, 0, 0, 0, 0, 0, 1]);
pub const FAR6: IpAddr = v6([0x2001, 0xdb8, 0xff, 0, 0, 0, 0, 9]);
pub const ALL_NODES: IpAddr = v6([0xff02, 0, 0, 0, 0, 0, 0, 1]);

pub const fn v4(a: u8, b: u8, c: u8, d: u8) -> IpAddr {
    IpAddr::V4(Ipv4Addr::new(a, b, c, d))
}

pub const fn v6(segments: [u16; 8]) -> IpAddr {
    IpAddr::V6(Ipv6Addr::from_segments(segments))
}

pub fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    }
}

pub fn be16(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

/// Our address of the same version as `peer`.
pub fn ours_for(peer: IpAddr) -> IpAddr {
    if peer.is_ipv4() { OUR4 } else { OUR6 }
}

pub fn static_config() -> Config {
    let mut config = Config::new(OUR_MAC);
    let (address, gateway) = ([192, 0, 2, 2].into(), Some([192, 0, 2, 1].into()));
    config.ipv4 = Ipv4Config::Static {
        address,
        prefix: 24,
        gateway,
    };
    let (address, gateway) = ("2001:db8::2".parse().unwrap(), "fe80::1".parse().ok());
    config.ipv6 = Ipv6Config::Static {
        address,
        prefix: 64,
        gateway,
    };
    config
}

/// A SYN to port 80.
pub fn syn(source: IpAddr, port: u16) -> Datagram {
    let words = [port, 80, 0, 1000, 0, 0, 0x5002, 65535, 0, 0].map(u16::to_be_bytes);
    Datagram::sealed(IpHeader::new(source, ours_for(source)), 6, words.concat())
}

pub fn arp(operation: u8, mac: Mac, sender: IpAddr, target: IpAddr) -> Vec<u8> {
    let start = [8, 6, 0, 1, 8, 0, 6, 4, 0, operation];
    [
        &BROADCAST[..],
        &mac,
        &start,
        &mac,
        &octets(sender),
        &[0; 6],
        &octets(target),
    ]
    .concat()
}

/// An ICMP or ICMPv6 message.
pub fn icmp(source: IpAddr, destination: IpAddr, start: [u8; 8], body: &[u8]) -> Datagram {
    let protocol = if source.is_ipv4() { 1 } else { 58 };
    Datagram::sealed(
        IpHeader::new(source, destination),
        protocol,
        [&start, body].concat(),
    )
}

pub fn ping(source: IpAddr, body: &[u8]) -> Datagram {
    let kind = if source.is_ipv4() { 8 } else { 128 };
    icmp(source, ours_for(source), [kind, 0, 0, 0, 1, 2, 3, 4], body)
}

pub fn udp(source: (IpAddr, u16), destination: (IpAddr, u16), data: &[u8]) -> Datagram {
    let words = [source.1, destination.1, 8 + data.len() as u16, 0].map(u16::to_be_bytes);
    let mut datagram = Datagram {
        header: IpHeader::new(source.0, destination.0),
        protocol: 17,
        payload: [words.as_flattened(), data].concat(),
    };
    let addresses = [octets(source.0), octets(destination.0)].concat();
    seal(&addresses, 17, &mut datagram.payload);
    datagram
}

/// A neighbour discovery message.
pub fn discovery(source: IpAddr, destination: IpAddr, start: [u8; 8], body: &[u8]) -> Datagram {
    let mut datagram = icmp(source, destination, start, body);
    datagram.header.ttl = 255;
    datagram
}

pub fn solicited_node(address: IpAddr) -> IpAddr {
    let bytes = octets(address);
    v6([
        0xff02,
        0,
        0,
        0,
        0,
        1,
        0xff00 | u16::from(bytes[13]),
        be16(&bytes, 14),
    ])
}

/// An ARP request or a neighbour solicitation for our address.
pub fn who_has(asker: IpAddr, mac: Mac) -> Vec<u8> {
    if asker.is_ipv4() {
        return arp(1, mac, asker, OUR4);
    }
    let body = [&octets(OUR6)[..], &[1, 1], &mac].concat();
    let message = discovery(
        asker,
        solicited_node(OUR6),
        [135, 0, 0, 0, 0, 0, 0, 0],
        &body,
    );
    message.to_frame(mac, [0x33, 0x33, 0xff, 0, 0, 2])
}

pub fn router_advertisement(router: IpAddr, lifetime: u16, options: &[u8]) -> Datagram {
    let [high, low] = lifetime.to_be_bytes();
    discovery(
        router,
        ALL_NODES,
        [134, 0, 0, 0, 64, 0, high, low],
        &[&[0; 8], options].concat(),
    )
}

/// An on-link, autonomous /64.
pub fn prefix_option(prefix: IpAddr, valid: u32, preferred: u32) -> Vec<u8> {
    [
        &[3, 4, 64, 0xc0][..],
        &valid.to_be_bytes(),
        &preferred.to_be_bytes(),
        &[0; 4],
        &octets(prefix),
    ]
    .concat()
}

/// The part of `whole`'s payload that `range` names, as a frame.
pub fn fragment(whole: &Datagram, id: u16, range: std::ops::Range<usize>) -> Vec<u8> {
    let (more, offset) = (
        u16::from(range.end < whole.payload.len()),
        range.start as u16,
    );
    let mut part = whole.clone();
    part.payload = whole.payload[range].to_vec();
    if whole.header.source.is_ipv6() {
        let words = [u16::from(whole.protocol) << 8, offset | more, 0, id].map(u16::to_be_bytes);
        (part.protocol, part.payload) = (44, [words.as_flattened(), &part.payload].concat());
        return part.to_frame(PEER_MAC, OUR_MAC);
    }
    let mut frame = part.to_frame(PEER_MAC, OUR_MAC);
    let words = [id, (more << 13) | (offset / 8)].map(u16::to_be_bytes);
    frame[18..22].copy_from_slice(words.as_flattened());
    repair(&mut frame);
    frame
}

/// A DHCP server's answer to the BOOTP message `request`, with its options ready made.
pub fn dhcp_reply(request: &[u8], address: IpAddr, options: &[u8]) -> Vec<u8> {
    let mut message = [&request[..240], options].concat();
    message[0] = 2;
    message[16..20].copy_from_slice(&octets(address));
    message
}

pub fn dhcp_frame(message: &[u8]) -> Vec<u8> {
    udp((ROUTER4, 67), (OUR4, 68), message).to_frame(ROUTER_MAC, OUR_MAC)
}

/// Makes the checksums of any frame right, as far as its lengths allow.
pub fn repair(frame: &mut [u8]) -> Option<()> {
    let (ethernet, packet) = frame.split_at_mut_checked(14)?;
    if ethernet[12..] == [8, 0] {
        let length = usize::from(packet.first()? & 15).max(5) * 4;
        let (header, rest) = packet.split_at_mut_checked(length)?;
        store_checksum(&[], header, 10);
        let message = rest.get_mut(..usize::from(be16(header, 2)).checked_sub(length)?)?;
        if be16(header, 6) & 0x3fff == 0 {
            seal(&header[12..20], header[9], message);
        }
    } else if ethernet[12..] == [0x86, 0xdd] {
        let (header, rest) = packet.split_at_mut_checked(40)?;
        let (mut protocol, mut message) = (header[6], rest.get_mut(..be16(header, 4).into())?);
        while matches!(protocol, 0 | 43 | 60) {
            let length = 8 + 8 * usize::from(*message.get(1)?);
            protocol = message[0];
            message = message.get_mut(length..)?;
        }
        seal(&header[8..], protocol, message);
    }
    Some(())
}

fn seal(addresses: &[u8], protocol: u8, message: &mut [u8]) {
    let pseudo = [
        addresses,
        &[0, protocol],
        &(message.len() as u16).to_be_bytes(),
    ]
    .concat();
    match protocol {
        1 => store_checksum(&[], message, 2),
        6 => store_checksum(&pseudo, message, 16),
        17 => store_checksum(&pseudo, message, 6),
        58 => store_checksum(&pseudo, message, 2),
        _ => {}
    }
}

fn store_checksum(pseudo: &[u8], message: &mut [u8], at: usize) {
    if message.len() >= at + 2 {
        message[at..at + 2].fill(0);
        let word = |pair: &[u8]| u64::from(pair[0]) << 8 | u64::from(*pair.get(1).unwrap_or(&0));
        let sum: u64 = pseudo.chunks(2).chain(message.chunks(2)).map(word).sum();
        let checksum = 0xffff - (sum % 0xffff) as u16;
        message[at..at + 2].copy_from_slice(&checksum.to_be_bytes());
    }
}

/// An advertisement with no prefix, whose M flag sends hosts to DHCPv6.
pub fn managed_advertisement() -> Datagram {
    let start = [134, 0, 0, 0, 64, 0x80, 0xff, 0xff];
    discovery(ROUTER6, ALL_NODES, start, &[0; 8])
}

pub fn dhcpv6_option(code: u8, value: &[u8]) -> Vec<u8> {
    [&[0, code, 0, value.len() as u8], value].concat()
}

/// An IA_NA with one address. The times are T1, T2, and the preferred and valid lifetimes.
pub fn dhcpv6_lease(address: IpAddr, times: [u32; 4]) -> Vec<u8> {
    let [t1, t2, preferred, valid] = times.map(u32::to_be_bytes);
    let leased = dhcpv6_option(5, &[&octets(address)[..], &preferred, &valid].concat());
    dhcpv6_option(3, &[&[0, 0, 0, 1][..], &t1, &t2, &leased].concat())
}

/// A server's answer to `request`: both DUIDs, and then `options`.
pub fn dhcpv6_reply(request: &[u8], kind: u8, options: &[u8]) -> Vec<u8> {
    let duid = |code: u8, mac: Mac| dhcpv6_option(code, &[&[0, 3, 0, 1][..], &mac].concat());
    let transaction = request.get(1..4).unwrap_or(&[0; 3]);
    [
        &[kind],
        transaction,
        &duid(1, OUR_MAC),
        &duid(2, ROUTER_MAC),
        options,
    ]
    .concat()
}

pub fn dhcpv6_frame(message: &[u8]) -> Vec<u8> {
    let link_local = v6([0xfe80, 0, 0, 0, 0, 0xff, 0xfe00, 2]);
    udp((ROUTER6, 547), (link_local, 546), message).to_frame(ROUTER_MAC, OUR_MAC)
}

/// The client's message in `frame`, if it has one.
pub fn dhcpv6_request(frame: &[u8]) -> Option<Vec<u8>> {
    let datagram = Datagram::parse(frame).filter(|datagram| datagram.protocol == 17)?;
    let message = datagram.payload.strip_prefix(&[2, 0x22, 2, 0x23])?;
    Some(message[4..].to_vec())
}

/// Another host's advertisement that it has `address`.
pub fn claim(address: IpAddr) -> Vec<u8> {
    discovery(
        PEER6,
        ALL_NODES,
        [136, 0, 0, 0, 0x20, 0, 0, 0],
        &octets(address),
    )
    .to_frame(PEER_MAC, OUR_MAC)
}
