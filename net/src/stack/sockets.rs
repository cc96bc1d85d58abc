//! The calls that open and use sockets, with the checks of their addresses.

use super::Stack;
use crate::datagram::{HeaderFields, UDP};
use crate::ip::Message;
use crate::link::FrameClass;
use crate::statistics::{Counter, Reason};
use crate::tcp::{self, ListenerId, SocketId};
use crate::{Datagram, Error, Instant, UdpId, udp};
use core::net::{IpAddr, SocketAddr};

impl Stack {
    /// Listens for connections to `port`, at `address` or with `None` at any of either version.
    ///
    /// Several listeners may share a port. `options` pass to each connection.
    ///
    /// # Errors
    /// [`Error::AddressNotAvailable`], [`Error::InvalidOption`], or [`Error::InvalidAddress`] for
    /// port 0.
    pub fn listen(
        &mut self,
        address: Option<IpAddr>,
        port: u16,
        backlog: usize,
        options: tcp::Options,
    ) -> Result<ListenerId, Error> {
        self.tcp
            .listen(self.check_local(address)?, port, backlog, options)
    }

    /// Takes a connection from a listener.
    ///
    /// # Errors
    /// [`Error::WouldBlock`] until the next [`Event::Acceptable`](crate::Event::Acceptable).
    pub fn accept(&mut self, id: ListenerId) -> Result<SocketId, Error> {
        self.tcp.accept(id)
    }

    /// Stops listening. Connections that were accepted carry on.
    pub fn close_listener(&mut self, id: ListenerId) {
        self.tcp.close_listener(id);
    }

    /// Resets every connection, released ones included, as a host should before it powers off.
    ///
    /// Only so many resets can wait to be sent. After `false`, poll and call it again.
    #[must_use]
    pub fn abort_connections(&mut self) -> bool {
        self.tcp.abort_connections()
    }

    /// Starts to connect to `remote`. The socket becomes writable when the handshake ends.
    ///
    /// The stack chooses what `local` leaves open: all of it, an unspecified address, or port zero.
    ///
    /// # Errors
    /// [`Error::InvalidAddress`] unless `remote` is one other host, [`Error::Unreachable`] without
    /// a route or an address, [`Error::AddressNotAvailable`], [`Error::AddressInUse`],
    /// [`Error::InvalidOption`] or [`Error::OutOfMemory`].
    pub fn connect(
        &mut self,
        remote: SocketAddr,
        local: Option<SocketAddr>,
        options: tcp::Options,
        now: Instant,
    ) -> Result<SocketId, Error> {
        self.ip.now = now;
        let destination: IpAddr = remote.ip().to_canonical();
        if !self.ip.is_peer(destination) || remote.port() == 0 {
            return Err(Error::InvalidAddress);
        }
        let source: IpAddr = self.choose_source(local.map(|local| local.ip()), destination)?;
        if options.source_route.is_none() && self.ip.next_hop(&destination, None).is_none() {
            return Err(Error::Unreachable);
        }
        let local = SocketAddr::new(source, local.map_or(0, |local| local.port()));
        self.tcp.connect(
            local,
            SocketAddr::new(destination, remote.port()),
            options,
            now,
        )
    }

    /// The calls on a connection.
    ///
    /// # Errors
    /// [`Error::NoSuchSocket`] once it has been released.
    #[inline]
    pub fn socket(&mut self, id: SocketId) -> Result<tcp::Socket<'_>, Error> {
        self.tcp.socket(id)
    }

    /// Opens a UDP socket on `port`, at `address` or with `None` at any of either version.
    ///
    /// Port zero takes a random free port.
    ///
    /// # Errors
    /// [`Error::AddressNotAvailable`] or [`Error::AddressInUse`].
    pub fn udp_bind(&mut self, address: Option<IpAddr>, port: u16) -> Result<UdpId, Error> {
        let random: u16 = self.ip.random.next() as u16;
        self.udp
            .bind(self.check_local(address)?, port, random, &self.pool)
    }

    /// The port of a UDP socket.
    ///
    /// # Errors
    /// [`Error::NoSuchSocket`] once it has been closed.
    pub fn udp_port(&self, id: UdpId) -> Result<u16, Error> {
        self.udp.port(id)
    }

    /// Queues a datagram to one host or to an IPv4 broadcast address, in fragments if need be.
    ///
    /// A reply should give [`Datagram::local`] as its `source`; with `None` the stack chooses.
    ///
    /// # Errors
    /// [`Error::WouldBlock`] until the next [`Event::Datagram`](crate::Event::Datagram),
    /// [`Error::InvalidAddress`], [`Error::AddressNotAvailable`], [`Error::Unreachable`] or
    /// [`Error::MessageTooLong`].
    pub fn udp_send(
        &mut self,
        id: UdpId,
        bytes: &[u8],
        remote: SocketAddr,
        source: Option<IpAddr>,
    ) -> Result<(), Error> {
        let socket: &udp::Socket = self.udp.socket(id)?;
        let (bound, port): (Option<IpAddr>, u16) = (socket.address, socket.port());
        let destination: IpAddr = remote.ip().to_canonical();
        let is_broadcast = matches!(destination, IpAddr::V4(to) if self.ip.ipv4.is_broadcast(to));
        if !(is_broadcast || self.ip.is_peer(destination)) || remote.port() == 0 {
            return Err(Error::InvalidAddress);
        }
        let source: IpAddr = self.choose_source(source.or(bound), destination)?;
        let result: Result<(), Error> = self.ip.send(&Message {
            class: FrameClass::Udp,
            fields: HeaderFields::new(source, destination, UDP),
            mac: None,
            header: udp::header(port, remote.port(), bytes),
            body: bytes,
        });
        match result {
            Ok(()) => self.ip.counts.counters.count(Counter::UdpSent),
            Err(Error::WouldBlock) => self.udp.block(id),
            // Peers can fill the heap, so this is a loss like any other, and no fault of the app.
            Err(Error::OutOfMemory) => {
                self.ip.counts.drops.count(Reason::QueueFull);
                return Ok(());
            }
            Err(_) => {}
        }
        result
    }

    /// Takes the oldest datagram from a UDP socket, and copies as much as fits into `buffer`.
    ///
    /// # Errors
    /// [`Error::WouldBlock`] until the next [`Event::Datagram`](crate::Event::Datagram).
    pub fn udp_receive(&mut self, id: UdpId, buffer: &mut [u8]) -> Result<Datagram, Error> {
        self.udp.socket(id)?.receive(buffer)
    }

    /// Closes a UDP socket. What it has queued to send still goes.
    pub fn udp_close(&mut self, id: UdpId) {
        self.udp.close(id);
    }

    fn check_local(&self, address: Option<IpAddr>) -> Result<Option<IpAddr>, Error> {
        match address.map(|address| address.to_canonical()) {
            Some(address) if !address.is_unspecified() && !self.ip.has_address(address) => {
                Err(Error::AddressNotAvailable)
            }
            address => Ok(address),
        }
    }

    fn choose_source(&self, wanted: Option<IpAddr>, destination: IpAddr) -> Result<IpAddr, Error> {
        match self
            .check_local(wanted)?
            .filter(|address| !address.is_unspecified())
        {
            Some(source) if source.is_ipv4() == destination.is_ipv4() => Ok(source),
            Some(_) => Err(Error::AddressNotAvailable),
            None => self.ip.source_for(destination).ok_or(Error::Unreachable),
        }
    }
}
