//! Reads big-endian fields out of headers of a fixed size.

use core::net::{Ipv4Addr, Ipv6Addr};

/// Offsets are constants of the protocol, never numbers from the wire.
pub(crate) trait Fields {
    fn array_at<const LENGTH: usize>(&self, offset: usize) -> [u8; LENGTH];

    #[inline(always)]
    fn u16_at(&self, offset: usize) -> u16 {
        u16::from_be_bytes(self.array_at(offset))
    }

    #[inline(always)]
    fn u32_at(&self, offset: usize) -> u32 {
        u32::from_be_bytes(self.array_at(offset))
    }

    #[inline(always)]
    fn ipv4_at(&self, offset: usize) -> Ipv4Addr {
        Ipv4Addr::from_octets(self.array_at(offset))
    }

    #[inline(always)]
    fn ipv6_at(&self, offset: usize) -> Ipv6Addr {
        Ipv6Addr::from_octets(self.array_at(offset))
    }
}

impl<const SIZE: usize> Fields for [u8; SIZE] {
    #[inline(always)]
    fn array_at<const LENGTH: usize>(&self, offset: usize) -> [u8; LENGTH] {
        let mut field: [u8; LENGTH] = [0; LENGTH];
        field.copy_from_slice(&self[offset..offset + LENGTH]);
        field
    }
}

/// Writes `field` into `header` at `offset`.
#[inline(always)]
pub(crate) fn put<const LENGTH: usize>(header: &mut [u8], offset: usize, field: [u8; LENGTH]) {
    header[offset..offset + LENGTH].copy_from_slice(&field);
}
