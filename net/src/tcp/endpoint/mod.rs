//! All of a host's connections: how a segment finds one, and how the user opens one.
//!
//! Nothing here walks the connections to handle a segment: a keyed hash finds one by its tuple, a
//! timer wheel by its deadline, and a queue when it has something to send or tell.

mod addresses;
mod connections;
mod cookies;
mod listeners;
mod lists;
mod lru;
mod passive;
mod secrets;
mod socket;
mod table;
mod time_wait;
mod victim;
mod wheel;
mod work;

pub use socket::Socket;

use super::config::{Config, Options};
use super::connection::output::SegmentBuffer;
use super::connection::{Origins, Owner, Tcb, input, opening, timers};
use super::counters::{Counter, Rejected};
use super::shared::Shared;
use super::status::{ListenerId, Ready, SocketId, State};
use super::tuple::Tuple;
use super::wire::{Flags, Packet};
use crate::buffer::Pool;
use crate::secret::{Random, Secret};
use crate::time::{Instant, Span};
use crate::transport::{Incoming, LinkProperties, Network};
use crate::{Error, IcmpError, memory};
use alloc::rc::Rc;
use connections::Connections;
use core::net::{IpAddr, SocketAddr};
use passive::UnmatchedSegment;
use secrets::Secrets;

/// The dynamic ports (RFC 6335 §6).
const FIRST_EPHEMERAL_PORT: u16 = 49152;
const EPHEMERAL_PORTS: u16 = 16384;
const WARNING_INTERVAL: Span = Span::seconds(1);

pub(crate) struct Tcp {
    shared: Shared,
    connections: Connections,
    buffer: SegmentBuffer,
    secrets: Secrets,
    random: Random,
    quiet_until: Instant,
    next_warning_at: Instant,
    source_routes: bool,
}

/// Time, and changes below.
impl Tcp {
    #[cold]
    pub fn new(
        config: Config,
        source_routes: bool,
        pool: Pool,
        mut random: Random,
        now: Instant,
    ) -> Self {
        let (table_key, quiet_until): (Secret, Instant) =
            (random.secret(), now + config.quiet_time);
        let shared = Shared::new(config, pool, random.secret(), now);
        Self {
            connections: Connections::new(&shared, table_key),
            shared,
            buffer: SegmentBuffer::new(),
            secrets: Secrets::new(&mut random),
            random,
            quiet_until,
            next_warning_at: Instant::ZERO,
            source_routes,
        }
    }

    pub fn set_link(&mut self, ipv4: LinkProperties, ipv6: LinkProperties) {
        self.shared.links = [ipv4, ipv6];
    }

    /// The scoreboard relies on time never running backwards.
    fn advance(&mut self, now: Instant) {
        self.shared.clock.now = self.shared.clock.now.max(now);
    }

    /// RFC 9293 §3.4.3: segments from before a restart may still be about.
    fn is_quiet(&self) -> bool {
        self.shared.clock.now < self.quiet_until
    }

    /// Runs the timers that are due, then sends until there is no more to send or no room for it.
    pub fn poll(&mut self, now: Instant, network: &mut impl Network) {
        self.advance(now);
        if self.is_quiet() {
            return;
        }
        let shared: &mut Shared = &mut self.shared;
        self.connections.run_timers(network, shared);
        shared.pool.trim_when_due(now);
        if !shared.replies.is_empty() {
            shared.counters[Counter::SegmentSent] +=
                shared.replies.send(network, &mut self.buffer.header);
        }
        (self.connections).send_in_turns(network, &mut self.buffer, shared);
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        if self.is_quiet() {
            return Some(self.quiet_until);
        }
        let trim_at: Instant = self.shared.pool.trim_at(self.shared.clock.now);
        Some(self.connections.next_deadline().min(trim_at)).filter(|&at| at != Instant::NEVER)
    }

    /// Ends the connections of an address that is no longer ours. It can send no reset.
    #[cold]
    pub fn address_lost(&mut self, address: IpAddr) {
        for index in self.connections.table.indices() {
            let is_affected = |tcb: &Tcb| tcb.tuple.local == address && !tcb.is_over();
            if self.connections.table.get(index).is_some_and(is_affected) {
                self.connections
                    .update(index, &mut self.shared, |tcb, shared| {
                        tcb.end(Some(Error::ConnectionAborted), shared)
                    });
            }
        }
    }

    /// After a pause or a move. A clone must not share its secrets, nor trust what it knew of paths.
    #[cold]
    pub fn resume(&mut self, mut random: Random, now: Instant) {
        self.advance(now);
        self.shared.clock.resumed_at = now;
        self.shared.peers.clear();
        self.secrets = Secrets::new(&mut random);
        self.random = random;
        for index in self.connections.table.indices() {
            self.connections
                .update(index, &mut self.shared, |tcb, shared| {
                    timers::on_resume(tcb, shared.clock.now)
                });
        }
    }

    pub fn drops(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
        self.shared.drops.iter()
    }

    pub fn counters(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
        self.shared.counters.iter()
    }

    /// The number of connections in each state but CLOSED.
    pub fn connections(&self) -> impl Iterator<Item = (State, usize)> {
        (State::ALL.into_iter())
            .filter(|&state| state != State::Closed)
            .map(|state| (state, self.connections.count(state)))
    }
}

/// Arrivals.
impl Tcp {
    pub fn receive(&mut self, datagram: &Incoming<'_>, now: Instant) {
        self.advance(now);
        self.shared.counters.count(Counter::SegmentReceived);
        if let Err(reason) = self.demultiplex(datagram) {
            self.shared.drops.count(reason);
        }
    }

    fn demultiplex(&mut self, datagram: &Incoming<'_>) -> Result<(), Rejected> {
        if self.is_quiet() {
            return Err(Rejected::QuietTime);
        }
        let (mut packet, data_offset) = Packet::parse_fixed(datagram.payload)?;
        packet.extend_header(data_offset)?;
        let tuple = Tuple {
            local: datagram.destination,
            remote: datagram.source,
            local_port: packet.destination_port,
            remote_port: packet.source_port,
        };
        if let Some(index) = self.connections.table.find_recent(&tuple)
            && let Some(tcb) = self.connections.table.get(index)
        {
            if !self.answers_cookie(tcb, &packet) {
                return self.deliver(index, &mut packet, datagram);
            }
            (self.connections).update(index, &mut self.shared, |tcb, shared| tcb.end(None, shared));
        }
        UnmatchedSegment {
            tuple,
            packet: &mut packet,
            datagram,
            connections: &mut self.connections,
            shared: &mut self.shared,
            secrets: &self.secrets,
        }
        .process()
    }

    /// A SYN that got a cookie may be repeated, and then find room in the backlog. If the peer
    /// answers the cookie, the half-open connection from the second SYN must go.
    #[inline]
    fn answers_cookie(&self, tcb: &Tcb, packet: &Packet<'_>) -> bool {
        matches!(tcb.owner, Owner::Listener(_))
            && packet.flags.has(Flags::ACK)
            && packet.ack != tcb.ack_of_syn()
            && cookies::check(
                self.secrets.cookie,
                &tcb.tuple,
                packet,
                self.shared.clock.now,
            )
            .is_some()
    }

    #[inline(always)]
    fn deliver(
        &mut self,
        index: u32,
        packet: &mut Packet<'_>,
        datagram: &Incoming<'_>,
    ) -> Result<(), Rejected> {
        let outcome = self
            .connections
            .update(index, &mut self.shared, |tcb, shared| {
                input::on_packet(tcb, packet, datagram, shared)
            });
        (outcome.unwrap_or(Err(Rejected::NoConnection))).inspect_err(|&reason| {
            self.warn_if_altered(SocketAddr::new(datagram.source, packet.source_port), reason)
        })
    }

    /// Logs a sign of tampering, at a limited rate (the EDO draft's §6.1).
    #[cold]
    fn warn_if_altered(&mut self, peer: SocketAddr, reason: Rejected) {
        let fault: &str = match reason {
            Rejected::EdoMissing => "its EDO option is missing",
            Rejected::EdoHeaderLength => "its EDO header length is wrong",
            Rejected::EdoSegmentLength => "its EDO segment length is wrong",
            _ => return,
        };
        if self.shared.clock.now >= self.next_warning_at {
            self.next_warning_at = self.shared.clock.now.after(WARNING_INTERVAL);
            log::warn!("dropped a segment from {peer} that was altered on its way: {fault}");
        }
    }

    /// An ICMP error quotes at least the ports and the sequence number of a segment of ours.
    #[cold]
    pub fn on_icmp(
        &mut self,
        local: IpAddr,
        remote: IpAddr,
        quoted: &[u8],
        error: IcmpError,
        now: Instant,
    ) {
        self.advance(now);
        let outcome = quoted.first_chunk().and_then(|&quoted| {
            let quoted = u64::from_be_bytes(quoted);
            let tuple = Tuple {
                local,
                remote,
                local_port: (quoted >> 48) as u16,
                remote_port: (quoted >> 32) as u16,
            };
            let table = &self.connections.table;
            let (index, _) = table.find(table.hash(&tuple), &tuple)?;
            self.connections
                .update(index, &mut self.shared, |tcb, shared| {
                    input::on_icmp(tcb, quoted as u32, error, shared)
                })
        });
        if outcome != Some(Ok(())) {
            self.shared.drops.count(Rejected::BadIcmp);
        }
    }
}

/// The user's OPEN, passive and active (RFC 9293 §3.9.1.1, §3.10.1), and its events.
impl Tcp {
    pub fn listen(
        &mut self,
        address: Option<IpAddr>,
        port: u16,
        backlog: usize,
        options: Options,
    ) -> Result<ListenerId, Error> {
        options.check(self.source_routes)?;
        if port == 0 {
            return Err(Error::InvalidAddress);
        }
        let backlog: usize =
            backlog.clamp(1, memory::max_backlog(self.connections.table.capacity()));
        Ok((self.connections.listeners).add(address, port, backlog, options))
    }

    pub fn accept(&mut self, id: ListenerId) -> Result<SocketId, Error> {
        let listener = (self.connections.listeners.get(id)).ok_or(Error::NoSuchSocket)?;
        listener.accept().ok_or(Error::WouldBlock)
    }

    /// Resets the connections that were not accepted. Half-open ones follow when they complete.
    pub fn close_listener(&mut self, id: ListenerId) {
        let Some(mut listener) = self.connections.listeners.remove(id) else {
            return;
        };
        while let Some(waiting) = listener.accept() {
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
        options.check(self.source_routes && remote.is_ipv4())?;
        let tuple: Tuple = self.choose_port(Tuple {
            local: local.ip(),
            remote: remote.ip(),
            local_port: local.port(),
            remote_port: remote.port(),
        })?;
        if !self.connections.make_room(tuple.remote, &mut self.shared) {
            return Err(Error::OutOfMemory);
        }
        let origins: Origins = (self.secrets).origins(&tuple, &options, self.shared.clock.now);
        let mut tcb = Tcb::new(tuple, Rc::new(options), Owner::User, origins, &self.shared);
        opening::connect(&mut tcb, &mut self.shared);
        let index: u32 = self.connections.insert(tcb).ok_or(Error::OutOfMemory)?;
        Ok(self.connections.table.id(index))
    }

    /// RFC 6056 §3.3.1: the first free port from a random start.
    fn choose_port(&mut self, tuple: Tuple) -> Result<Tuple, Error> {
        self.connections.time_wait.expire(self.shared.clock.now);
        if tuple.local_port != 0 {
            return self
                .is_free(&tuple)
                .then_some(tuple)
                .ok_or(Error::AddressInUse);
        }
        let start: u16 = self.random.next() as u16;
        (0..EPHEMERAL_PORTS)
            .map(|step| FIRST_EPHEMERAL_PORT + start.wrapping_add(step) % EPHEMERAL_PORTS)
            .filter(|&port| !self.connections.listeners.uses_port(port))
            .map(|local_port| Tuple {
                local_port,
                ..tuple
            })
            .find(|tuple| self.is_free(tuple))
            .ok_or(Error::AddressInUse)
    }

    fn is_free(&self, tuple: &Tuple) -> bool {
        let table = &self.connections.table;
        table.find(table.hash(tuple), tuple).is_none() && !self.connections.time_wait.holds(tuple)
    }

    #[inline]
    pub fn socket(&mut self, id: SocketId) -> Result<Socket<'_>, Error> {
        Socket::new(
            id,
            &mut self.connections,
            &mut self.shared,
            self.source_routes,
        )
    }

    pub fn next_ready(&mut self) -> Option<(SocketId, Ready)> {
        self.connections.next_ready()
    }

    pub fn next_acceptable(&mut self) -> Option<ListenerId> {
        self.connections.listeners.next_acceptable()
    }

    /// Aborts connections for as long as their resets can be queued. Returns whether all are over.
    pub fn abort_connections(&mut self) -> bool {
        for index in self.connections.table.indices() {
            if self.shared.replies.is_full() {
                return false;
            }
            if (self.connections.table.get(index)).is_some_and(|tcb| !tcb.is_over()) {
                self.connections.abort(index, &mut self.shared);
            }
        }
        true
    }
}
