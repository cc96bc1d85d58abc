//! All of a host's connections, and the work that they have waiting.
//!
//! Nothing here walks the connections to handle a segment: a keyed hash finds one by its tuple, a
//! timer wheel by its deadline, and a queue when it has something to send or tell.

mod arrival;
mod cookies;
mod lifecycle;
mod listeners;
mod lists;
mod open;
mod passive;
mod shed;
mod socket;
mod table;
mod time_wait;
mod wheel;

pub use socket::Socket;

use super::config::Config;
use super::connection::{Connection, Owner};
use super::host::{Host, Secrets};
use super::status::{ListenerId, Ready, SocketId, State};
use crate::Error;
use crate::buffer::Pool;
use crate::secret::{Random, Secret};
use crate::time::{Instant, Span};
use crate::transport::{LinkProperties, Network};
use alloc::collections::VecDeque;
use core::net::IpAddr;
use listeners::Listeners;
use shed::Seniority;
use table::Table;
use time_wait::TimeWait;
use wheel::Wheel;

/// How soon a sender that was refused memory is told to try again.
const MEMORY_RETRY: Span = Span::millis(10);
/// Timeouts take memory, so the caller must get to look at its heap between one batch and the next.
const TIMERS_PER_POLL: usize = 64;

pub(crate) struct Tcp {
    host: Host,
    table: Table,
    time_wait: TimeWait,
    listeners: Listeners,
    wheel: Wheel,
    seniority: Seniority,
    /// Connections that may have something to send.
    output: VecDeque<u32>,
    /// Connections with news for their user.
    events: VecDeque<u32>,
    /// Connections whose user was refused memory, and when they will be woken.
    starved: VecDeque<u32>,
    retry_at: Instant,
    /// The number of connections in each state.
    census: [usize; State::ALL.len()],
    quiet_until: Instant,
    source_routes: bool,
    random: Random,
}

impl Tcp {
    pub fn new(
        config: Config,
        source_routes: bool,
        pool: Pool,
        mut random: Random,
        now: Instant,
    ) -> Self {
        let key: Secret = random.secret();
        let table = Table::new(pool.clone(), config.connection_overhead, key);
        Self {
            time_wait: TimeWait::new(pool.clone(), key),
            listeners: Listeners::default(),
            wheel: Wheel::new(table.capacity()),
            seniority: Seniority::new(table.capacity()),
            // A connection is in each of these once at most, so they never grow.
            output: VecDeque::with_capacity(table.capacity()),
            events: VecDeque::with_capacity(table.capacity()),
            starved: VecDeque::with_capacity(table.capacity()),
            retry_at: Instant::NEVER,
            census: [0; State::ALL.len()],
            quiet_until: now + config.quiet_time,
            host: Host::new(config, pool, &mut random, now),
            table,
            source_routes,
            random,
        }
    }

    pub fn set_link(&mut self, ipv4: LinkProperties, ipv6: LinkProperties) {
        self.host.links = [ipv4, ipv6];
    }

    /// The scoreboard relies on time never running backwards.
    fn advance(&mut self, now: Instant) {
        self.host.now = self.host.now.max(now);
    }

    /// RFC 9293 §3.4.3: segments from before a restart may still be about.
    fn is_quiet(&self) -> bool {
        self.host.now < self.quiet_until
    }

    /// Runs the timers that are due, then sends until there is no more to send or no room for it.
    pub fn poll(&mut self, now: Instant, network: &mut impl Network) {
        self.advance(now);
        if self.is_quiet() {
            return;
        }
        self.time_wait.expire(now);
        for _ in 0..TIMERS_PER_POLL {
            let Some(index) = self.wheel.expire(now) else {
                break;
            };
            self.with_connection(index, |connection, host| {
                connection.on_timers(network, host)
            });
            self.account(index);
        }
        if self.host.pool.take_shortage() {
            self.relieve_shortage();
        }
        self.wake_starved();
        self.host.pool.trim_when_due(now);
        self.host.send_replies(network);
        self.send_in_turns(network);
    }

    fn send_in_turns(&mut self, network: &mut impl Network) {
        while let Some(index) = self.output.pop_front() {
            self.table.slot(index).awaits_output = false;
            let connection: Option<&mut Connection> = self.table.get_mut(index);
            let is_finished: bool =
                connection.is_none_or(|connection| connection.output(network, &mut self.host));
            self.after_output(index);
            if !is_finished {
                self.schedule_output(index);
                if !network.has_room() {
                    return;
                }
            }
        }
        // Starting over keeps a ring with room for every connection within a few cache lines.
        self.output.clear();
    }

    fn await_memory(&mut self, index: u32) {
        if !core::mem::replace(&mut self.table.slot(index).awaits_memory, true) {
            self.starved.push_back(index);
        }
    }

    fn wake_starved(&mut self) {
        if self.starved.is_empty() {
            return;
        }
        self.retry_at = self.retry_at.min(self.host.now.after(MEMORY_RETRY));
        if self.retry_at <= self.host.now {
            self.retry_at = Instant::NEVER;
            while let Some(index) = self.starved.pop_front() {
                self.table.slot(index).awaits_memory = false;
                self.with_connection(index, |connection, _| connection.news.ready.writable = true);
            }
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        if self.is_quiet() {
            return Some(self.quiet_until);
        }
        let deadline: Instant = self
            .wheel
            .next_deadline()
            .min(self.time_wait.next_deadline())
            .min(self.retry_at)
            .min(self.host.pool.trim_at(self.host.now));
        (deadline != Instant::NEVER).then_some(deadline)
    }

    pub fn next_ready(&mut self) -> Option<(SocketId, Ready)> {
        while let Some(index) = self.events.pop_front() {
            self.table.slot(index).awaits_event = false;
            let connection: Option<&mut Connection> = self.table.get_mut(index);
            let ready: Ready = connection
                .filter(|connection| connection.owner == Owner::User)
                .map_or(Ready::default(), |connection| {
                    core::mem::take(&mut connection.news.ready)
                });
            if ready != Ready::default() {
                return Some((self.table.id(index), ready));
            }
        }
        self.events.clear();
        None
    }

    pub fn next_acceptable(&mut self) -> Option<ListenerId> {
        self.listeners.next_with_news()
    }

    /// Ends the connections of an address that is no longer ours. It can send no reset.
    pub fn address_lost(&mut self, address: IpAddr) {
        for index in self.table.indices() {
            let is_affected = |connection: &Connection| {
                connection.tuple.local == address && !connection.state.is_over()
            };
            if self.table.get(index).is_some_and(is_affected) {
                self.with_connection(index, |connection, host| {
                    connection.end(Some(Error::ConnectionAborted), host)
                });
            }
        }
    }

    /// Aborts connections for as long as their resets can be queued. Returns whether all are over.
    pub fn abort_connections(&mut self) -> bool {
        for index in self.table.indices() {
            if !self.host.can_reply() {
                return false;
            }
            if self
                .table
                .get(index)
                .is_some_and(|connection| !connection.state.is_over())
            {
                self.with_connection(index, |connection, host| {
                    connection.abort(Error::ConnectionAborted, host)
                });
            }
        }
        true
    }

    /// After a pause or a move. A clone must not share its secrets, nor trust what it knew of paths.
    pub fn resume(&mut self, mut random: Random, now: Instant) {
        self.advance(now);
        self.host.resumed_at = now;
        self.host.secrets = Secrets::new(&mut random);
        self.host.peers.clear();
        self.random = random;
        for index in self.table.indices() {
            self.with_connection(index, |connection, host| connection.on_resume(host));
        }
    }

    pub fn drops(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
        self.host.drops.iter()
    }

    pub fn counters(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
        self.host.counters.iter()
    }

    /// The number of connections in each state but CLOSED.
    pub fn connections(&self) -> impl Iterator<Item = (State, usize)> {
        State::ALL.into_iter().filter_map(|state| match state {
            State::Listen => Some((state, self.listeners.len())),
            State::TimeWait => Some((state, self.time_wait.len())),
            State::Closed => None,
            _ => Some((state, self.census[state as usize])),
        })
    }
}
