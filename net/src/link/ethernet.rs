//! Ethernet II framing (RFC 894, RFC 2464).

use crate::field::{Fields, put};
use crate::statistics::Reason;
use core::net::Ipv6Addr;

pub(crate) const HEADER_LENGTH: usize = 14;
pub(crate) const IPV4: u16 = 0x0800;
pub(crate) const ARP: u16 = 0x0806;
pub(crate) const IPV6: u16 = 0x86dd;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Mac(pub [u8; 6]);

impl Mac {
    pub const BROADCAST: Self = Self([0xff; 6]);

    /// RFC 2464 §7.
    pub fn of_group(group: Ipv6Addr) -> Self {
        let [.., a, b, c, d] = group.octets();
        Self([0x33, 0x33, a, b, c, d])
    }

    /// Whether this is a multicast or the broadcast address.
    pub fn is_group(self) -> bool {
        self.0[0] & 1 == 1
    }
}

/// A received frame that is meant for us.
pub(crate) struct Header<'a> {
    pub source: Mac,
    pub to_group: bool,
    pub ether_type: u16,
    pub payload: &'a [u8],
}

impl<'a> Header<'a> {
    /// Virtual devices start promiscuous, so the filtering is ours to do.
    #[inline(always)]
    pub fn parse(frame: &'a [u8], ours: Mac) -> Result<Self, Reason> {
        let (header, payload) = frame
            .split_first_chunk::<HEADER_LENGTH>()
            .ok_or(Reason::EthernetMalformed)?;
        let destination = Mac(header.array_at(0));
        let source = Mac(header.array_at(6));
        let to_group = destination != ours;
        if to_group && destination != Mac::BROADCAST && destination.0[..2] != [0x33, 0x33] {
            return Err(Reason::OtherMac);
        }
        if source.is_group() || source == ours {
            return Err(Reason::ImpossibleMac);
        }
        Ok(Self {
            source,
            to_group,
            ether_type: header.u16_at(12),
            payload,
        })
    }
}

/// Writes all of the header but the destination, which may not be known yet.
#[inline(always)]
pub(crate) fn write_header(frame: &mut [u8], source: Mac, ether_type: u16) {
    put(frame, 6, source.0);
    put(frame, 12, ether_type.to_be_bytes());
}

#[inline(always)]
pub(crate) fn write_destination(frame: &mut [u8], destination: Mac) {
    put(frame, 0, destination.0);
}
