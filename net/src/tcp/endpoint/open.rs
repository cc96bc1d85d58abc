//! The user's OPEN, passive and active (RFC 9293 §3.9.1.1, §3.10.1).

use super::Tcp;
use crate::tcp::config::Options;
use crate::tcp::connection::{Connection, Owner};
use crate::tcp::position::Numbering;
use crate::tcp::status::{ListenerId, SocketId};
use crate::tcp::tuple::Tuple;
use crate::time::Instant;
use crate::{Error, SourceRoute};
use alloc::rc::Rc;
use core::net::{IpAddr, SocketAddr};

/// The dynamic ports (RFC 6335 §6).
const FIRST_EPHEMERAL_PORT: u16 = 49152;
const EPHEMERAL_PORTS: u16 = 16384;
/// A listener's backlog is at most this share of all connections.
const BACKLOG_SHARE: usize = 8;

impl Tcp {
    pub fn listen(
        &mut self,
        address: Option<IpAddr>,
        port: u16,
        backlog: usize,
        options: Options,
    ) -> Result<ListenerId, Error> {
        self.check(&options)?;
        if port == 0 {
            return Err(Error::InvalidAddress);
        }
        let backlog: usize = backlog.min(self.table.capacity() / BACKLOG_SHARE).max(1);
        Ok(self.listeners.add(address, port, backlog, options))
    }

    pub fn accept(&mut self, id: ListenerId) -> Result<SocketId, Error> {
        let listener = self.listeners.get(id).ok_or(Error::NoSuchSocket)?;
        listener.established.pop_front().ok_or(Error::WouldBlock)
    }

    /// Resets the connections that were not accepted. Half-open ones follow when they complete.
    pub fn close_listener(&mut self, id: ListenerId) {
        let Some(listener) = self.listeners.remove(id) else {
            return;
        };
        for waiting in listener.established {
            if let Ok(mut socket) = self.socket(waiting) {
                socket.abort();
                socket.release();
            }
        }
    }

    /// IP has checked both addresses. A local port of zero is ours to choose.
    pub fn connect(
        &mut self,
        local: SocketAddr,
        remote: SocketAddr,
        options: Options,
        now: Instant,
    ) -> Result<SocketId, Error> {
        self.advance(now);
        self.check(&options)?;
        if options.source_route.is_some() && remote.is_ipv6() {
            return Err(Error::InvalidOption);
        }
        let tuple: Tuple = self.choose_port(Tuple {
            local: local.ip(),
            remote: remote.ip(),
            local_port: local.port(),
            remote_port: remote.port(),
        })?;
        if !self.make_room() {
            return Err(Error::OutOfMemory);
        }
        let origins: (Numbering, u32) = self.origins(&tuple, &options);
        let mut connection =
            Connection::new(tuple, Rc::new(options), Owner::User, origins, &self.host);
        connection.open(&mut self.host);
        let index: u32 = self.adopt(connection).ok_or(Error::OutOfMemory)?;
        Ok(self.table.id(index))
    }

    /// RFC 6056 §3.3.1: the first free port from a random start.
    fn choose_port(&mut self, tuple: Tuple) -> Result<Tuple, Error> {
        self.time_wait.expire(self.host.now);
        if tuple.local_port != 0 {
            return Some(tuple)
                .filter(|tuple| self.is_free(tuple))
                .ok_or(Error::AddressInUse);
        }
        let start: u16 = self.random.next() as u16;
        (0..EPHEMERAL_PORTS)
            .map(|step| FIRST_EPHEMERAL_PORT + start.wrapping_add(step) % EPHEMERAL_PORTS)
            .map(|local_port| Tuple {
                local_port,
                ..tuple
            })
            .find(|tuple| !self.listeners.uses_port(tuple.local_port) && self.is_free(tuple))
            .ok_or(Error::AddressInUse)
    }

    fn is_free(&self, tuple: &Tuple) -> bool {
        let hash: u64 = self.table.hash(tuple);
        self.table.find(hash, tuple).is_none() && self.time_wait.find(hash, tuple).is_none()
    }

    /// The initial sequence number and the timestamp offset.
    pub(super) fn origins(&self, tuple: &Tuple, options: &Options) -> (Numbering, u32) {
        let (numbering, offset): (Numbering, u32) = self.host.secrets.origins(tuple, self.host.now);
        (
            options.initial_sequence.map_or(numbering, Numbering),
            offset,
        )
    }

    pub(super) fn check(&self, options: &Options) -> Result<(), Error> {
        let is_good_route = |route: &SourceRoute| {
            self.source_routes && (1..=SourceRoute::MAX_HOPS).contains(&route.hops.len())
        };
        let is_good_size =
            |size: Option<usize>| size.is_none_or(|size| (1..=1 << 60).contains(&(size as u64)));
        let is_good = options.ttl > 0
            && options.dscp < 64
            && is_good_size(options.receive_buffer)
            && is_good_size(options.send_buffer)
            && options.source_route.as_ref().is_none_or(is_good_route)
            // MUST-29: one lost answer must not end a connection.
            && options.keep_alive.is_none_or(|keep_alive| {
                keep_alive.probes >= 2 && keep_alive.idle.min(keep_alive.interval).as_millis() > 0
            });
        is_good.then_some(()).ok_or(Error::InvalidOption)
    }
}
