//! A UDP socket.

use super::address::Family;
use super::connection::Addresses;
use super::interface;
use super::options::SocketOptions;
use super::ports::{Binding, Ports};
use super::socket::{Received, Socket};
use crate::abi::copy_truncated;
use crate::errno::{self, Errno, Result, require};
use crate::file::{ERR, Events, File, IN, OUT, Waiters, when};
use crate::shared::Shared;
use crate::sorted::SortedMap;
use alloc::collections::VecDeque;
use alloc::rc::{Rc, Weak};
use alloc::vec::Vec;
use core::cell::{Cell, RefCell};
use core::ffi::c_int;
use core::net::{IpAddr, Ipv4Addr, SocketAddr};
use eyot_kernel::platform::with_stack;
use eyot_net::{Datagram, Error, UdpId};

const MAX_IPV4_PAYLOAD: usize = 65_507;
const MAX_IPV6_PAYLOAD: usize = 65_527;
/// The bytes that may wait from senders in the guest. Each datagram counts as `OVERHEAD` more.
const RECEIVE_CAPACITY: usize = 208 << 10;
const OVERHEAD: usize = 256;

static PORTS: Shared<Ports<DatagramSocket>> = Shared(Ports::new());
static BY_ID: Shared<RefCell<SortedMap<UdpId, Weak<DatagramSocket>>>> =
    Shared(RefCell::new(SortedMap::new()));
/// Room for any datagram of the stack's.
static SCRATCH: Shared<RefCell<Vec<u8>>> = Shared(RefCell::new(Vec::new()));

pub struct DatagramSocket {
    this: Weak<Self>,
    family: Family,
    waiters: Waiters,
    options: Cell<SocketOptions>,
    binding: Cell<Option<Binding>>,
    /// None on a loopback address.
    id: Cell<Option<UdpId>>,
    connected: Cell<Option<Addresses>>,
    /// What was sent inside the guest, and the one datagram last fetched from the stack.
    queue: RefCell<VecDeque<(SocketAddr, Vec<u8>)>>,
    queued_bytes: Cell<usize>,
    is_full: Cell<bool>,
    error: Cell<Option<Errno>>,
}

pub fn on_event(id: UdpId) {
    if let Some(socket) = BY_ID.borrow().get(&id).and_then(Weak::upgrade) {
        socket
            .waiters
            .notify(IN | when(socket.is_full.replace(false), OUT));
    }
}

impl DatagramSocket {
    pub fn new(family: Family) -> Rc<Self> {
        Rc::new_cyclic(|this| Self {
            this: this.clone(),
            family,
            waiters: Waiters::default(),
            options: Cell::new(SocketOptions::new()),
            binding: Cell::new(None),
            id: Cell::new(None),
            connected: Cell::new(None),
            queue: RefCell::default(),
            queued_bytes: Cell::new(0),
            is_full: Cell::new(false),
            error: Cell::new(None),
        })
    }

    /// The ends of a datagram to `peer`. A port is chosen if the socket has none.
    fn route(&self, peer: SocketAddr) -> Result<Addresses> {
        let options: SocketOptions = self.options.get();
        require(peer.port() != 0, libc::EINVAL)?;
        require(!(options.is_v6_only && peer.is_ipv4()), libc::ENETUNREACH)?;
        require(
            options.may_broadcast || peer.ip() != Ipv4Addr::BROADCAST,
            libc::EACCES,
        )?;
        if self.binding.get().is_none() {
            self.bind(self.family.unspecified())?;
        }
        let bound: SocketAddr = self.binding.get().ok_or(libc::EINVAL)?.address;
        let peer: SocketAddr = interface::destination(peer);
        let source: IpAddr = interface::source_for(bound.ip(), peer.ip())?;
        Ok(Addresses {
            local: SocketAddr::new(source, bound.port()),
            peer,
        })
    }

    pub fn send_to(&self, bytes: &[u8], peer: SocketAddr) -> Result<usize> {
        self.take_error().map_or(Ok(()), Err)?;
        let Addresses { local, peer } = self.route(peer)?;
        let limit: usize = if peer.is_ipv4() {
            MAX_IPV4_PAYLOAD
        } else {
            MAX_IPV6_PAYLOAD
        };
        require(bytes.len() <= limit, libc::EMSGSIZE)?;
        match self.id.get().filter(|_| !interface::is_own(peer.ip())) {
            Some(id) => {
                let result = with_stack(|stack| stack.udp_send(id, bytes, peer, None));
                self.is_full.set(result == Err(Error::WouldBlock));
                result.map_err(errno::from_network)?;
            }
            None => self.send_locally(bytes, local, peer),
        }
        Ok(bytes.len())
    }

    fn send_locally(&self, bytes: &[u8], local: SocketAddr, peer: SocketAddr) {
        if let Some(receiver) = PORTS.find(peer).iter().find(|socket| socket.accepts(local)) {
            receiver.deliver(local, bytes);
            receiver.waiters.notify(IN);
        } else if self.connected.get().is_some() {
            self.error.set(Some(libc::ECONNREFUSED));
            self.waiters.notify(ERR);
        }
    }

    fn accepts(&self, sender: SocketAddr) -> bool {
        self.connected.get().is_none_or(|Addresses { peer, .. }| {
            (peer.ip(), peer.port()) == (sender.ip(), sender.port())
        })
    }

    fn deliver(&self, sender: SocketAddr, bytes: &[u8]) {
        let size: usize = self.queued_bytes.get() + bytes.len() + OVERHEAD;
        if size <= RECEIVE_CAPACITY {
            self.queued_bytes.set(size);
            self.queue.borrow_mut().push_back((sender, bytes.into()));
        }
    }

    /// Takes a datagram from the stack if the queue is empty, and returns whether it has one.
    fn fetch(&self) -> bool {
        let scratch: &mut Vec<u8> = &mut SCRATCH.borrow_mut();
        scratch.resize(MAX_IPV6_PAYLOAD, 0);
        while self.queue.borrow().is_empty() {
            let next: Option<Datagram> =
                with_stack(|stack| stack.udp_receive(self.id.get()?, scratch).ok());
            let Some(datagram) = next else {
                return false;
            };
            if self.accepts(datagram.remote) {
                self.deliver(datagram.remote, &scratch[..datagram.length]);
            }
        }
        true
    }
}

impl Socket for DatagramSocket {
    fn family(&self) -> Family {
        self.family
    }

    fn options(&self) -> SocketOptions {
        self.options.get()
    }

    fn set_options(&self, options: SocketOptions) -> Result<()> {
        self.options.set(options);
        Ok(())
    }

    fn bind(&self, address: SocketAddr) -> Result<()> {
        let binding: Binding = PORTS.choose(address, &self.options.get())?;
        require(self.binding.get().is_none(), libc::EINVAL)?;
        if !binding.is_loopback() {
            let id =
                with_stack(|stack| stack.udp_bind(binding.stack_address(), binding.address.port()));
            let id: UdpId = id.map_err(errno::from_network)?;
            self.id.set(Some(id));
            BY_ID.borrow_mut().insert(id, self.this.clone());
        }
        PORTS.hold(binding, self.this.clone());
        self.binding.set(Some(binding));
        if address.port() != 0 {
            binding.announce();
        }
        Ok(())
    }

    fn connect(&self, address: SocketAddr) -> Result<()> {
        self.route(address)
            .map(|addresses| self.connected.set(Some(addresses)))
    }

    fn shutdown(&self, _how: c_int) -> Result<()> {
        self.peer_address().and(Err(libc::EOPNOTSUPP))
    }

    fn local_address(&self) -> SocketAddr {
        let bound: Option<SocketAddr> = self.binding.get().map(|binding| binding.address);
        self.connected
            .get()
            .map(|addresses| addresses.local)
            .or(bound)
            .unwrap_or(self.family.unspecified())
    }

    fn peer_address(&self) -> Result<SocketAddr> {
        self.connected
            .get()
            .map(|addresses| addresses.peer)
            .ok_or(libc::ENOTCONN)
    }

    fn take_error(&self) -> Option<Errno> {
        self.error.take()
    }

    fn receive(&self, buffer: &mut [u8], peeks: bool) -> Result<Received> {
        self.take_error().map_or(Ok(()), Err)?;
        self.fetch();
        let queue: &mut VecDeque<(SocketAddr, Vec<u8>)> = &mut self.queue.borrow_mut();
        let (sender, bytes) = queue.front().ok_or(libc::EAGAIN)?;
        copy_truncated(buffer, bytes);
        let received = Received {
            length: bytes.len(),
            sender: Some(*sender),
        };
        if !peeks {
            queue.pop_front();
            self.queued_bytes
                .set(self.queued_bytes.get() - received.length - OVERHEAD);
        }
        Ok(received)
    }
}

impl File for DatagramSocket {
    fn waiters(&self) -> &Waiters {
        &self.waiters
    }

    fn readiness(&self) -> Events {
        when(self.fetch(), IN)
            | when(!self.is_full.get(), OUT)
            | when(self.error.get().is_some(), ERR)
    }

    fn file_type(&self) -> libc::mode_t {
        libc::S_IFSOCK
    }

    fn read(&self, buffer: &mut [u8]) -> Result<usize> {
        self.receive(buffer, false)
            .map(|received| received.length.min(buffer.len()))
    }

    fn write(&self, bytes: &[u8]) -> Result<usize> {
        self.send_to(bytes, self.peer_address().or(Err(libc::EDESTADDRREQ))?)
    }

    fn available(&self) -> Result<usize> {
        self.fetch();
        Ok(self
            .queue
            .borrow()
            .front()
            .map_or(0, |(_, bytes)| bytes.len()))
    }

    fn keeps_boundaries(&self) -> bool {
        true
    }
}

impl Drop for DatagramSocket {
    fn drop(&mut self) {
        if let Some(id) = self.id.get() {
            with_stack(|stack| stack.udp_close(id));
            BY_ID.borrow_mut().remove(&id);
        }
        if let Some(binding) = self.binding.get() {
            PORTS.release(&binding);
        }
    }
}
