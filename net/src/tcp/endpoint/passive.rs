//! A segment that no connection has: it may be for a TIME-WAIT record or a listener, or get a reset.

use super::connections::Connections;
use super::cookies;
use super::listeners::Listener;
use super::secrets::Secrets;
use super::time_wait::Disposition;
use crate::memory::MIN_BUFFER;
use crate::tcp::config::{Extension, Options};
use crate::tcp::connection::{Origins, Owner, Tcb, input, opening, syn};
use crate::tcp::counters::{Counter, Rejected};
use crate::tcp::fast_open::{self, Validity};
use crate::tcp::features::SynParameters;
use crate::tcp::path_mtu::Family;
use crate::tcp::position::{Isn, follows};
use crate::tcp::replies::Reply;
use crate::tcp::shared::Shared;
use crate::tcp::status::ListenerId;
use crate::tcp::tuple::Tuple;
use crate::tcp::wire::{Flags, Header, Packet};
use crate::time::Instant;
use crate::transport::Incoming;
use alloc::rc::Rc;

pub(super) struct UnmatchedSegment<'a, 'b> {
    pub tuple: Tuple,
    pub packet: &'a mut Packet<'b>,
    pub datagram: &'a Incoming<'a>,
    pub connections: &'a mut Connections,
    pub shared: &'a mut Shared,
    pub secrets: &'a Secrets,
}

/// The listener that a segment is for.
struct Target {
    id: ListenerId,
    options: Rc<Options>,
    /// The TIME-WAIT record that a SYN would replace, and the last number that it used.
    predecessor: Option<(usize, u32)>,
}

impl Target {
    fn needs_seq64(&self) -> bool {
        self.options.seq64 == Extension::Require
    }
}

impl UnmatchedSegment<'_, '_> {
    #[inline(never)]
    pub fn process(&mut self) -> Result<(), Rejected> {
        let hash: u64 = self.connections.table.hash(&self.tuple);
        let time_wait = &mut self.connections.time_wait;
        time_wait.expire(self.shared.clock.now);
        let mut predecessor: Option<(usize, u32)> = None;
        if let Some(place) = time_wait.find(hash, &self.tuple) {
            match time_wait.on_packet(place, self.packet, self.shared) {
                Disposition::Done(outcome) => return outcome,
                Disposition::Reopen(last) => predecessor = Some((place, last)),
            }
        }
        match (
            self.connections.listeners.find(&self.tuple, hash),
            predecessor,
        ) {
            (Some(listener), _) => {
                let (id, options) = (listener.id, Rc::clone(&listener.options));
                self.on_listening(Target {
                    id,
                    options,
                    predecessor,
                })
            }
            (None, Some((place, _))) => {
                time_wait.challenge(place, self.shared);
                Err(Rejected::NoConnection)
            }
            (None, None) => self.on_closed(),
        }
    }

    /// RFC 9293 §3.10.7.1: the answer of CLOSED.
    fn on_closed(&mut self) -> Result<(), Rejected> {
        let options = Options {
            ttl: self.shared.config.reset_ttl.max(1),
            dscp: self.shared.config.reset_dscp % 64,
            ..Options::default()
        };
        self.reset(&options, Rejected::NoConnection)
    }

    fn reset(&mut self, options: &Options, reason: Rejected) -> Result<(), Rejected> {
        let route = self.datagram.return_route;
        if let Some(reset) = Reply::reset(&self.tuple, self.packet, options, route) {
            self.shared.reply(reset);
        }
        Err(reason)
    }

    /// §3.10.7.2: a segment arrives in LISTEN.
    fn on_listening(&mut self, target: Target) -> Result<(), Rejected> {
        let (flags, now): (Flags, Instant) = (self.packet.flags, self.shared.clock.now);
        let has_room: bool = self.connections.table.has_room();
        let is_at_limit = target.options.limit_by_address
            && (self.connections).is_at_limit(self.tuple.remote, &self.shared.config);
        let listener: &mut Listener =
            (self.connections.listeners.get(target.id)).ok_or(Rejected::NoConnection)?;
        if flags.has(Flags::RST) || !(flags.has(Flags::SYN) || flags.has(Flags::ACK)) {
            return Err(Rejected::NoConnection);
        }
        if flags.has(Flags::ACK) && (flags.has(Flags::SYN) || now >= listener.cookies_until) {
            return self.reset(&target.options, Rejected::NoConnection);
        }
        if !listener.can_hold_established() {
            return Err(Rejected::BacklogFull);
        }
        // No reset: by the time that the peer tries again, one of its connections may have closed.
        if is_at_limit {
            return Err(Rejected::AddressLimit);
        }
        if flags.has(Flags::ACK) {
            return self.on_cookie(target);
        }
        if target.needs_seq64() && !SynParameters::of(self.packet, 0).seq64 {
            return self.reset(&target.options, Rejected::Seq64Mismatch);
        }
        if has_room && listener.can_hold_half_open() {
            return self.on_syn(target);
        }
        if !self.shared.config.syn_cookies {
            return Err(match has_room {
                true => Rejected::BacklogFull,
                false => Rejected::ConnectionLimit,
            });
        }
        listener.cookies_until = now.after(cookies::LIFETIME);
        self.send_cookie(target);
        Ok(())
    }

    fn origins(&self, target: &Target) -> Origins {
        (self.secrets).origins(&self.tuple, &target.options, self.shared.clock.now)
    }

    fn new_tcb(&self, target: &Target, origins: Origins) -> Tcb {
        let (options, owner) = (Rc::clone(&target.options), Owner::Listener(target.id));
        Tcb::new(self.tuple, options, owner, origins, self.shared)
    }

    fn on_syn(&mut self, target: Target) -> Result<(), Rejected> {
        let mut origins: Origins = self.origins(&target);
        // MAY-2: the clock may have run slower than the old connection's data.
        if let Some((_, last)) = target.predecessor
            && !follows(origins.isn.0, last)
        {
            origins.isn = Isn(last.wrapping_add(1 << 16));
        }
        let mut tcb: Tcb = self.new_tcb(&target, origins);
        opening::on_syn(&mut tcb, self.packet, self.datagram, self.shared.clock.now);
        let is_accepted: bool = self.take_syn_data(&mut tcb, &target);
        opening::open(&mut tcb, self.shared);
        let index: u32 = (self.connections.insert(tcb)).ok_or(Rejected::ConnectionLimit)?;
        self.connections.table.slot(index).has_predecessor = target.predecessor.is_some();
        if is_accepted {
            self.shared.counters.count(Counter::FastOpenAccepted);
            self.connections.accept_early(index, target.id, self.shared);
        }
        Ok(())
    }

    /// Returns whether Fast Open lets the user have the data at once (RFC 7413 §4.2.2).
    fn take_syn_data(&mut self, tcb: &mut Tcb, target: &Target) -> bool {
        let offered: Option<&[u8]> = self.packet.options.fast_open;
        let Some(cookie) = offered.filter(|_| opening::may_use_fast_open(tcb)) else {
            opening::hold_syn_data(tcb, self.packet, self.shared);
            return false;
        };
        let now: Instant = self.shared.clock.now;
        let Validity { is_valid, fresh } =
            fast_open::validate(self.secrets.fast_open, &self.tuple, cookie, now);
        // A SYN that reopens TIME-WAIT may be an old duplicate, whose request was served (§6.1).
        if is_valid && target.predecessor.is_none() && self.connections.fast_open.has_room(now) {
            opening::hold_syn_data(tcb, self.packet, self.shared);
        }
        let is_accepted: bool = tcb.holds_data();
        self.shared.counters[Counter::FastOpenRefused] +=
            u64::from(!is_accepted && !self.packet.data.is_empty());
        opening::answer_fast_open(tcb, self.packet, is_accepted, fresh, self.shared);
        is_accepted
    }

    /// The half-open connection that a cookie stands for.
    fn tcb_of_cookie(&self, target: &Target, cookie: u32, syn: &SynParameters) -> Tcb {
        let origins = Origins {
            isn: Isn(cookie),
            ..self.origins(target)
        };
        let mut tcb: Tcb = self.new_tcb(target, origins);
        opening::synchronize(&mut tcb, syn, self.shared.clock.now);
        tcb
    }

    #[cold]
    fn send_cookie(&mut self, target: Target) {
        if let Some((place, _)) = target.predecessor {
            self.connections.time_wait.remove(place);
        }
        let (now, remote) = (self.shared.clock.now, self.tuple.remote);
        let reduced: SynParameters = cookies::reduce(
            SynParameters::of(self.packet, 0),
            Family::of(remote).default_mss,
            self.shared.config.timestamps,
            target.needs_seq64(),
        );
        let cookie: u32 = cookies::make(self.secrets.cookie, &self.tuple, &reduced, now);
        let tcb: Tcb = self.tcb_of_cookie(&target, cookie, &reduced);
        let mut header: Header = syn::header(&tcb, self.shared.link(remote).mtu, now);
        // Nothing records this window, so it must be one that is granted however short memory gets.
        if target.options.receive_buffer.is_none() {
            header.window = header.window.min(MIN_BUFFER as u16);
        }
        if let Some(timestamp) = &mut header.timestamp {
            timestamp.value = cookies::stamp(timestamp.value, &reduced);
        }
        self.shared.counters.count(Counter::CookieSent);
        let route = self.datagram.return_route;
        (self.shared).reply(Reply::new(self.tuple, header, &target.options, route));
    }

    #[cold]
    fn on_cookie(&mut self, target: Target) -> Result<(), Rejected> {
        let now: Instant = self.shared.clock.now;
        let Some(mut syn) = cookies::check(self.secrets.cookie, &self.tuple, self.packet, now)
        else {
            // This may be a second segment whose first, with the cookie, was lost and will come again.
            return match self.packet.data {
                [] => self.reset(&target.options, Rejected::BadCookie),
                _ => Err(Rejected::BadCookie),
            };
        };
        syn.seq64 = target.needs_seq64();
        // The peer has proved its address, so it may take the place of an idle connection.
        if !self.connections.make_room(self.tuple.remote, self.shared) {
            return Err(Rejected::ConnectionLimit);
        }
        let tcb: Tcb = self.tcb_of_cookie(&target, self.packet.ack.wrapping_sub(1), &syn);
        let index: u32 = (self.connections.insert(tcb)).ok_or(Rejected::ConnectionLimit)?;
        self.shared.counters.count(Counter::CookieAccepted);
        let outcome = self.connections.update(index, self.shared, |tcb, shared| {
            let outcome = input::on_packet(tcb, self.packet, self.datagram, shared);
            // If the ACK failed some other check, no timer would ever clear this connection.
            if tcb.is_opening() {
                tcb.end(None, shared);
            }
            outcome
        });
        outcome.unwrap_or(Err(Rejected::NoConnection))
    }
}
