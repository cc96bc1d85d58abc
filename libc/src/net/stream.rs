//! A stream socket, from `socket` to `close`.

use super::address::Family;
use super::connection::{Addresses, Connection};
use super::listener::{self, Listener};
use super::options::SocketOptions;
use super::remote::Remote;
use super::socket::{Received, Socket};
use super::{interface, local};
use crate::errno::{self, Errno, Result, require};
use crate::file::{ERR, Events, File, HUP, IN, OUT, RDHUP, Waiters, when};
use alloc::rc::Rc;
use core::cell::{Cell, OnceCell};
use core::ffi::c_int;
use core::net::{IpAddr, SocketAddr};
use eyot_kernel::platform::with_stack;
use eyot_kernel::time;

pub struct StreamSocket {
    family: Family,
    waiters: Rc<Waiters>,
    options: Cell<SocketOptions>,
    port: OnceCell<Rc<Listener>>,
    connection: OnceCell<Rc<dyn Connection>>,
    is_read_shut: Cell<bool>,
    is_error_taken: Cell<bool>,
}

impl StreamSocket {
    pub fn new(family: Family) -> Self {
        Self::with(family, Rc::default(), SocketOptions::new(), OnceCell::new())
    }

    fn with(
        family: Family,
        waiters: Rc<Waiters>,
        options: SocketOptions,
        connection: OnceCell<Rc<dyn Connection>>,
    ) -> Self {
        Self {
            family,
            waiters,
            options: Cell::new(options),
            port: OnceCell::new(),
            connection,
            is_read_shut: Cell::new(false),
            is_error_taken: Cell::new(false),
        }
    }

    pub fn unix_pair() -> [Self; 2] {
        let sockets: [Self; 2] = [Self::new(Family::Unix), Self::new(Family::Unix)];
        let nowhere: SocketAddr = Family::Unix.unspecified();
        let addresses = Addresses {
            local: nowhere,
            peer: nowhere,
        };
        let ends = local::pair(
            addresses,
            sockets.each_ref().map(|socket| &socket.waiters),
            true,
        );
        for (socket, end) in sockets.iter().zip(ends) {
            socket.connection.get_or_init(|| end);
        }
        sockets
    }

    /// The socket's port. One is chosen if it has none.
    fn port(&self) -> Result<&Listener> {
        if self.port.get().is_none() {
            self.bind(self.family.unspecified())?;
        }
        self.port.get().map(Rc::as_ref).ok_or(libc::EINVAL)
    }

    fn listener(&self) -> Option<&Listener> {
        self.port
            .get()
            .map(Rc::as_ref)
            .filter(|port| port.is_listening())
    }

    fn connection(&self) -> Result<&dyn Connection> {
        self.connection.get().map(Rc::as_ref).ok_or(libc::ENOTCONN)
    }

    pub fn is_listening(&self) -> bool {
        self.listener().is_some()
    }

    pub fn listen(&self) -> Result<()> {
        require(self.connection.get().is_none(), libc::EINVAL)?;
        self.port()?.listen(&self.options.get())
    }

    /// Gives the new socket, and its peer's address.
    pub fn accept(&self) -> Result<(Self, SocketAddr)> {
        let (connection, waiters) = self.listener().ok_or(libc::EINVAL)?.accept()?;
        let peer: SocketAddr = connection.addresses().peer;
        // The listener's may have changed since the stack was given them.
        connection.set_options(self.options.get().for_stack())?;
        Ok((
            Self::with(self.family, waiters, self.options.get(), connection.into()),
            peer,
        ))
    }

    /// How `connect` has ended, or `EAGAIN`.
    pub fn finish_connecting(&self) -> Result<()> {
        require(self.connection()?.poll_handshake().is_ready(), libc::EAGAIN)?;
        self.take_error().map_or(Ok(()), Err)
    }

    fn open(&self, peer: SocketAddr) -> Result<Rc<dyn Connection>> {
        let bound: SocketAddr = self.local_address();
        let source: IpAddr = interface::source_for(bound.ip(), peer.ip())?;
        if interface::is_own(peer.ip()) {
            let local = SocketAddr::new(source, self.port()?.binding.address.port());
            return listener::connect_locally(Addresses { local, peer }, &self.waiters);
        }
        let local: Option<SocketAddr> = self.port.get().map(|_| bound);
        let id = with_stack(|stack| {
            stack.connect(peer, local, self.options.get().for_stack(), time::now())
        });
        Ok(Remote::new(
            id.map_err(errno::from_network)?,
            &self.waiters,
            false,
        ))
    }

    /// The connection's own error comes first, once. `afterwards` is the result from then on.
    #[cold]
    fn after_failure(&self, errno: Errno, afterwards: Result<usize>) -> Result<usize> {
        match self.connection()?.error() {
            Some(_) => self.take_error().map_or(afterwards, Err),
            None => Err(errno),
        }
    }

    #[inline]
    fn read_or_peek(&self, buffer: &mut [u8], peeks: bool) -> Result<usize> {
        match self.connection()?.read(buffer, peeks) {
            Err(libc::EAGAIN) if self.is_read_shut.get() || buffer.is_empty() => Ok(0),
            result @ (Ok(_) | Err(libc::EAGAIN)) => result,
            Err(errno) => self.after_failure(errno, Ok(0)),
        }
    }
}

impl Socket for StreamSocket {
    fn family(&self) -> Family {
        self.family
    }

    fn options(&self) -> SocketOptions {
        self.options.get()
    }

    fn set_options(&self, options: SocketOptions) -> Result<()> {
        if let Ok(connection) = self.connection() {
            connection.set_options(options.for_stack())?;
        }
        self.options.set(options);
        Ok(())
    }

    fn bind(&self, address: SocketAddr) -> Result<()> {
        require(
            self.port.get().is_none() && self.connection.get().is_none(),
            libc::EINVAL,
        )?;
        let port: Rc<Listener> = Listener::bind(address, &self.options.get(), &self.waiters)?;
        self.port.set(port).or(Err(libc::EINVAL))
    }

    fn connect(&self, address: SocketAddr) -> Result<()> {
        require(!self.is_listening(), libc::EISCONN)?;
        if let Ok(connection) = self.connection() {
            require(connection.poll_handshake().is_ready(), libc::EALREADY)?;
            return Err(self.take_error().unwrap_or(libc::EISCONN));
        }
        require(
            !(self.options.get().is_v6_only && address.is_ipv4()),
            libc::ENETUNREACH,
        )?;
        self.connection
            .set(self.open(interface::destination(address))?)
            .or(Err(libc::EALREADY))?;
        self.waiters.notify(OUT);
        Err(libc::EINPROGRESS)
    }

    fn shutdown(&self, how: c_int) -> Result<()> {
        if let Some(listener) = self.listener().filter(|_| how != libc::SHUT_WR) {
            listener.close();
        } else {
            self.peer_address()?;
            self.is_read_shut
                .set(self.is_read_shut.get() || how != libc::SHUT_WR);
            if how != libc::SHUT_RD {
                self.connection()?.close_write();
            }
        }
        self.waiters.notify(IN | OUT | HUP);
        Ok(())
    }

    fn local_address(&self) -> SocketAddr {
        match (self.connection(), self.port.get()) {
            (Ok(connection), _) => connection.addresses().local,
            (_, Some(port)) => port.binding.address,
            _ => self.family.unspecified(),
        }
    }

    fn peer_address(&self) -> Result<SocketAddr> {
        let connection: &dyn Connection = self.connection()?;
        require(
            connection.poll_handshake().is_ready() && connection.error().is_none(),
            libc::ENOTCONN,
        )?;
        Ok(connection.addresses().peer)
    }

    fn take_error(&self) -> Option<Errno> {
        self.connection()
            .ok()?
            .error()
            .filter(|_| !self.is_error_taken.replace(true))
    }

    fn receive(&self, buffer: &mut [u8], peeks: bool) -> Result<Received> {
        self.read_or_peek(buffer, peeks).map(|length| Received {
            length,
            sender: None,
        })
    }
}

impl File for StreamSocket {
    fn waiters(&self) -> &Waiters {
        &self.waiters
    }

    fn readiness(&self) -> Events {
        let Ok(connection) = self.connection() else {
            return self
                .listener()
                .map_or(OUT | HUP, |listener| when(listener.fetch(), IN));
        };
        let events: Events = connection.readiness();
        let has_error =
            events & HUP != 0 && connection.error().is_some() && !self.is_error_taken.get();
        events | when(self.is_read_shut.get(), IN | RDHUP) | when(has_error, ERR)
    }

    fn file_type(&self) -> libc::mode_t {
        libc::S_IFSOCK
    }

    fn read(&self, buffer: &mut [u8]) -> Result<usize> {
        self.read_or_peek(buffer, false)
    }

    fn write(&self, bytes: &[u8]) -> Result<usize> {
        match self.connection().or(Err(libc::EPIPE))?.write(bytes) {
            result @ (Ok(_) | Err(libc::EAGAIN)) => result,
            Err(errno) => self.after_failure(errno, Err(libc::EPIPE)),
        }
    }

    fn available(&self) -> Result<usize> {
        Ok(self.connection().map_or(0, Connection::available))
    }
}

impl Drop for StreamSocket {
    fn drop(&mut self) {
        if let (Ok(connection), Some(0)) = (self.connection(), self.options.get().linger) {
            connection.abort();
        }
    }
}
