//! The host's sockets for forwards.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv6Addr, SocketAddr, TcpListener, UdpSocket};

use anyhow::{Error, Result, anyhow, ensure};
use socket2::{Domain, Socket, Type};

use super::forward::Forward;

/// Linux lowers this to `net.core.somaxconn`.
const BACKLOG: i32 = 4096;
/// How often to try for a port that is free for each protocol and address family.
const FREE_PORT_ATTEMPTS: usize = 8;

/// The sockets on one address of a forward.
#[derive(Debug)]
pub struct Listener {
    pub tcp: TcpListener,
    pub udp: Option<UdpSocket>,
    /// None for the app's port.
    pub guest: Option<u16>,
}

/// Binds each forward, and replaces each host port 0 by the one that it got.
pub fn bind_all(forwards: &mut [Forward], udp: bool) -> Result<Vec<Listener>> {
    let mut listeners: Vec<Listener> = Vec::new();
    for index in 0..forwards.len() {
        let host: SocketAddr = forwards[index].host;
        ensure!(
            forwards[..index].iter().all(|earlier| earlier.host != host),
            "host port {} is forwarded twice; give each -p its own",
            host.port()
        );
        if forwards
            .iter()
            .any(|other| other.names_ipv6_loopback(host.port()))
        {
            forwards[index].adds_ipv6_loopback = false;
        }
        let bound: Vec<Listener> =
            bind(&forwards[index], udp).map_err(|error| explain(host, &error))?;
        forwards[index]
            .host
            .set_port(bound[0].tcp.local_addr()?.port());
        listeners.extend(bound);
    }
    Ok(listeners)
}

/// Binds one forward. Its own address comes first in the result.
pub fn bind(forward: &Forward, udp: bool) -> io::Result<Vec<Listener>> {
    let attempt = || -> io::Result<Vec<Listener>> {
        let first = Listener::bind(forward.host, udp, forward.guest)?;
        let ipv6 = SocketAddr::new(Ipv6Addr::LOCALHOST.into(), first.tcp.local_addr()?.port());
        let mut listeners: Vec<Listener> = vec![first];
        if forward.adds_ipv6_loopback {
            match Listener::bind(ipv6, udp, forward.guest) {
                Ok(listener) => listeners.push(listener),
                // Clients of `localhost` would reach the program that has it.
                Err(error) if error.kind() == ErrorKind::AddrInUse => return Err(error),
                // The machine has no IPv6.
                Err(_) => {}
            }
        }
        Ok(listeners)
    };
    let attempts: usize = if forward.host.port() == 0 {
        FREE_PORT_ATTEMPTS
    } else {
        1
    };
    retry(attempts, attempt)
}

/// The first success in so many `attempts`, or else the last failure.
pub fn retry<T, E>(attempts: usize, mut attempt: impl FnMut() -> Result<T, E>) -> Result<T, E> {
    (1..attempts).fold(attempt(), |result, _| result.or_else(|_| attempt()))
}

impl Listener {
    fn bind(address: SocketAddr, udp: bool, guest: Option<u16>) -> io::Result<Self> {
        let tcp: TcpListener = {
            let socket: Socket = bound_socket(address, Type::STREAM)?;
            socket.listen(BACKLOG)?;
            socket.into()
        };
        let address: SocketAddr = tcp.local_addr()?;
        let udp: Option<Socket> = udp
            .then(|| bound_socket(address, Type::DGRAM))
            .transpose()?;
        Ok(Self {
            tcp,
            udp: udp.map(UdpSocket::from),
            guest,
        })
    }
}

fn bound_socket(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    socket.set_nonblocking(true)?;
    // For TCP this only disregards TIME-WAIT. For UDP it would share the port.
    socket.set_reuse_address(kind == Type::STREAM)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.bind(&address.into())?;
    Ok(socket)
}

fn explain(host: SocketAddr, error: &io::Error) -> Error {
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
            let any: &str = match host.ip() {
                IpAddr::V4(_) => "0.0.0.0",
                IpAddr::V6(_) => "[::]",
            };
            anyhow!(
                "{} is not an address of this machine; -p {any}:{port} takes them all",
                host.ip()
            )
        }
        _ => anyhow!("cannot listen on {host}: {error}"),
    }
}
