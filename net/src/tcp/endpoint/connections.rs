//! Keeps every index and queue in step with a connection, from its insertion to its removal.

use super::addresses::AddressTable;
use super::listeners::Listeners;
use super::lru::IdleLru;
use super::table::{Slot, TcbTable};
use super::time_wait::TimeWait;
use super::victim;
use super::wheel::Wheel;
use super::work::WorkQueue;
use crate::Error;
use crate::memory::{self, Shortage};
use crate::secret::Secret;
use crate::tcp::config::Config;
use crate::tcp::connection::output::{self, SegmentBuffer};
use crate::tcp::connection::{Owner, Tcb, timers};
use crate::tcp::counters::{Counter, Rejected};
use crate::tcp::fast_open::PendingLimit;
use crate::tcp::shared::Shared;
use crate::tcp::status::{ListenerId, Ready, SocketId, State};
use crate::tcp::tuple::Tuple;
use crate::time::{Instant, Span};
use crate::transport::Network;
use core::net::IpAddr;

/// How soon a sender that was refused memory is told to try again.
const MEMORY_RETRY: Span = Span::millis(10);
/// Timeouts take memory, so the caller must get to look at its heap between one batch and the next.
const TIMERS_PER_POLL: usize = 64;
const SHORT_REPLY: u64 = 2048;
const WEIGHED_PER_SHORTAGE: usize = 256;

pub(super) struct Connections {
    pub table: TcbTable,
    pub listeners: Listeners,
    pub time_wait: TimeWait,
    pub fast_open: PendingLimit,
    wheel: Wheel,
    lru: IdleLru,
    /// Those that may have something to send.
    output: WorkQueue,
    /// Those with events for their user.
    events: WorkQueue,
    /// Those whose user was refused memory, and when they will be woken.
    awaiting_memory: WorkQueue,
    retry_at: Instant,
    state_counts: [usize; State::ALL.len()],
}

/// A connection's life.
impl Connections {
    pub fn new(shared: &Shared, key: Secret) -> Self {
        let has_limit: bool = shared.config.connections_per_address.is_some();
        let overhead: usize =
            shared.config.connection_overhead + usize::from(has_limit) * AddressTable::RECORD_BYTES;
        let table = TcbTable::new(shared.pool.clone(), overhead, key);
        let addresses: usize = memory::max_addresses(table.capacity(), has_limit);
        Self {
            listeners: Listeners::default(),
            time_wait: TimeWait::new(shared.pool.clone(), key),
            fast_open: PendingLimit::new(memory::max_fast_open_pending(table.capacity())),
            wheel: Wheel::new(table.capacity()),
            lru: IdleLru::new(table.capacity(), addresses, key),
            output: WorkQueue::new(table.capacity()),
            events: WorkQueue::new(table.capacity()),
            awaiting_memory: WorkQueue::new(table.capacity()),
            retry_at: Instant::NEVER,
            state_counts: [0; State::ALL.len()],
            table,
        }
    }

    /// How many connections are in `state`.
    pub fn count(&self, state: State) -> usize {
        match state {
            State::Listen => self.listeners.len(),
            State::TimeWait => self.time_wait.len(),
            _ => self.state_counts[state as usize],
        }
    }

    /// Returns `None` if there is no room.
    pub fn insert(&mut self, tcb: Tcb) -> Option<u32> {
        let (owner, state): (Owner, State) = (tcb.owner, tcb.state());
        let index: u32 = self.table.insert(tcb)?;
        self.table.slot(index).counted_as = Some(state);
        self.state_counts[state as usize] += 1;
        if let Owner::Listener(id) = owner
            && let Some(listener) = self.listeners.get(id)
        {
            listener.half_open += 1;
        }
        self.schedule_output(index);
        Some(index)
    }

    /// Fast Open: queues a connection for its user while it is still in SYN-RECEIVED.
    pub fn accept_early(&mut self, index: u32, id: ListenerId, shared: &mut Shared) {
        self.fast_open.add();
        self.table.slot(index).is_pending = true;
        self.leave_backlog(index, id, shared);
    }

    /// Lets `event` change a connection, and then follows that up.
    #[inline]
    pub fn update<T>(
        &mut self,
        index: u32,
        shared: &mut Shared,
        event: impl FnOnce(&mut Tcb, &mut Shared) -> T,
    ) -> Option<T> {
        let outcome: T = event(self.table.get_mut(index)?, shared);
        self.after_event(index, shared);
        Some(outcome)
    }

    pub fn abort(&mut self, index: u32, shared: &mut Shared) {
        self.update(index, shared, |tcb, shared| {
            tcb.abort(Error::ConnectionAborted, shared)
        });
    }

    /// Whether `address` has as many connections as it may.
    pub fn is_at_limit(&self, address: IpAddr, config: &Config) -> bool {
        is_at_limit(&self.lru, address, config)
    }

    /// Counts a connection against `address` in place of its peer's. Returns false, having aborted
    /// it, if that address is at its limit.
    pub fn count_as(&mut self, index: u32, address: IpAddr, shared: &mut Shared) -> bool {
        self.lru.remove(index);
        let is_allowed = !self.is_at_limit(address, &shared.config);
        if !is_allowed {
            shared.drops.count(Rejected::AddressLimit);
            self.abort(index, shared);
        } else if self.table.get(index).is_some_and(|tcb| !tcb.is_over()) {
            self.lru.insert(index, address);
            self.schedule_output(index);
        }
        is_allowed
    }

    /// The user gives up the handle.
    pub fn release(&mut self, index: u32, shared: &mut Shared) {
        self.table.revoke(index);
        self.update(index, shared, Tcb::release);
    }

    #[inline]
    fn after_event(&mut self, index: u32, shared: &mut Shared) {
        let slot: &mut Slot = self.table.slot(index);
        if slot.tcb.as_deref().map(Tcb::state) != slot.counted_as || slot.is_pending {
            self.on_state_change(index, shared);
        }
        self.schedule_output(index);
        self.collect_events(index);
        // Its turn to send, when this is usually done, may be too long in coming.
        if shared.pool.is_overdrawn() {
            self.account(index, shared);
        }
    }

    #[inline(never)]
    fn on_state_change(&mut self, index: u32, shared: &mut Shared) {
        if let Some(Owner::Listener(id)) = self.table.get(index).map(|tcb| tcb.owner) {
            self.leave_backlog(index, id, shared);
        }
        let slot: &mut Slot = self.table.slot(index);
        let Some(tcb) = slot.tcb.as_deref() else {
            return;
        };
        let (state, is_over, owner): (State, bool, Owner) = (tcb.state(), tcb.is_over(), tcb.owner);
        if !tcb.is_opening() && core::mem::take(&mut slot.is_pending) {
            (self.fast_open).remove(tcb.has_completed_handshake(), shared.clock.now);
        }
        if let Some(before) = slot.counted_as.take() {
            self.state_counts[before as usize] -= 1;
            if is_over {
                self.retire(index, shared);
            } else {
                slot.counted_as = Some(state);
                self.state_counts[state as usize] += 1;
            }
        }
        if is_over && owner == Owner::Orphan {
            self.wheel.cancel(index);
            self.table.remove(index);
        }
    }

    /// A passive open has left SYN-RECEIVED: for its listener's queue, or to be forgotten.
    fn leave_backlog(&mut self, index: u32, id: ListenerId, shared: &mut Shared) {
        let socket: SocketId = self.table.id(index);
        let has_predecessor: bool = core::mem::take(&mut self.table.slot(index).has_predecessor);
        let Some(tcb) = self.table.get_mut(index) else {
            return;
        };
        tcb.owner = Owner::Orphan;
        let Some(listener) = self.listeners.get(id) else {
            return tcb.abort(Error::ConnectionAborted, shared);
        };
        listener.half_open -= 1;
        if tcb.is_over() {
            return;
        }
        let remote: IpAddr = tcb.tuple.remote;
        // Several handshakes may have been under way when the address reached its limit.
        if tcb.options().limit_by_address && is_at_limit(&self.lru, remote, &shared.config) {
            shared.drops.count(Rejected::AddressLimit);
            return tcb.abort(Error::ConnectionAborted, shared);
        }
        if has_predecessor {
            self.time_wait.forget(&tcb.tuple);
        }
        (tcb.owner, tcb.events.ready) = (Owner::User, Ready::default());
        self.lru.insert(index, remote);
        listener.enqueue(socket);
    }

    /// Frees the tuple of a connection that is over, or hands it to a TIME-WAIT record.
    fn retire(&mut self, index: u32, shared: &mut Shared) {
        let Some(tcb) = self.table.get_mut(index) else {
            return;
        };
        let tuple: Tuple = tcb.tuple;
        self.lru.remove(index);
        if tcb.state() == State::TimeWait {
            self.time_wait.enter(tcb.time_wait_state(shared), shared);
        }
        self.table.unlink(index, &tuple);
    }
}

/// Waiting work.
impl Connections {
    #[inline]
    pub fn schedule_output(&mut self, index: u32) {
        self.output.push(index);
    }

    pub fn await_memory(&mut self, index: u32) {
        self.awaiting_memory.push(index);
    }

    pub fn next_deadline(&self) -> Instant {
        (self.wheel.next_deadline())
            .min(self.time_wait.next_deadline())
            .min(self.retry_at)
    }

    pub fn run_timers(&mut self, network: &mut impl Network, shared: &mut Shared) {
        let now: Instant = shared.clock.now;
        self.time_wait.expire(now);
        for _ in 0..TIMERS_PER_POLL {
            let Some(index) = self.wheel.expire(now) else {
                break;
            };
            self.update(index, shared, |tcb, shared| {
                timers::expire(tcb, network, shared)
            });
            self.account(index, shared);
        }
        if shared.pool.take_shortage() {
            self.relieve_shortage(shared);
        }
        if !self.awaiting_memory.is_empty() {
            self.wake_writers(shared);
        }
    }

    #[cold]
    fn wake_writers(&mut self, shared: &mut Shared) {
        self.retry_at = self.retry_at.min(shared.clock.now.after(MEMORY_RETRY));
        if self.retry_at <= shared.clock.now {
            self.retry_at = Instant::NEVER;
            while let Some(index) = self.awaiting_memory.pop() {
                self.update(index, shared, |tcb, _| tcb.events.ready.writable = true);
            }
        }
    }

    /// Sends until there is no more to send, or no room for it.
    pub fn send_in_turns(
        &mut self,
        network: &mut impl Network,
        buffer: &mut SegmentBuffer,
        shared: &mut Shared,
    ) {
        while let Some(index) = self.output.pop() {
            let is_finished: bool = (self.table.get_mut(index))
                .is_none_or(|tcb| output::send_due(tcb, network, buffer, shared));
            self.after_output(index, shared);
            if !is_finished {
                self.schedule_output(index);
                if !network.has_room() {
                    return;
                }
            }
        }
    }

    /// After its turn to send: the connection's next deadline, its idle time and its memory.
    #[inline]
    fn after_output(&mut self, index: u32, shared: &mut Shared) {
        let slot: &mut Slot = self.table.slot(index);
        let Some(tcb) = slot.tcb.as_deref() else {
            return;
        };
        (self.wheel).schedule(index, timers::next_deadline(tcb, &shared.config));
        let footprint: usize = tcb.footprint();
        update_lru(&mut self.lru, index, tcb, footprint, shared.clock.now);
        if footprint as u32 != slot.footprint {
            self.account(index, shared);
        }
        self.collect_events(index);
    }

    /// Queues the connection if it has events, and a user to take them.
    #[inline]
    fn collect_events(&mut self, index: u32) {
        if self.table.get(index).is_some_and(has_events) {
            self.events.push(index);
        }
    }

    pub fn next_ready(&mut self) -> Option<(SocketId, Ready)> {
        loop {
            let index: u32 = self.events.pop()?;
            if let Some(tcb) = self.table.get_mut(index).filter(|tcb| has_events(tcb)) {
                let ready: Ready = core::mem::take(&mut tcb.events.ready);
                return Some((self.table.id(index), ready));
            }
        }
    }
}

/// Shedding, by the rules in `crate::memory`.
impl Connections {
    /// Makes room for one more connection, by shedding another if need be. Returns whether it did.
    pub fn make_room(&mut self, newcomer: IpAddr, shared: &mut Shared) -> bool {
        match self.table.has_free_slot() {
            true => self.table.has_room() || self.shed_one(Shortage::Bytes, Some(newcomer), shared),
            false => self.shed_one(Shortage::Slots, Some(newcomer), shared),
        }
    }

    /// Charges the budget for what a connection's lists take now.
    ///
    /// Buffers can be refused, but the record of a loss cannot, so it is charged after it is made.
    /// That may overdraw the budget a little. Beyond that, the connection that grew is shed.
    #[inline(never)]
    fn account(&mut self, index: u32, shared: &mut Shared) {
        let slot: &mut Slot = self.table.slot(index);
        let after: usize = slot.tcb.as_deref().map_or(0, Tcb::footprint);
        let before: usize = core::mem::replace(&mut slot.footprint, after as u32) as usize;
        shared.pool.charge(after);
        shared.pool.release(before);
        if after > before && shared.pool.available() == 0 {
            // So that idle connections go before it comes to this one.
            shared.pool.note_shortage();
            let must_go = |tcb: &Tcb| {
                let lists: usize = after - tcb.fixed_footprint();
                !tcb.is_over() && memory::must_shed_for_overdraft(lists, tcb.holds_data())
            };
            if shared.pool.is_overdrawn() && self.table.get(index).is_some_and(must_go) {
                self.shed(index, shared);
            }
        }
    }

    /// Answers a refused request for memory.
    #[cold]
    fn relieve_shortage(&mut self, shared: &mut Shared) {
        // Those that have just taken the memory are still waiting for their turn to be weighed.
        for index in self.output.iter().take(WEIGHED_PER_SHORTAGE) {
            if let Some(tcb) = self.table.get(index) {
                update_lru(&mut self.lru, index, tcb, tcb.footprint(), shared.clock.now);
            }
        }
        for _ in 0..memory::MAX_SHED_AT_ONCE {
            if !shared.pool.usage().needs_shedding()
                || !self.shed_one(Shortage::Bytes, None, shared)
            {
                break;
            }
        }
    }

    /// Returns false if no connection may be shed.
    #[cold]
    fn shed_one(
        &mut self,
        shortage: Shortage,
        newcomer: Option<IpAddr>,
        shared: &mut Shared,
    ) -> bool {
        victim::choose(&self.lru, &self.table, shortage, newcomer, shared.clock.now)
            .map(|index| self.shed(index, shared))
            .is_some()
    }

    #[cold]
    fn shed(&mut self, index: u32, shared: &mut Shared) {
        shared.counters.count(Counter::Shed);
        self.abort(index, shared);
    }
}

/// Notes the connection's idle time and weight. An active open is first seen here.
#[inline(always)]
fn update_lru(lru: &mut IdleLru, index: u32, tcb: &Tcb, footprint: usize, now: Instant) {
    if tcb.allows_data() && !tcb.is_over() {
        let bytes: u64 = footprint as u64 + tcb.buffered();
        // A short reply that has only just left is usually acknowledged at once. If it is not, its
        // retransmission timer brings the connection here again.
        let is_in_transit = tcb.has_only_new_output(now) && bytes < SHORT_REPLY;
        while !lru.update(
            index,
            !is_in_transit && tcb.holds_data(),
            bytes,
            tcb.idle_since(),
        ) {
            lru.insert(index, tcb.tuple.remote);
        }
    }
}

fn is_at_limit(lru: &IdleLru, address: IpAddr, config: &Config) -> bool {
    config.connections_per_address.is_some_and(|limit| {
        (lru.addresses().find(address)).is_some_and(|id| lru.addresses().connections(id) >= limit)
    })
}

#[inline]
fn has_events(tcb: &Tcb) -> bool {
    tcb.owner == Owner::User && tcb.events.ready != Ready::default()
}
