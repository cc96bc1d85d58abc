//! Which tasks wait for which socket.

use crate::table::Table;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::task::Waker;
use eyot_net::UdpId;
use eyot_net::tcp::{ListenerId, SocketId};

/// Something to wait for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Source {
    Stream(SocketId),
    Listener(ListenerId),
    Udp(UdpId),
    /// A change of the guest's addresses.
    Addresses,
    /// Enough free heap to take on another connection.
    Memory,
}

pub(super) struct Waiters {
    /// Nearly every stream has one task, whatever it waits for, so that case costs the least.
    first: Table<Option<Waker>>,
    others: BTreeMap<Source, Vec<Waker>>,
}

impl Waiters {
    pub const fn new() -> Self {
        Self {
            first: Table::new(),
            others: BTreeMap::new(),
        }
    }

    pub fn add(&mut self, source: Source, waker: &Waker) {
        if let Source::Stream(id) = source {
            match self.first.entry(id.index()) {
                Some(first) if first.will_wake(waker) => return,
                Some(_) => {}
                empty => return *empty = Some(waker.clone()),
            }
        }
        let others: &mut Vec<Waker> = self.others.entry(source).or_default();
        if !others.iter().any(|other| other.will_wake(waker)) {
            others.push(waker.clone());
        }
    }

    pub fn wake(&mut self, source: Source) {
        if let Some(first) = self.take_first(source) {
            first.wake();
        }
        if let Some(others) = self.others.get_mut(&source) {
            others.drain(..).for_each(Waker::wake);
        }
    }

    pub fn forget(&mut self, source: Source) {
        self.take_first(source);
        self.others.remove(&source);
    }

    fn take_first(&mut self, source: Source) -> Option<Waker> {
        match source {
            Source::Stream(id) => self.first.get_mut(id.index())?.take(),
            _ => None,
        }
    }
}
