//! Which tasks wait for which socket.

use crate::paged_array::PagedArray;
use alloc::vec::Vec;
use core::task::Waker;
use eyot_net::UdpId;
use eyot_net::tcp::{ListenerId, SocketId};

/// Something to wait for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum WakeSource {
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
    first: PagedArray<Option<Waker>>,
    /// A stream's further tasks.
    further: PagedArray<Vec<Waker>>,
    /// The sources that are not streams, of which an app has few.
    others: Vec<(WakeSource, Vec<Waker>)>,
}

impl Waiters {
    pub const fn new() -> Self {
        Self {
            first: PagedArray::new(),
            further: PagedArray::new(),
            others: Vec::new(),
        }
    }

    #[inline]
    pub fn add(&mut self, source: WakeSource, waker: &Waker) {
        if let WakeSource::Stream(id) = source {
            match self.first.entry(id.index()) {
                Some(first) if first.will_wake(waker) => return,
                Some(_) => {}
                empty => return *empty = Some(waker.clone()),
            }
        }
        self.add_to_list(source, waker);
    }

    #[inline(never)]
    fn add_to_list(&mut self, source: WakeSource, waker: &Waker) {
        if let WakeSource::Stream(id) = source {
            self.further.entry(id.index());
        } else if self.list(source).is_none() {
            self.others.push((source, Vec::new()));
        }
        if let Some(list) = self.list(source)
            && !list.iter().any(|other| other.will_wake(waker))
        {
            list.push(waker.clone());
        }
    }

    #[inline(always)]
    pub fn wake(&mut self, source: WakeSource) {
        if let Some(first) = self.take_first(source) {
            first.wake();
        }
        if let Some(list) = self.list(source) {
            list.drain(..).for_each(Waker::wake);
        }
    }

    #[inline]
    pub fn forget(&mut self, source: WakeSource) {
        self.take_first(source);
        self.list(source).map(core::mem::take);
        self.others.retain(|(other, _)| *other != source);
    }

    /// Frees unused entries once many streams have closed; `streams` are still open.
    #[inline]
    pub fn trim(&mut self, streams: usize) {
        if self.first.should_trim(streams) {
            self.first.trim(Option::is_none);
            self.further.trim(Vec::is_empty);
        }
        self.first.record_use(streams);
    }

    #[inline(always)]
    fn take_first(&mut self, source: WakeSource) -> Option<Waker> {
        match source {
            WakeSource::Stream(id) => self.first.get_mut(id.index())?.take(),
            _ => None,
        }
    }

    #[inline(always)]
    fn list(&mut self, source: WakeSource) -> Option<&mut Vec<Waker>> {
        match source {
            WakeSource::Stream(id) => self.further.get_mut(id.index()),
            _ => self
                .others
                .iter_mut()
                .find_map(|(other, list)| (*other == source).then_some(list)),
        }
    }
}
