//! Socket addresses, as C has them and as a socket's family sees them.

use crate::errno::{Result, require};
use alloc::vec::Vec;
use core::ffi::c_int;
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Family {
    V4,
    V6,
    /// Only `socketpair` makes these, and they have no address.
    Unix,
}

impl Family {
    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() {
            Self::V4
        } else {
            Self::V6
        }
    }

    pub fn number(self) -> c_int {
        match self {
            Self::V4 => libc::AF_INET,
            Self::V6 => libc::AF_INET6,
            Self::Unix => libc::AF_UNIX,
        }
    }

    pub fn unspecified(self) -> SocketAddr {
        match self {
            Self::V6 => (Ipv6Addr::UNSPECIFIED, 0).into(),
            _ => (Ipv4Addr::UNSPECIFIED, 0).into(),
        }
    }

    pub fn loopback(self) -> IpAddr {
        match self {
            Self::V6 => Ipv6Addr::LOCALHOST.into(),
            _ => Ipv4Addr::LOCALHOST.into(),
        }
    }

    /// Reads a `sockaddr` of this family. An IPv4-mapped address becomes an IPv4 one.
    pub fn decode(self, bytes: &[u8]) -> Result<SocketAddr> {
        let (&[low, high, port @ ..], rest) = bytes.split_first_chunk::<4>().ok_or(libc::EINVAL)?;
        require(
            c_int::from(u16::from_ne_bytes([low, high])) == self.number(),
            libc::EAFNOSUPPORT,
        )?;
        let address: Option<IpAddr> = match self {
            Self::V4 => rest.first_chunk::<4>().map(|octets| IpAddr::from(*octets)),
            Self::V6 => rest
                .get(4..)
                .and_then(<[u8]>::first_chunk::<16>)
                .map(|octets| IpAddr::from(*octets)),
            Self::Unix => None,
        };
        Ok(SocketAddr::new(
            address.ok_or(libc::EINVAL)?.to_canonical(),
            u16::from_be_bytes(port),
        ))
    }

    /// Writes a `sockaddr` of this family. An IPv6 socket sees an IPv4 address as a mapped one.
    pub fn encode(self, address: SocketAddr) -> Vec<u8> {
        let family: [u8; 2] = (self.number() as u16).to_ne_bytes();
        let port: [u8; 2] = address.port().to_be_bytes();
        let long = |ip: Ipv6Addr| [&family[..], &port, &[0; 4], &ip.octets(), &[0; 4]].concat();
        match (self, address.ip()) {
            (Self::Unix, _) => family.into(),
            (Self::V4, IpAddr::V4(ip)) => [&family[..], &port, &ip.octets(), &[0; 8]].concat(),
            (Self::V6, IpAddr::V4(ip)) => long(ip.to_ipv6_mapped()),
            (_, IpAddr::V6(ip)) => long(ip),
        }
    }
}
