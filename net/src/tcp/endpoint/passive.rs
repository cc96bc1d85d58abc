//! A segment for a listener: the passive open, with or without a cookie.

use super::arrival::Stranger;
use super::listeners::Listener;
use super::{Tcp, cookies};
use crate::tcp::config::{Extension, Options};
use crate::tcp::connection::{Connection, Offer, Owner};
use crate::tcp::counters::{Counter, Rejected};
use crate::tcp::host::Reply;
use crate::tcp::path_mtu::Family;
use crate::tcp::position::{Numbering, follows};
use crate::tcp::status::ListenerId;
use crate::tcp::stream::SMALLEST_BUFFER;
use crate::tcp::tuple::Tuple;
use crate::tcp::wire::{Flags, Header};
use alloc::rc::Rc;

impl Tcp {
    /// RFC 9293 §3.10.7.2: a segment arrives in LISTEN.
    pub(super) fn on_listening(
        &mut self,
        id: ListenerId,
        stranger: Stranger<'_>,
    ) -> Result<(), Rejected> {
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
        let mut connection = Connection::new(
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
        let mut connection = Connection::new(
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
        // Nothing records this window, so it must be one that is granted however short memory gets.
        if connection.options.receive_buffer.is_none() {
            header.window = header.window.min(SMALLEST_BUFFER as u16);
        }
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
}
