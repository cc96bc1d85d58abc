//! The PROXY protocol, versions 1 and 2, by which a balancer names the client of a connection.
//!
//! The header comes before anything else on the stream, TLS included. Section numbers are those of
//! HAProxy's `proxy-protocol.txt`.

use core::net::IpAddr;
use eyot_net::Chunk;

const V1_START: &[u8] = b"PROXY ";
/// With its CRLF.
const MAX_V1_LINE: usize = 107;
const V2_SIGNATURE: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";
/// The signature, the version and command, the family and protocol, and the length of the rest.
const V2_FIXED: usize = 16;

/// Whether `peer` is in one of `prefixes`, and so must send a header. Nobody else may.
pub fn is_trusted_proxy(peer: IpAddr, prefixes: &[(IpAddr, u8)]) -> bool {
    prefixes.iter().any(|&(network, length)| {
        let common_bits: u32 = match (peer, network) {
            (IpAddr::V4(a), IpAddr::V4(b)) => (a.to_bits() ^ b.to_bits()).leading_zeros(),
            (IpAddr::V6(a), IpAddr::V6(b)) => (a.to_bits() ^ b.to_bits()).leading_zeros(),
            _ => return false,
        };
        common_bits >= length.into()
    })
}

/// What the header turned out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProxyHeader {
    /// The connection is relayed for this client.
    Client(IpAddr),
    /// It is the balancer's own, such as a health check, or its client has no IP address.
    Local,
    /// The connection must be dropped.
    Malformed,
}

/// Reads one header, in however many pieces it comes.
pub struct ProxyReader {
    /// The start of the header. What does not fit is version 2's options, which are skipped.
    bytes: [u8; MAX_V1_LINE],
    length: usize,
}

impl Default for ProxyReader {
    fn default() -> Self {
        Self {
            bytes: [0; _],
            length: 0,
        }
    }
}

impl ProxyReader {
    /// Takes what belongs to the header from the front of `input`; `None` until it has all come.
    pub fn read(&mut self, input: &mut Chunk) -> Option<ProxyHeader> {
        let mut used: usize = 0;
        let header: Option<ProxyHeader> = input.iter().find_map(|&byte| {
            used += 1;
            self.push(byte)
        });
        input.advance(used);
        header
    }

    fn push(&mut self, byte: u8) -> Option<ProxyHeader> {
        if let Some(slot) = self.bytes.get_mut(self.length) {
            *slot = byte;
        }
        self.length += 1;
        let held: &[u8] = &self.bytes[..self.length.min(MAX_V1_LINE)];
        let may_start = |start: &[u8]| held.iter().zip(start).all(|(a, b)| a == b);
        let parsed: Option<ProxyHeader> = if may_start(V2_SIGNATURE) {
            let (fixed, addresses): (&[u8; V2_FIXED], &[u8]) = held.split_first_chunk()?;
            let [.., command, family, high, low] = *fixed;
            if self.length < V2_FIXED + usize::from(u16::from_be_bytes([high, low])) {
                return None;
            }
            parse_v2(command, family, addresses)
        } else if may_start(V1_START) {
            if byte != b'\n' && self.length < MAX_V1_LINE {
                return None;
            }
            parse_v1(held)
        } else {
            None
        };
        Some(parsed.unwrap_or(ProxyHeader::Malformed))
    }
}

/// §2.1: `PROXY TCP4 192.0.2.7 192.0.2.1 56324 443`.
fn parse_v1(line: &[u8]) -> Option<ProxyHeader> {
    let text: &str = str::from_utf8(line.strip_prefix(V1_START)?.strip_suffix(b"\r\n")?).ok()?;
    let mut words = text.split(' ');
    let is_ipv6: bool = match words.next()? {
        "TCP4" => false,
        "TCP6" => true,
        "UNKNOWN" => return Some(ProxyHeader::Local),
        _ => return None,
    };
    let mut address = || -> Option<IpAddr> {
        (words.next()?.parse().ok()).filter(|address: &IpAddr| address.is_ipv6() == is_ipv6)
    };
    let (source, _destination): (IpAddr, IpAddr) = (address()?, address()?);
    let mut port = || -> Option<u16> { words.next()?.parse().ok() };
    let _ports: (u16, u16) = (port()?, port()?);
    (words.next().is_none()).then_some(ProxyHeader::Client(source.to_canonical()))
}

/// §2.2. The addresses are the source and the destination, and then their ports.
fn parse_v2(command: u8, family: u8, addresses: &[u8]) -> Option<ProxyHeader> {
    const LOCAL: u8 = 0x20;
    const PROXY: u8 = 0x21;
    const TCP_OVER_IPV4: u8 = 0x11;
    const TCP_OVER_IPV6: u8 = 0x21;
    let source: IpAddr = match (command, family) {
        (PROXY, TCP_OVER_IPV4) => (*addresses.get(..12)?.first_chunk::<4>()?).into(),
        (PROXY, TCP_OVER_IPV6) => (*addresses.get(..36)?.first_chunk::<16>()?).into(),
        // No protocol, UDP, or a Unix socket.
        (PROXY, _) if family >> 4 <= 3 && family & 15 <= 2 => return Some(ProxyHeader::Local),
        (LOCAL, _) => return Some(ProxyHeader::Local),
        _ => return None,
    };
    Some(ProxyHeader::Client(source.to_canonical()))
}
