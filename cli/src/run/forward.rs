//! Host ports that lead to the guest.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

use anyhow::{Context, Error, Result};

/// One `-p [ADDR:]HOST[:GUEST]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Forward {
    pub host: SocketAddr,
    /// Whether it listens on `::1` too, so that `localhost` works for clients that prefer IPv6.
    pub adds_ipv6_loopback: bool,
    /// None for the app's port, whichever that turns out to be.
    pub guest: Option<u16>,
}

impl FromStr for Forward {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text).with_context(|| {
            format!(
                "-p cannot be `{text}`; it takes [ADDR:]HOST[:GUEST], \
                 such as 8081, 0.0.0.0:8081:80 or [::1]:8081"
            )
        })
    }
}

impl Forward {
    /// From a port of `localhost` to the app.
    pub fn to_app(host_port: u16) -> Self {
        Self {
            host: (Ipv4Addr::LOCALHOST, host_port).into(),
            adds_ipv6_loopback: true,
            guest: None,
        }
    }

    fn parse(text: &str) -> Option<Self> {
        let (address, ports): (Option<IpAddr>, &str) = split_address(text)?;
        let (host, guest): (&str, Option<u16>) = match ports.split_once(':') {
            Some((host, guest)) => (host, Some(guest.parse().ok().filter(|&port| port != 0)?)),
            None => (ports, None),
        };
        Some(Self {
            host: SocketAddr::new(
                address.unwrap_or(Ipv4Addr::LOCALHOST.into()),
                host.parse().ok()?,
            ),
            adds_ipv6_loopback: address.is_none_or(|address| address == Ipv4Addr::UNSPECIFIED),
            guest,
        })
    }

    /// Whether its own address covers this port of `::1`.
    pub fn names_ipv6_loopback(&self, port: u16) -> bool {
        port != 0 && self.local_address() == (Ipv6Addr::LOCALHOST, port).into()
    }

    /// Where a client on this machine connects.
    pub fn local_address(&self) -> SocketAddr {
        let address: IpAddr = match self.host.ip() {
            IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
            address => address,
        };
        SocketAddr::new(address, self.host.port())
    }
}

/// Splits off `ADDR:`. The address is None if it is left out, or is `localhost`.
fn split_address(text: &str) -> Option<(Option<IpAddr>, &str)> {
    if let Some(rest) = text.strip_prefix('[') {
        let (address, ports) = rest.split_once("]:")?;
        return Some((
            Some(address.parse::<Ipv6Addr>().ok()?.to_canonical()),
            ports,
        ));
    }
    Some(match text.split_once(':') {
        Some(("localhost", ports)) => (None, ports),
        Some((address, ports)) if address.contains('.') => (Some(address.parse().ok()?), ports),
        _ => (None, text),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_is_read() {
        for (text, host, guest) in [
            ("8081", "127.0.0.1:8081", None),
            ("0", "127.0.0.1:0", None),
            ("9000:9100", "127.0.0.1:9000", Some(9100)),
            ("0.0.0.0:80", "0.0.0.0:80", None),
            ("localhost:1:2", "127.0.0.1:1", Some(2)),
            ("192.0.2.1:8080:80", "192.0.2.1:8080", Some(80)),
            ("[::1]:8080:80", "[::1]:8080", Some(80)),
            ("[::]:0", "[::]:0", None),
            ("[::ffff:192.0.2.1]:80", "192.0.2.1:80", None),
        ] {
            let forward: Forward = text.parse().unwrap();
            assert_eq!(
                (forward.host, forward.guest),
                (host.parse().unwrap(), guest)
            );
        }
    }

    #[test]
    fn nonsense_is_refused() {
        for text in [
            "",
            "http",
            "65536",
            "80:0",
            "80:",
            ":80",
            "1:2:3",
            "1.2.3:80",
            "::1:80",
            "[::1]",
            "[::1:80",
            "[127.0.0.1]:80",
            "127.0.0.1",
        ] {
            assert!(text.parse::<Forward>().is_err(), "{text}");
        }
    }
}
