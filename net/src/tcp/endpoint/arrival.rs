//! Finds what a segment is for: a connection, a TIME-WAIT record, a listener, or nothing.

use super::listeners::Listener;
use super::time_wait::Ruling;
use super::{Tcp, cookies};
use crate::IcmpError;
use crate::tcp::config::{Extension, Options};
use crate::tcp::connection::{Connection, Offer, Owner};
use crate::tcp::counters::{Counter, Rejected};
use crate::tcp::host::Reply;
use crate::tcp::path_mtu::Family;
use crate::tcp::position::{Numbering, follows};
use crate::tcp::status::ListenerId;
use crate::tcp::tuple::Tuple;
use crate::tcp::wire::{Flags, Header, Packet};
use crate::time::Instant;
use crate::transport::Incoming;
use alloc::rc::Rc;
use core::net::IpAddr;

/// A segment that belongs to no connection.
struct Stranger<'a> {
    tuple: Tuple,
    packet: &'a mut Packet<'a>,
    datagram: &'a Incoming<'a>,
    /// The TIME-WAIT record that a SYN would replace, and the last number that it used.
    predecessor: Option<(usize, u32)>,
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
        let tuple: Tuple = Tuple {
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

    fn deliver(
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
    fn refuse(&mut self, stranger: &Stranger<'_>, reason: Rejected) -> Rejected {
        self.host.reset(
            &stranger.tuple,
            stranger.packet,
            stranger.datagram.return_route,
        );
        reason
    }

    /// RFC 9293 §3.10.7.2: a segment arrives in LISTEN.
    fn on_listening(&mut self, id: ListenerId, stranger: Stranger<'_>) -> Result<(), Rejected> {
        let flags: Flags = stranger.packet.flags;
        let has_room: bool = self.table.has_room();
        let listener: &mut Listener = self.listeners.get(id).ok_or(Rejected::NoConnection)?;
        let options: Rc<Options> = Rc::clone(&listener.options);
        if flags.has(Flags::RST) || !(flags.has(Flags::SYN) || flags.has(Flags::ACK)) {
            return Err(Rejected::NoConnection);
        }
        if flags.has(Flags::ACK)
            && (flags.has(Flags::SYN) || self.host.now >= listener.cookies_until)
        {
            return Err(self.refuse(&stranger, Rejected::NoConnection));
        }
        if !listener.can_hold_established() {
            return Err(Rejected::BacklogFull);
        }
        if flags.has(Flags::ACK) {
            return self.on_cookie(id, options, stranger);
        }
        if options.seq64 == Extension::Require && !Offer::of(stranger.packet, 0).seq64 {
            return Err(self.refuse(&stranger, Rejected::Seq64Mismatch));
        }
        if has_room && listener.can_hold_half_open() {
            return self.on_syn(id, options, &stranger);
        }
        if !self.host.config.syn_cookies || options.seq64 == Extension::Require {
            return Err(if has_room {
                Rejected::BacklogFull
            } else {
                Rejected::ConnectionLimit
            });
        }
        listener.cookies_until = self.host.now.after(cookies::LIFETIME);
        self.send_cookie(id, options, &stranger);
        Ok(())
    }

    fn on_syn(
        &mut self,
        id: ListenerId,
        options: Rc<Options>,
        syn: &Stranger<'_>,
    ) -> Result<(), Rejected> {
        let (mut numbering, offset): (Numbering, u32) = self.origins(&syn.tuple, &options);
        // MAY-2: the clock may have run slower than the old connection's data.
        if let Some((_, last)) = syn.predecessor
            && !follows(numbering.0, last)
        {
            numbering = Numbering(last.wrapping_add(1 << 16));
        }
        let mut connection: Connection = Connection::new(
            syn.tuple,
            options,
            Owner::Listener(id),
            (numbering, offset),
            &self.host,
        );
        connection.on_first_syn(syn.packet, syn.datagram, &mut self.host);
        connection.open(&mut self.host);
        let index: u32 = self.adopt(connection).ok_or(Rejected::ConnectionLimit)?;
        self.table.slot(index).has_predecessor = syn.predecessor.is_some();
        Ok(())
    }

    /// The half-open connection that a cookie stands for.
    fn revive(
        &self,
        id: ListenerId,
        options: Rc<Options>,
        tuple: Tuple,
        (cookie, offer): (u32, &Offer),
    ) -> Connection {
        let (_, offset): (Numbering, u32) = self.origins(&tuple, &options);
        let mut connection: Connection = Connection::new(
            tuple,
            options,
            Owner::Listener(id),
            (Numbering(cookie), offset),
            &self.host,
        );
        connection.synchronize(offer, &self.host);
        connection
    }

    fn send_cookie(&mut self, id: ListenerId, options: Rc<Options>, syn: &Stranger<'_>) {
        if let Some((place, _)) = syn.predecessor {
            self.time_wait.remove(place);
        }
        let default_mss: u16 = Family::of(syn.tuple.remote).default_mss;
        let offer: Offer = cookies::reduce(
            Offer::of(syn.packet, 0),
            default_mss,
            self.host.config.timestamps,
        );
        let cookie: u32 =
            cookies::make(self.host.secrets.cookie, &syn.tuple, &offer, self.host.now);
        let connection: Connection = self.revive(id, options, syn.tuple, (cookie, &offer));
        let mut header: Header = connection.syn_header(&self.host);
        if let Some(timestamp) = &mut header.timestamp {
            timestamp.value = cookies::stamp(timestamp.value, &offer);
        }
        self.host.counters.count(Counter::CookieSent);
        self.host.reply(Reply::new(
            syn.tuple,
            header,
            &connection.options,
            syn.datagram.return_route,
        ));
    }

    fn on_cookie(
        &mut self,
        id: ListenerId,
        options: Rc<Options>,
        ack: Stranger<'_>,
    ) -> Result<(), Rejected> {
        let Some(offer) = cookies::check(
            self.host.secrets.cookie,
            &ack.tuple,
            ack.packet,
            self.host.now,
        ) else {
            // This may be a second segment whose first, with the cookie, was lost and will come again.
            let may_be_early: bool = !ack.packet.data.is_empty();
            return Err(if may_be_early {
                Rejected::BadCookie
            } else {
                self.refuse(&ack, Rejected::BadCookie)
            });
        };
        // The peer has proved its address, so it may take the place of a stalled connection.
        if !self.make_room() {
            return Err(Rejected::ConnectionLimit);
        }
        let connection: Connection = self.revive(
            id,
            options,
            ack.tuple,
            (ack.packet.ack.wrapping_sub(1), &offer),
        );
        let index: u32 = self.adopt(connection).ok_or(Rejected::ConnectionLimit)?;
        self.host.counters.count(Counter::CookieAccepted);
        let outcome: Result<(), Rejected> = self.deliver(index, ack.packet, ack.datagram);
        // If the ACK failed some other check, no timer would ever clear this half-open connection.
        self.with_connection(index, |connection, host| {
            if connection.is_opening() {
                connection.end(None, host);
            }
        });
        outcome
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
        let quoted: u64 = u64::from_be_bytes(*quoted.first_chunk().ok_or(Rejected::BadIcmp)?);
        let tuple: Tuple = Tuple {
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
