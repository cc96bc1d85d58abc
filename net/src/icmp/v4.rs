//! The messages of ICMP (RFC 792, RFC 1122 §3.2.2).

use super::message::IcmpMessage;
use crate::IcmpError;
use crate::checksum::Sum;
use crate::datagram::{ErrorCause, IpDatagram};
use crate::field::Fields;
use crate::ipv4::header;
use crate::statistics::Reason;

const ECHO_REPLY: u8 = 0;
const UNREACHABLE: u8 = 3;
const SOURCE_QUENCH: u8 = 4;
const ECHO_REQUEST: u8 = 8;
const TIME_EXCEEDED: u8 = 11;
const PARAMETER_PROBLEM: u8 = 12;

const PROTOCOL_UNREACHABLE: u8 = 2;
const PORT_UNREACHABLE: u8 = 3;
const FRAGMENTATION_NEEDED: u8 = 4;

/// An error fits the 576 bytes that every host accepts.
pub(super) const MAX_QUOTE: usize = 576 - header::LENGTH - 8;

pub(crate) fn parse<'a>(datagram: &IpDatagram<'a>) -> Result<IcmpMessage<'a>, Reason> {
    let (header, body) = datagram
        .payload
        .split_first_chunk::<8>()
        .ok_or(Reason::IcmpMalformed)?;
    if !Sum::default().bytes(datagram.payload).is_valid() {
        return Err(Reason::IcmpChecksum);
    }
    // Answering a broadcast would make us an amplifier.
    if !datagram.unicast {
        return Err(Reason::IcmpIgnored);
    }
    let error: IcmpError = match (header[0], header[1]) {
        (ECHO_REQUEST, _) => {
            return Ok(IcmpMessage::EchoRequest {
                reply_type: ECHO_REPLY,
            });
        }
        (UNREACHABLE, PROTOCOL_UNREACHABLE | PORT_UNREACHABLE) => IcmpError::Refused,
        (UNREACHABLE, FRAGMENTATION_NEEDED) => IcmpError::TooBig {
            mtu: header.u16_at(6).into(),
        },
        (UNREACHABLE, _) => IcmpError::Unreachable,
        (TIME_EXCEEDED, _) => IcmpError::TimeExceeded,
        (PARAMETER_PROBLEM, _) => IcmpError::ParameterProblem,
        // RFC 6633, and MUST-55 of RFC 9293.
        (SOURCE_QUENCH, _) => return Err(Reason::IcmpSourceQuench),
        _ => return Err(Reason::IcmpIgnored),
    };
    Ok(IcmpMessage::Error(error, body))
}

pub(super) fn error_header(cause: ErrorCause) -> [u8; 8] {
    let (kind, code, pointer): (u8, u8, u8) = match cause {
        ErrorCause::ClosedPort => (UNREACHABLE, PORT_UNREACHABLE, 0),
        ErrorCause::UnknownProtocol => (UNREACHABLE, PROTOCOL_UNREACHABLE, 0),
        ErrorCause::ReassemblyTimeout => (TIME_EXCEEDED, 1, 0),
        ErrorCause::Parameter { code, pointer } => (PARAMETER_PROBLEM, code, pointer as u8),
    };
    [kind, code, 0, 0, pointer, 0, 0, 0]
}
