//! ICMPv6 (RFC 4443).

use super::{MIN_MTU, advertisements, discovery, header, listeners};
use crate::IcmpError;
use crate::field::Fields;
use crate::ip::{Datagram, Icmp, Interface, Problem};
use crate::statistics::Reason;
use core::net::Ipv6Addr;

const UNREACHABLE: u8 = 1;
const TOO_BIG: u8 = 2;
const TIME_EXCEEDED: u8 = 3;
const PARAMETER_PROBLEM: u8 = 4;
const ECHO_REQUEST: u8 = 128;
const ECHO_REPLY: u8 = 129;

const PORT_UNREACHABLE: u8 = 4;

/// An error fits the least MTU.
pub(crate) const LONGEST_QUOTE: usize = MIN_MTU as usize - header::LENGTH - 8;

impl Interface {
    /// Acts on a message, or returns an error for the transport that it concerns.
    pub fn on_icmpv6<'a>(
        &mut self,
        datagram: &Datagram<'a>,
        fragmented: bool,
    ) -> Result<Option<Icmp<'a>>, Reason> {
        let (header, body) = datagram
            .payload
            .split_first_chunk::<8>()
            .ok_or(Reason::IcmpMalformed)?;
        if !datagram.has_valid_checksum() {
            return Err(Reason::IcmpChecksum);
        }
        let error: IcmpError = match (header[0], header[1]) {
            (128.., _) => {
                return self
                    .on_information(datagram, header[0], fragmented)
                    .map(|()| None);
            }
            _ if !datagram.unicast => return Err(Reason::IcmpIgnored),
            (UNREACHABLE, PORT_UNREACHABLE) => IcmpError::Refused,
            (TOO_BIG, _) => IcmpError::TooBig {
                mtu: header.u32_at(4),
            },
            (TIME_EXCEEDED, _) => IcmpError::TimeExceeded,
            (PARAMETER_PROBLEM, _) => IcmpError::ParameterProblem,
            // Errors of unknown types go up too (§2.4 a).
            _ => IcmpError::Unreachable,
        };
        self.accept_error(error, body).map(Some)
    }

    fn on_information(
        &mut self,
        datagram: &Datagram<'_>,
        kind: u8,
        fragmented: bool,
    ) -> Result<(), Reason> {
        let message = || discovery::Message::check(datagram, fragmented);
        match kind {
            discovery::SOLICITATION => self.on_neighbour_solicitation(&message()?),
            discovery::ADVERTISEMENT => self.on_neighbour_advertisement(&message()?),
            advertisements::ADVERTISEMENT => self.on_router_advertisement(&message()?),
            listeners::QUERY => self.on_listener_query(datagram),
            ECHO_REQUEST => self.answer_echo(datagram, ECHO_REPLY),
            _ => Err(Reason::IcmpIgnored),
        }
    }
}

/// Whether a message from a `source` that is no peer's belongs to duplicate address detection:
/// a probe comes from no address, and its answer from the one in dispute.
pub(crate) fn is_detection(source: Ipv6Addr, message: &[u8]) -> bool {
    match message.first() {
        Some(&discovery::SOLICITATION) => source.is_unspecified(),
        Some(&discovery::ADVERTISEMENT) => message.get(8..24) == Some(&source.octets()),
        _ => false,
    }
}

pub(crate) fn error_header(problem: Problem) -> [u8; 8] {
    let (kind, code, pointer): (u8, u8, usize) = match problem {
        Problem::ClosedPort => (UNREACHABLE, PORT_UNREACHABLE, 0),
        Problem::UnknownProtocol => (PARAMETER_PROBLEM, 1, header::NEXT_HEADER_OFFSET),
        Problem::ReassemblyTimeout => (TIME_EXCEEDED, 1, 0),
        Problem::Parameter { code, pointer } => (PARAMETER_PROBLEM, code, pointer),
    };
    let [a, b, c, d] = (pointer as u32).to_be_bytes();
    [kind, code, 0, 0, a, b, c, d]
}
