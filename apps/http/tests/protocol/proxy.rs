//! The PROXY protocol's header.

use eyot_http::ProxyHeader::{self, Client, Local, Malformed};
use eyot_http::{ProxyReader, is_trusted_proxy};
use eyot_net::Chunk;
use std::net::IpAddr;

const REQUEST: &[u8] = b"GET / HTTP/1.0\r\n\r\n";

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn version_2(command: u8, family: u8, rest: &[u8]) -> Vec<u8> {
    let length = (rest.len() as u16).to_be_bytes();
    [
        b"\r\n\r\n\0\r\nQUIT\n",
        &[command, family][..],
        &length,
        rest,
    ]
    .concat()
}

/// A sound header leaves exactly the request, however the bytes are cut up.
#[track_caller]
fn check(header: impl AsRef<[u8]>, expected: ProxyHeader) {
    let bytes: &'static [u8] = [header.as_ref(), REQUEST].concat().leak();
    for length in [1, 7, bytes.len()] {
        let mut reader = ProxyReader::default();
        let mut pieces: Vec<Chunk> = bytes.chunks(length).map(Chunk::from).collect();
        let found = pieces.iter_mut().find_map(|piece| reader.read(piece));
        assert_eq!(found, Some(expected), "{}", bytes.escape_ascii());
        let rest: Vec<u8> = pieces.iter().flat_map(|piece| piece.to_vec()).collect();
        assert!(expected == Malformed || rest == REQUEST);
    }
}

#[test]
fn version_1_names_the_client() {
    check(
        "PROXY TCP4 192.0.2.7 192.0.2.1 56324 443\r\n",
        Client(ip("192.0.2.7")),
    );
    check(
        "PROXY TCP6 2001:DB8::7 2001:db8::1 0 65535\r\n",
        Client(ip("2001:db8::7")),
    );
    check(
        "PROXY TCP6 ::ffff:192.0.2.7 ::ffff:192.0.2.1 1 2\r\n",
        Client(ip("192.0.2.7")),
    );
    check("PROXY UNKNOWN\r\n", Local);
    check(format!("PROXY UNKNOWN {}\r\n", "f".repeat(91)), Local);
}

#[test]
fn version_2_names_the_client_and_its_options_are_skipped() {
    let ipv4 = [192, 0, 2, 7, 192, 0, 2, 1, 0, 1, 0, 80];
    check(version_2(0x21, 0x11, &ipv4), Client(ip("192.0.2.7")));
    let with_options = [&ipv4[..], &[b'\n'; 65_523]].concat();
    check(
        version_2(0x21, 0x11, &with_options),
        Client(ip("192.0.2.7")),
    );
    let ipv6 = [&[0x20, 1, 0x0d, 0xb8][..], &[0; 11], &[7], &[1; 20]].concat();
    check(version_2(0x21, 0x21, &ipv6), Client(ip("2001:db8::7")));
    check(version_2(0x20, 0, &[]), Local);
    check(version_2(0x20, 0x11, &ipv4), Local);
    check(version_2(0x21, 0x31, &[0; 216]), Local);
}

#[test]
fn anything_else_is_malformed() {
    for line in [
        "",
        "\r\n",
        "proxy UNKNOWN\r\n",
        "PROXY UNKNOWN\n",
        "PROXY UDP4 192.0.2.7 192.0.2.1 1 2\r\n",
        "PROXY TCP4 2001:db8::7 192.0.2.1 1 2\r\n",
        "PROXY TCP4 192.0.2.07 192.0.2.1 1 2\r\n",
        "PROXY TCP4 192.0.2.7  192.0.2.1 1 2\r\n",
        "PROXY TCP4 192.0.2.7 192.0.2.1 1\r\n",
        "PROXY TCP4 192.0.2.7 192.0.2.1 1 65536\r\n",
        "PROXY TCP4 192.0.2.7 192.0.2.1 1 2 3\r\n",
        &format!("PROXY UNKNOWN {}\r\n", "f".repeat(92)),
    ] {
        check(line, Malformed);
    }
    for (command, family, length) in [
        (0x11, 0x11, 12),
        (0x22, 0x11, 12),
        (0x21, 0x41, 12),
        (0x21, 0x11, 11),
        (0x21, 0x21, 35),
    ] {
        check(version_2(command, family, &vec![0; length]), Malformed);
    }
}

#[test]
fn only_the_named_prefixes_are_trusted() {
    let prefixes = [
        (ip("192.0.2.64"), 26),
        (ip("192.0.2.1"), 32),
        (ip("2001:db8:1::"), 48),
    ];
    let is_trusted = |peer| is_trusted_proxy(ip(peer), &prefixes);
    assert_eq!(
        ["192.0.2.1", "192.0.2.64", "192.0.2.127", "2001:db8:1:ff::1"].map(is_trusted),
        [true; 4]
    );
    assert_eq!(
        ["192.0.2.0", "192.0.2.63", "192.0.2.128", "2001:db8::1"].map(is_trusted),
        [false; 4]
    );
    assert!(is_trusted_proxy(ip("192.0.2.9"), &[(ip("0.0.0.0"), 0)]));
    assert!(!is_trusted_proxy(ip("2001:db8::1"), &[(ip("0.0.0.0"), 0)]));
}
