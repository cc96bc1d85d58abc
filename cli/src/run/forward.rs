//! Host ports that lead to the guest.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddrV4, TcpListener, UdpSocket};
use std::str::FromStr;

use anyhow::{Context, Error, Result, anyhow, bail};

/// One `-p [ADDR:]HOST[:GUEST]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Forward {
    pub host: SocketAddrV4,
    /// None for the app's port, whichever that turns out to be.
    pub guest: Option<u16>,
}

impl FromStr for Forward {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parse = || -> Option<Self> {
            let (address, ports): (Ipv4Addr, &str) = match text.split_once(':') {
                Some(("localhost", ports)) => (Ipv4Addr::LOCALHOST, ports),
                Some((address, ports)) if address.contains('.') => (address.parse().ok()?, ports),
                _ => (Ipv4Addr::LOCALHOST, text),
            };
            let (host, guest): (&str, Option<u16>) = match ports.split_once(':') {
                Some((host, guest)) => (host, Some(guest.parse().ok().filter(|&port| port != 0)?)),
                None => (ports, None),
            };
            Some(Self {
                host: SocketAddrV4::new(address, host.parse().ok()?),
                guest,
            })
        };
        parse().with_context(|| {
            format!("-p cannot be `{text}`; it takes [IPV4:]HOST[:GUEST], such as 8081 or 0.0.0.0:8081:80")
        })
    }
}

impl Forward {
    pub fn to_app(host_port: u16) -> Self {
        Self {
            host: SocketAddrV4::new(Ipv4Addr::LOCALHOST, host_port),
            guest: None,
        }
    }

    /// Where a client on this machine connects.
    pub fn local_address(&self) -> SocketAddrV4 {
        match self.host.ip().is_unspecified() {
            true => SocketAddrV4::new(Ipv4Addr::LOCALHOST, self.host.port()),
            false => self.host,
        }
    }
}

/// Host ports that are kept from others until QEMU is about to take them.
#[derive(Debug, Default)]
pub struct Reservation(Vec<(TcpListener, Option<UdpSocket>)>);

impl Reservation {
    /// Checks that each host port is free, and replaces each 0 by one that is.
    pub fn new(forwards: &mut [Forward], udp: bool) -> Result<Self> {
        let mut reservation = Self::default();
        for index in 0..forwards.len() {
            let host: SocketAddrV4 = forwards[index].host;
            if forwards[..index].iter().any(|earlier| earlier.host == host) {
                bail!(
                    "host port {} is forwarded twice; give each -p its own",
                    host.port()
                );
            }
            let sockets = bind(host, udp).map_err(|error| explain(host, &error))?;
            forwards[index]
                .host
                .set_port(sockets.0.local_addr()?.port());
            reservation.0.push(sockets);
        }
        Ok(reservation)
    }
}

fn bind(host: SocketAddrV4, udp: bool) -> io::Result<(TcpListener, Option<UdpSocket>)> {
    let attempt = || -> io::Result<(TcpListener, Option<UdpSocket>)> {
        let listener = TcpListener::bind(host)?;
        let socket: Option<UdpSocket> = udp
            .then_some(listener.local_addr()?)
            .map(UdpSocket::bind)
            .transpose()?;
        Ok((listener, socket))
    };
    // A port that the kernel picks for TCP may be taken for UDP.
    let retries: usize = if host.port() == 0 { 8 } else { 0 };
    (0..retries).fold(attempt(), |result, _| result.or_else(|_| attempt()))
}

fn explain(host: SocketAddrV4, error: &io::Error) -> Error {
    let port: u16 = host.port();
    match error.kind() {
        ErrorKind::AddrInUse => {
            anyhow!(
                "port {port} is in use; choose another with -p {}",
                port.wrapping_add(1)
            )
        }
        ErrorKind::PermissionDenied => {
            anyhow!("port {port} needs root; choose another with -p 8080")
        }
        ErrorKind::AddrNotAvailable => {
            anyhow!(
                "{} is not an address of this machine; -p 0.0.0.0:{port} takes them all",
                host.ip()
            )
        }
        _ => anyhow!("cannot listen on {host}: {error}"),
    }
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
        ] {
            assert_eq!(
                text.parse::<Forward>().unwrap(),
                Forward {
                    host: host.parse().unwrap(),
                    guest
                }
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
            "[::1]:80",
            "127.0.0.1",
        ] {
            assert!(text.parse::<Forward>().is_err(), "{text}");
        }
    }
}
