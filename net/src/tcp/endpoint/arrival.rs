//! Finds what a segment is for: a connection, a TIME-WAIT record, a listener, or nothing.

use super::listeners::Listener;
use super::time_wait::Ruling;
use super::{Tcp, cookies};
use crate::IcmpError;
use crate::tcp::connection::{Connection, Owner};
use crate::tcp::counters::{Counter, Rejected};
use crate::tcp::tuple::Tuple;
use crate::tcp::wire::{Flags, Packet};
use crate::time::Instant;
use crate::transport::Incoming;
use core::net::IpAddr;

/// A segment that belongs to no connection.
pub(super) struct Stranger<'a> {
    pub tuple: Tuple,
    pub packet: &'a mut Packet<'a>,
    pub datagram: &'a Incoming<'a>,
    /// The TIME-WAIT record that a SYN would replace, and the last number that it used.
    pub predecessor: Option<(usize, u32)>,
}

impl Tcp {
    pub fn receive(&mut self, datagram: &Incoming<'_>, now: Instant) {
        self.advance(now);
        self.host.counters.count(Counter::SegmentReceived);
        if let Err(reason) = self.demultiplex(datagram) {
            self.host.drops.count(reason);
        }
    }

    fn demultiplex(&mut self, datagram: &Incoming<'_>) -> Result<(), Rejected> {
        if self.is_quiet() {
            return Err(Rejected::QuietTime);
        }
        let mut packet: Packet<'_> = Packet::parse(datagram.payload)?;
        let tuple = Tuple {
            local: datagram.destination,
            remote: datagram.source,
            local_port: packet.destination_port,
            remote_port: packet.source_port,
        };
        let hash: u64 = self.table.hash(&tuple);
        match self.table.find(hash, &tuple) {
            Some(index) if !self.gives_way_to_cookie(index, &packet) => {
                self.deliver(index, &mut packet, datagram)
            }
            _ => self.on_stranger(
                hash,
                Stranger {
                    tuple,
                    packet: &mut packet,
                    datagram,
                    predecessor: None,
                },
            ),
        }
    }

    /// A SYN that got a cookie may be repeated, and then find room in the backlog. If the peer
    /// answers the cookie, the half-open connection from the second SYN is dropped.
    #[inline]
    fn gives_way_to_cookie(&mut self, index: u32, packet: &Packet<'_>) -> bool {
        let has_cookie = |connection: &Connection| {
            matches!(connection.owner, Owner::Listener(_))
                && packet.flags.has(Flags::ACK)
                && packet.ack != connection.expected_ack() as u32
                && cookies::check(
                    self.host.secrets.cookie,
                    &connection.tuple,
                    packet,
                    self.host.now,
                )
                .is_some()
        };
        let gives_way: bool = self.table.get(index).is_some_and(has_cookie);
        if gives_way {
            self.with_connection(index, |connection, host| connection.end(None, host));
        }
        gives_way
    }

    pub(super) fn deliver(
        &mut self,
        index: u32,
        packet: &mut Packet<'_>,
        datagram: &Incoming<'_>,
    ) -> Result<(), Rejected> {
        let connection: &mut Connection =
            self.table.get_mut(index).ok_or(Rejected::NoConnection)?;
        let outcome: Result<(), Rejected> = connection.on_packet(packet, datagram, &mut self.host);
        self.after_event(index);
        outcome
    }

    #[inline(never)]
    fn on_stranger(&mut self, hash: u64, mut stranger: Stranger<'_>) -> Result<(), Rejected> {
        self.time_wait.expire(self.host.now);
        if let Some(place) = self.time_wait.find(hash, &stranger.tuple) {
            match self
                .time_wait
                .on_packet(place, stranger.packet, &mut self.host)
            {
                Ruling::Done(outcome) => return outcome,
                Ruling::Reopen(last) => stranger.predecessor = Some((place, last)),
            }
        }
        match (
            self.listeners.find(&stranger.tuple, hash),
            stranger.predecessor,
        ) {
            (Some(&mut Listener { id, .. }), _) => self.on_listening(id, stranger),
            (None, Some((place, _))) => {
                self.time_wait.challenge(place, &mut self.host);
                Err(Rejected::NoConnection)
            }
            (None, None) => Err(self.refuse(&stranger, Rejected::NoConnection)),
        }
    }

    /// RFC 9293 §3.10.7.1: the answer of CLOSED.
    pub(super) fn refuse(&mut self, stranger: &Stranger<'_>, reason: Rejected) -> Rejected {
        self.host.reset(
            &stranger.tuple,
            stranger.packet,
            stranger.datagram.return_route,
        );
        reason
    }

    /// An ICMP error quotes at least the ports and the sequence number of a segment of ours.
    pub fn on_icmp(
        &mut self,
        local: IpAddr,
        remote: IpAddr,
        quoted: &[u8],
        error: IcmpError,
        now: Instant,
    ) {
        self.advance(now);
        if let Err(reason) = self.deliver_icmp((local, remote), quoted, error) {
            self.host.drops.count(reason);
        }
    }

    fn deliver_icmp(
        &mut self,
        (local, remote): (IpAddr, IpAddr),
        quoted: &[u8],
        error: IcmpError,
    ) -> Result<(), Rejected> {
        let quoted = u64::from_be_bytes(*quoted.first_chunk().ok_or(Rejected::BadIcmp)?);
        let tuple = Tuple {
            local,
            remote,
            local_port: (quoted >> 48) as u16,
            remote_port: (quoted >> 32) as u16,
        };
        let index: u32 = self
            .table
            .find(self.table.hash(&tuple), &tuple)
            .ok_or(Rejected::BadIcmp)?;
        let connection: &mut Connection = self.table.get_mut(index).ok_or(Rejected::BadIcmp)?;
        connection.on_icmp(quoted as u32, error, &mut self.host)?;
        self.after_event(index);
        Ok(())
    }
}
