//! The messages of ICMPv6 (RFC 4443).

use super::message::IcmpMessage;
use crate::IcmpError;
use crate::datagram::{ErrorCause, IpDatagram};
use crate::field::Fields;
use crate::ipv6::{MIN_MTU, header};
use crate::statistics::Reason;

const UNREACHABLE: u8 = 1;
const TOO_BIG: u8 = 2;
const TIME_EXCEEDED: u8 = 3;
const PARAMETER_PROBLEM: u8 = 4;
const ECHO_REQUEST: u8 = 128;
const ECHO_REPLY: u8 = 129;

const PORT_UNREACHABLE: u8 = 4;

/// An error fits the minimum MTU.
pub(super) const MAX_QUOTE: usize = MIN_MTU as usize - header::LENGTH - 8;

pub(crate) fn parse<'a>(datagram: &IpDatagram<'a>) -> Result<IcmpMessage<'a>, Reason> {
    let (header, body) = datagram
        .payload
        .split_first_chunk::<8>()
        .ok_or(Reason::IcmpMalformed)?;
    if !datagram.has_valid_checksum() {
        return Err(Reason::IcmpChecksum);
    }
    let error: IcmpError = match (header[0], header[1]) {
        (ECHO_REQUEST, _) => {
            return Ok(IcmpMessage::EchoRequest {
                reply_type: ECHO_REPLY,
            });
        }
        (kind @ 128.., _) => return Ok(IcmpMessage::Informational(kind)),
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
    Ok(IcmpMessage::Error(error, body))
}

pub(super) fn error_header(cause: ErrorCause) -> [u8; 8] {
    let (kind, code, pointer): (u8, u8, usize) = match cause {
        ErrorCause::ClosedPort => (UNREACHABLE, PORT_UNREACHABLE, 0),
        ErrorCause::UnknownProtocol => (PARAMETER_PROBLEM, 1, header::NEXT_HEADER_OFFSET),
        ErrorCause::ReassemblyTimeout => (TIME_EXCEEDED, 1, 0),
        ErrorCause::Parameter { code, pointer } => (PARAMETER_PROBLEM, code, pointer),
    };
    let [a, b, c, d] = (pointer as u32).to_be_bytes();
    [kind, code, 0, 0, a, b, c, d]
}
