//! The two sockets that name a connection.

use core::net::{IpAddr, SocketAddr};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Tuple {
    pub local_port: u16,
    pub remote_port: u16,
    pub local: IpAddr,
    pub remote: IpAddr,
}

impl Tuple {
    pub fn local_socket(&self) -> SocketAddr {
        SocketAddr::new(self.local, self.local_port)
    }

    pub fn remote_socket(&self) -> SocketAddr {
        SocketAddr::new(self.remote, self.remote_port)
    }

    /// The whole tuple, as input for a keyed function.
    pub fn words(&self) -> [u64; 5] {
        let [local_high, local_low] = address_words(self.local);
        let [remote_high, remote_low] = address_words(self.remote);
        [local_high, local_low, remote_high, remote_low, self.ports()]
    }

    /// Both ports in the low half of a word.
    pub fn ports(&self) -> u64 {
        u64::from(self.local_port) << 16 | u64::from(self.remote_port)
    }
}

pub(super) fn address_words(address: IpAddr) -> [u64; 2] {
    let bits: u128 = match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().to_bits(),
        IpAddr::V6(address) => address.to_bits(),
    };
    [(bits >> 64) as u64, bits as u64]
}
