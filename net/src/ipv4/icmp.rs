//! ICMP (RFC 792, RFC 1122 §3.2.2).

use super::header;
use crate::IcmpError;
use crate::checksum::Sum;
use crate::field::Fields;
use crate::ip::{Datagram, Icmp, Interface, Problem};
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
pub(crate) const LONGEST_QUOTE: usize = 576 - header::LENGTH - 8;

impl Interface {
    /// Answers an echo request, or returns an error for the transport that it concerns.
    pub fn on_icmp<'a>(&mut self, datagram: &Datagram<'a>) -> Result<Option<Icmp<'a>>, Reason> {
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
            (ECHO_REQUEST, _) => return self.answer_echo(datagram, ECHO_REPLY).map(|()| None),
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
        self.accept_error(error, body).map(Some)
    }
}

pub(crate) fn error_header(problem: Problem) -> [u8; 8] {
    let (kind, code, pointer): (u8, u8, u8) = match problem {
        Problem::ClosedPort => (UNREACHABLE, PORT_UNREACHABLE, 0),
        Problem::UnknownProtocol => (UNREACHABLE, PROTOCOL_UNREACHABLE, 0),
        Problem::ReassemblyTimeout => (TIME_EXCEEDED, 1, 0),
        Problem::Parameter { code, pointer } => (PARAMETER_PROBLEM, code, pointer as u8),
    };
    [kind, code, 0, 0, pointer, 0, 0, 0]
}
