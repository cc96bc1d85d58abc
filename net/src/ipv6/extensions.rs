//! IPv6 extension headers (RFC 8200 §4).

use super::header::{self, Header, NEXT_HEADER_OFFSET};
use crate::datagram::{
    ErrorCause, Fragment, FragmentInfo, HeaderFields, ICMPV6, QuotedPacket, Reassembled, TCP, UDP,
};
use crate::field::{Fields, put};
use crate::statistics::Reason;
use crate::transport::Ecn;
use alloc::vec::Vec;

const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const FRAGMENT: u8 = 44;
const NO_NEXT_HEADER: u8 = 59;
const DESTINATION_OPTIONS: u8 = 60;

/// Extension headers come in multiples of this, and a fragment header is one.
const UNIT: usize = 8;
/// Twice what a sender has use for (RFC 8504 §5.3 allows a limit).
const MAX_HEADERS: usize = 10;
const MARKED: u8 = Ecn::CongestionExperienced as u8;

/// Codes of the parameter problem message.
const BAD_FIELD: u8 = 0;
const UNKNOWN_HEADER: u8 = 1;
const UNKNOWN_OPTION: u8 = 2;

/// What follows the extension headers.
pub(crate) enum Content<'a> {
    Transport {
        protocol: u8,
        payload: &'a [u8],
        /// There was a fragment header, although the datagram was whole (RFC 6946).
        atomic_fragment: bool,
    },
    Fragment(Fragment<'a>),
}

/// Why a packet is dropped, and what its sender is to be told.
pub(crate) struct Rejection {
    pub reason: Reason,
    pub cause: Option<ErrorCause>,
}

impl From<Reason> for Rejection {
    fn from(reason: Reason) -> Self {
        Self {
            reason,
            cause: None,
        }
    }
}

fn reject(reason: Reason, code: u8, pointer: usize, answer: bool) -> Rejection {
    Rejection {
        reason,
        cause: answer.then_some(ErrorCause::Parameter { code, pointer }),
    }
}

/// Acts on each extension header in turn.
pub(crate) fn walk<'a>(header: &Header<'a>, unicast: bool) -> Result<Content<'a>, Rejection> {
    let packet: &[u8] = header.packet;
    let (mut kind_offset, mut offset): (usize, usize) = (NEXT_HEADER_OFFSET, header::LENGTH);
    let mut atomic_fragment = false;
    for _ in 0..=MAX_HEADERS {
        let (kind, rest): (u8, &[u8]) = (packet[kind_offset], &packet[offset..]);
        match kind {
            TCP | UDP | ICMPV6 => {
                return Ok(Content::Transport {
                    protocol: kind,
                    payload: rest,
                    atomic_fragment,
                });
            }
            NO_NEXT_HEADER => return Err(Reason::UnknownProtocol.into()),
            HOP_BY_HOP if offset == header::LENGTH => {}
            ROUTING | FRAGMENT | DESTINATION_OPTIONS => {}
            _ => {
                return Err(reject(
                    Reason::UnknownProtocol,
                    UNKNOWN_HEADER,
                    kind_offset,
                    unicast,
                ));
            }
        }
        let (start, length) = measure(kind, rest).ok_or(Reason::IpMalformed)?;
        match kind {
            // We forward nothing, so every routing type is unknown (RFC 8200 §4.4, RFC 5095).
            ROUTING if start[3] != 0 => {
                return Err(reject(Reason::SourceRouted, BAD_FIELD, offset + 2, unicast));
            }
            ROUTING => {}
            FRAGMENT if fragment_info(start, 0).is_whole() => atomic_fragment = true,
            FRAGMENT => return fragment(header, start, offset, unicast).map(Content::Fragment),
            _ => check_options(&packet[..offset + length], offset + 2, unicast)?,
        }
        (kind_offset, offset) = (offset, offset + length);
    }
    Err(Reason::IpMalformed.into())
}

/// The start and the length of the extension header at the front of `bytes`, if it is all there.
fn measure(kind: u8, bytes: &[u8]) -> Option<(&[u8; UNIT], usize)> {
    let start: &[u8; UNIT] = bytes.first_chunk()?;
    let length: usize = if kind == FRAGMENT {
        UNIT
    } else {
        (usize::from(start[1]) + 1) * UNIT
    };
    (length <= bytes.len()).then_some((start, length))
}

/// No option needs action from us, so each is treated as its top two bits ask (§4.2).
fn check_options(packet: &[u8], mut offset: usize, unicast: bool) -> Result<(), Rejection> {
    loop {
        offset += match packet.get(offset..) {
            Some([]) => return Ok(()),
            Some([0, ..]) => 1,
            Some([0..0x40, length, ..]) => 2 + usize::from(*length),
            Some([kind, _, ..]) => {
                let answer = kind >> 6 == 0b10 || (kind >> 6 == 0b11 && unicast);
                return Err(reject(Reason::BadOption, UNKNOWN_OPTION, offset, answer));
            }
            _ => return Err(Reason::BadOption.into()),
        };
    }
}

fn fragment_info(extension: &[u8; UNIT], length: usize) -> FragmentInfo {
    FragmentInfo {
        identification: extension.u32_at(4),
        offset: usize::from(extension.u16_at(2) & !7),
        length,
        more: extension[3] & 1 == 1,
    }
}

/// §4.5: reads the fragment header at `offset`.
fn fragment<'a>(
    header: &Header<'a>,
    extension: &[u8; UNIT],
    offset: usize,
    unicast: bool,
) -> Result<Fragment<'a>, Rejection> {
    let info: FragmentInfo = fragment_info(extension, header.packet.len() - offset - UNIT);
    if info.more && !info.length.is_multiple_of(UNIT) {
        return Err(reject(Reason::FragmentInvalid, BAD_FIELD, 4, unicast));
    }
    if info.offset + info.length > usize::from(u16::MAX) {
        return Err(reject(
            Reason::FragmentInvalid,
            BAD_FIELD,
            offset + 2,
            unicast,
        ));
    }
    Ok(Fragment {
        source: header.source().into(),
        destination: header.destination().into(),
        protocol: 0,
        info,
        marked: header.traffic_class() & MARKED == MARKED,
        packet: header.packet,
    })
}

/// Makes a packet of the fragments, without the extension headers that were already acted on.
pub(crate) fn rebuild(reassembled: Reassembled) -> Vec<u8> {
    let mut packet: Vec<u8> = reassembled.bytes;
    let length: usize = packet.len() - reassembled.header_length;
    packet[NEXT_HEADER_OFFSET] = packet[reassembled.header_length - UNIT];
    packet.copy_within(reassembled.header_length.., header::LENGTH);
    packet.truncate(header::LENGTH + length);
    put(&mut packet, 4, (length as u16).to_be_bytes());
    if reassembled.marked {
        packet[1] |= MARKED << 4;
    }
    packet
}

pub(crate) fn quote(packet: &[u8]) -> Option<QuotedPacket<'_>> {
    let (fixed, mut rest) = packet.split_first_chunk::<{ header::LENGTH }>()?;
    let mut protocol: u8 = fixed[NEXT_HEADER_OFFSET];
    while matches!(
        protocol,
        HOP_BY_HOP | ROUTING | FRAGMENT | DESTINATION_OPTIONS
    ) {
        let Some((start, length)) = measure(protocol, rest) else {
            break;
        };
        let is_later_fragment = protocol == FRAGMENT && fragment_info(start, 0).offset != 0;
        (protocol, rest) = (
            start[0],
            if is_later_fragment {
                &[]
            } else {
                &rest[length..]
            },
        );
    }
    Some(QuotedPacket {
        source: fixed.ipv6_at(8).into(),
        destination: fixed.ipv6_at(24).into(),
        protocol,
        transport: rest,
    })
}

/// The length of the extension headers that [`write`] adds.
pub(crate) fn length(fields: &HeaderFields<'_>, fragmented: bool) -> usize {
    UNIT * (usize::from(fields.router_alert) + usize::from(fragmented))
}

/// Writes the fixed header, and the extension headers that the packet needs.
pub(crate) fn write(packet: &mut [u8], fields: &HeaderFields<'_>, info: FragmentInfo) {
    let extensions: usize = length(fields, !info.is_whole());
    let mut next: u8 = fields.protocol;
    if !info.is_whole() {
        let extension: &mut [u8] = &mut packet[header::LENGTH + extensions - UNIT..];
        put(extension, 0, [next, 0]);
        put(
            extension,
            2,
            (info.offset as u16 | u16::from(info.more)).to_be_bytes(),
        );
        put(extension, 4, info.identification.to_be_bytes());
        next = FRAGMENT;
    }
    if fields.router_alert {
        // The alert for MLD (RFC 2711), and two bytes of padding.
        put(packet, header::LENGTH, [next, 0, 5, 2, 0, 0, 1, 0]);
        next = HOP_BY_HOP;
    }
    header::write(packet, fields, next, extensions + info.length);
}
