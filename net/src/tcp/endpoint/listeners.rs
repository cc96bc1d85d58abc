//! Passive opens, and the connections that wait to be accepted.

use crate::tcp::config::Options;
use crate::tcp::status::{ListenerId, SocketId};
use crate::tcp::tuple::Tuple;
use crate::time::Instant;
use alloc::collections::VecDeque;
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::net::IpAddr;

pub(super) struct Listener {
    pub id: ListenerId,
    address: Option<IpAddr>,
    port: u16,
    pub options: Rc<Options>,
    /// Bounds `half_open` and `established`, each by itself.
    backlog: usize,
    pub half_open: usize,
    established: VecDeque<SocketId>,
    /// A connection has been queued since the last event.
    has_event: bool,
    /// Cookies are believed only for as long as one that was sent could come back.
    pub cookies_until: Instant,
}

impl Listener {
    pub fn can_hold_half_open(&self) -> bool {
        self.half_open < self.backlog
    }

    pub fn can_hold_established(&self) -> bool {
        self.established.len() < self.backlog
    }

    pub fn enqueue(&mut self, socket: SocketId) {
        self.established.push_back(socket);
        self.has_event = true;
    }

    pub fn accept(&mut self) -> Option<SocketId> {
        self.established.pop_front()
    }

    /// How closely the listener's address fits `local`, if it does.
    fn fit(&self, local: IpAddr, port: u16) -> Option<u8> {
        match self.address {
            _ if self.port != port => None,
            None => Some(0),
            Some(address) if address.is_unspecified() => {
                (address.is_ipv4() == local.is_ipv4()).then_some(1)
            }
            Some(address) => (address == local).then_some(2),
        }
    }
}

/// There are as few as the application makes, so a list will do.
#[derive(Default)]
pub(super) struct Listeners {
    all: Vec<Listener>,
    issued: u32,
}

impl Listeners {
    pub fn len(&self) -> usize {
        self.all.len()
    }

    pub fn add(
        &mut self,
        address: Option<IpAddr>,
        port: u16,
        backlog: usize,
        options: Options,
    ) -> ListenerId {
        self.issued = self.issued.wrapping_add(1);
        let id = ListenerId(self.issued);
        self.all.push(Listener {
            id,
            address,
            port,
            options: Rc::new(options),
            backlog,
            half_open: 0,
            // Handshakes that are under way when it fills may still complete.
            established: VecDeque::with_capacity(2 * backlog),
            has_event: false,
            cookies_until: Instant::ZERO,
        });
        id
    }

    pub fn remove(&mut self, id: ListenerId) -> Option<Listener> {
        let place: usize = self.all.iter().position(|listener| listener.id == id)?;
        Some(self.all.remove(place))
    }

    pub fn get(&mut self, id: ListenerId) -> Option<&mut Listener> {
        self.all.iter_mut().find(|listener| listener.id == id)
    }

    pub fn uses_port(&self, port: u16) -> bool {
        self.all.iter().any(|listener| listener.port == port)
    }

    /// The listener that fits best. Equals share the peers between them by `hash` (MUST-42).
    pub fn find(&mut self, tuple: &Tuple, hash: u64) -> Option<&mut Listener> {
        let fit = |listener: &Listener| listener.fit(tuple.local, tuple.local_port);
        let best: u8 = self.all.iter().filter_map(fit).max()?;
        let equals: usize = self
            .all
            .iter()
            .filter(|listener| fit(listener) == Some(best))
            .count();
        let mut candidates = self
            .all
            .iter_mut()
            .filter(|listener| fit(listener) == Some(best));
        candidates.nth(hash as usize % equals)
    }

    pub fn next_acceptable(&mut self) -> Option<ListenerId> {
        let listener: &mut Listener = self.all.iter_mut().find(|listener| listener.has_event)?;
        listener.has_event = false;
        Some(listener.id)
    }
}
