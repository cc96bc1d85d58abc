//! A connection with both ends in the guest: loopback, or a socket pair.

use super::connection::{Addresses, Connection};
use crate::errno::{Errno, Result, require};
use crate::file::channel::Channel;
use crate::file::{Events, HUP, IN, OUT, RDHUP, Waiters, when};
use alloc::rc::Rc;
use core::cell::Cell;

pub struct Local {
    addresses: Addresses,
    incoming: Rc<Channel>,
    outgoing: Rc<Channel>,
    /// Both ends share this.
    is_reset: Rc<Cell<bool>>,
    /// A Unix socket hangs up when its peer closes. TCP cannot tell that from a shutdown.
    is_unix: bool,
}

/// The end that has `addresses` and the first of `waiters`, and then its peer.
pub fn pair(addresses: Addresses, waiters: [&Rc<Waiters>; 2], is_unix: bool) -> [Rc<Local>; 2] {
    let (there, back): (Rc<Channel>, Rc<Channel>) = (
        Channel::new(waiters[0], waiters[1]),
        Channel::new(waiters[1], waiters[0]),
    );
    let is_reset: Rc<Cell<bool>> = Rc::default();
    let end = |addresses: Addresses, incoming: &Rc<Channel>, outgoing: &Rc<Channel>| {
        Rc::new(Local {
            addresses,
            incoming: incoming.clone(),
            outgoing: outgoing.clone(),
            is_reset: is_reset.clone(),
            is_unix,
        })
    };
    let reversed = Addresses {
        local: addresses.peer,
        peer: addresses.local,
    };
    [end(addresses, &back, &there), end(reversed, &there, &back)]
}

impl Connection for Local {
    fn addresses(&self) -> Addresses {
        self.addresses
    }

    fn readiness(&self) -> Events {
        let is_peer_done = !self.incoming.has_writer();
        let is_done = !self.outgoing.has_writer()
            || self.is_reset.get()
            || (self.is_unix && !self.outgoing.has_reader());
        when(self.incoming.queued() > 0, IN)
            | when(
                self.outgoing.has_room() || is_done || !self.outgoing.has_reader(),
                OUT,
            )
            | when(is_peer_done, IN | RDHUP)
            | when(is_peer_done && is_done, HUP)
    }

    fn error(&self) -> Option<Errno> {
        self.is_reset.get().then_some(libc::ECONNRESET)
    }

    fn read(&self, buffer: &mut [u8], peeks: bool) -> Result<usize> {
        require(
            self.incoming.queued() > 0 || !self.is_reset.get(),
            libc::ECONNRESET,
        )?;
        if peeks {
            self.incoming.peek(buffer)
        } else {
            self.incoming.read(buffer)
        }
    }

    fn available(&self) -> usize {
        self.incoming.queued()
    }

    fn write(&self, bytes: &[u8]) -> Result<usize> {
        self.outgoing.write(bytes)
    }

    fn close_write(&self) {
        self.outgoing.close_writer();
    }

    fn abort(&self) {
        self.is_reset.set(true);
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        if self.incoming.queued() > 0 {
            self.abort();
        }
        self.outgoing.close_writer();
        self.incoming.close_reader();
    }
}
