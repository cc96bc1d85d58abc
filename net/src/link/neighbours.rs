//! The neighbour cache, for ARP and NDP, with neighbour unreachability detection (RFC 4861 §7.3).
//!
//! Each state has an LRU list with a bound of its own, so a flood evicts only entries in the state
//! that it creates: `Stale` for ARP requests, and `Incomplete` for forged SYNs. Neighbours that
//! have answered us, and routers in use, are in neither. All probes are one interval apart, which
//! keeps each probed list in the order of its deadlines.

use super::ethernet::{self, Mac};
use super::queue::{NextHop, QueuedFrame};
use crate::buffer::Pool;
use crate::lru::{EntryId, LruMap};
use crate::memory::Share;
use crate::quota::Quota;
use crate::secret::Secret;
use crate::statistics::{Counter, Reason, Statistics};
use crate::time::{Instant, Span};
use alloc::vec::Vec;
use core::net::IpAddr;

const REACHABLE_TIME: Span = Span::seconds(30);
const PROBE_INTERVAL: Span = Span::seconds(1);
/// The first probes go to the address that we have. The rest are broadcast, in case it changed.
const UNICAST_PROBES: u8 = 2;
const MAX_PROBES: u8 = UNICAST_PROBES + 3;
/// How long a flood is taken to go on after it last evicted a resolution.
const FLOOD_TIME: Span = Span::seconds(3);
/// Enough for the fragments of the longest datagram.
const MAX_HELD_FRAMES: usize = 128;

/// The states of RFC 4861 §7.3.2. PROBE is split in two, and its first interval serves as DELAY.
#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// We are asking for its address.
    Incomplete,
    /// It told us its address unasked, and we have not used it.
    Stale,
    /// It is in use and being probed, and has never answered a probe.
    ProbeUnconfirmed,
    /// It has answered a probe. Once that answer is too old, its next use has it probed again.
    Reachable,
    /// It is being probed, and has answered before or is a router.
    ProbeConfirmed,
}

const STATES: usize = 5;
const PROBED_STATES: [State; 3] = [
    State::Incomplete,
    State::ProbeUnconfirmed,
    State::ProbeConfirmed,
];

/// What a message says about a neighbour's Ethernet address.
#[derive(Clone, Copy)]
pub(crate) struct NeighbourUpdate {
    pub mac: Option<Mac>,
    /// It is an answer to a probe.
    pub solicited: bool,
    /// It may replace a different address.
    pub overrides: bool,
    /// It may create an entry.
    pub creates: bool,
}

impl NeighbourUpdate {
    /// From a message that asks for our address, whose sender we are about to need.
    pub fn from_request(mac: Mac) -> Self {
        Self {
            mac: Some(mac),
            solicited: false,
            overrides: true,
            creates: true,
        }
    }
}

/// What a timer calls for.
pub(crate) enum NeighbourTimeout {
    /// Send a probe: to the MAC if one is given, or else by broadcast or multicast.
    Probe(IpAddr, Option<Mac>),
    /// The neighbour never answered, and these frames were waiting for it.
    Failed(IpAddr, Vec<QueuedFrame>),
}

#[derive(Default)]
struct Neighbour {
    mac: Option<Mac>,
    /// When the last answer gets too old, or the next probe is due.
    deadline: Instant,
    probes: u8,
    held: Vec<QueuedFrame>,
}

/// The last answer of the cache, so that a run of frames to one hop needs no hashing.
struct LastLookup {
    address: IpAddr,
    mac: Mac,
    until: Instant,
}

pub(crate) struct NeighbourCache {
    entries: LruMap<IpAddr, Neighbour, STATES>,
    max_per_state: usize,
    /// For the frames that wait for an address.
    held: Quota,
    last_lookup: LastLookup,
    flooded_until: Instant,
    deadline: Instant,
}

impl NeighbourCache {
    pub fn new(pool: &Pool, secret: Secret) -> Self {
        let max_per_state: usize = Share::NEIGHBOURS.of(pool.usage());
        Self {
            entries: LruMap::new(STATES * max_per_state, secret),
            max_per_state,
            held: Quota::new(Share::UNRESOLVED, pool),
            last_lookup: LastLookup {
                address: IpAddr::from([0; 4]),
                mac: Mac::default(),
                until: Instant::ZERO,
            },
            flooded_until: Instant::ZERO,
            deadline: Instant::NEVER,
        }
    }

    /// When [`next_timeout`](Self::next_timeout) may have something. It can be early.
    #[inline]
    pub fn deadline(&self) -> Instant {
        self.deadline
    }

    /// Whether resolutions start so fast that they are evicted before they can finish.
    #[inline]
    pub fn is_flooded(&self, now: Instant) -> bool {
        now < self.flooded_until
    }

    /// The address to send to, if there is one. Using an address that is not fresh has it probed.
    #[inline(always)]
    pub fn lookup(&mut self, hop: NextHop, now: Instant, counts: &mut Statistics) -> Option<Mac> {
        if self.last_lookup.address == hop.address && now < self.last_lookup.until {
            return Some(self.last_lookup.mac);
        }
        self.search(hop, now, counts)
    }

    fn search(&mut self, hop: NextHop, now: Instant, counts: &mut Statistics) -> Option<Mac> {
        let id: EntryId = self.entries.find(&hop.address)?;
        let mac: Mac = self.entries[id].mac?;
        let mut until = Instant::NEVER;
        if self.is_in(id, State::Reachable) && now < self.entries[id].deadline {
            until = self.entries[id].deadline;
        } else if !self.is_probed(id) {
            self.start_probing(id, hop.is_router, 0, now, counts);
        }
        let address: IpAddr = hop.address;
        self.last_lookup = LastLookup {
            address,
            mac,
            until,
        };
        Some(mac)
    }

    /// Keeps a frame until `hop` is resolved. Returns whether the first probe is to be sent now.
    pub fn hold(
        &mut self,
        hop: NextHop,
        mut frame: QueuedFrame,
        now: Instant,
        counts: &mut Statistics,
    ) -> bool {
        while !self.held.has_room(frame.cost()) && self.evict(State::Incomplete, now, counts) {}
        let known: Option<EntryId> = self.entries.find(&hop.address);
        let id: EntryId = known.unwrap_or_else(|| {
            let state: State = if hop.is_router {
                State::ProbeConfirmed
            } else {
                State::Incomplete
            };
            let id: EntryId = self.insert(hop.address, state, now, counts);
            self.schedule(id, UNICAST_PROBES + 1, now);
            id
        });
        let held: &mut Vec<QueuedFrame> = &mut self.entries[id].held;
        if held.len() < MAX_HELD_FRAMES && self.held.has_room(frame.cost()) {
            frame.charge_to(&self.held);
            held.reserve_exact(1);
            held.push(frame);
        } else {
            counts.drops.count(Reason::NeighbourQueueFull);
        }
        known.is_none()
    }

    /// RFC 826 and RFC 4861 §7.2.5. Returns the frames that can now be sent.
    pub fn update(
        &mut self,
        address: IpAddr,
        update: NeighbourUpdate,
        now: Instant,
        counts: &mut Statistics,
    ) -> Vec<QueuedFrame> {
        let Some(id) = self.entries.find(&address) else {
            if update.creates && update.mac.is_some() {
                let id: EntryId = self.insert(address, State::Stale, now, counts);
                self.entries[id].mac = update.mac;
            }
            return Vec::new();
        };
        let old: Option<Mac> = self.entries[id].mac;
        let Some(mac) = update.mac.or(old) else {
            return Vec::new();
        };
        if old != Some(mac) {
            self.invalidate_last_lookup(id);
            if self.is_in(id, State::Reachable) {
                self.entries[id].deadline = Instant::ZERO;
            }
            if old.is_some() && !update.overrides {
                return Vec::new();
            }
        }
        self.entries[id].mac = Some(mac);
        if update.solicited && self.is_probed(id) {
            self.change_state(id, State::Reachable, now, counts);
            self.entries[id].deadline = now.after(REACHABLE_TIME);
        } else if self.is_in(id, State::Incomplete) {
            self.start_probing(id, false, 0, now, counts);
        }
        let mut held: Vec<QueuedFrame> = core::mem::take(&mut self.entries[id].held);
        for frame in &mut held {
            ethernet::write_destination(&mut frame.header, mac);
        }
        held
    }

    /// Starts to probe `hop` again. Returns whether the first probe is to be sent now.
    pub fn reprobe(&mut self, hop: NextHop, now: Instant, counts: &mut Statistics) -> bool {
        let Some(id) = self.entries.find(&hop.address) else {
            return false;
        };
        // Many connections time out together, and one probe serves them all (RFC 1122 §2.3.2.1).
        let entry: &Neighbour = &self.entries[id];
        let just_probed: bool = if self.is_probed(id) {
            entry.probes > UNICAST_PROBES
        } else {
            now.after(REACHABLE_TIME - PROBE_INTERVAL) < entry.deadline
        };
        if !just_probed {
            self.start_probing(id, hop.is_router, UNICAST_PROBES + 1, now, counts);
        }
        !just_probed
    }

    /// Marks every address to be probed when it is next used, as the network may have changed.
    pub fn expire_all(&mut self, now: Instant) {
        self.last_lookup.until = Instant::ZERO;
        self.deadline = self.deadline.min(now);
        self.entries
            .values_mut()
            .for_each(|entry| entry.deadline = now);
    }

    /// The next thing that a timer calls for. Call it until there is nothing.
    pub fn next_timeout(&mut self, now: Instant) -> Option<NeighbourTimeout> {
        let fronts = PROBED_STATES
            .iter()
            .filter_map(|&state| self.entries.front(state as usize));
        let first: Option<EntryId> = fronts.min_by_key(|&id| self.entries[id].deadline);
        self.deadline = first.map_or(Instant::NEVER, |id| self.entries[id].deadline);
        let id: EntryId = first.filter(|_| self.deadline <= now)?;
        let address: IpAddr = self.entries.key(id);
        let Neighbour { mac, probes, .. } = self.entries[id];
        if probes >= MAX_PROBES {
            return Some(NeighbourTimeout::Failed(address, self.remove(id)));
        }
        self.entries.move_to_back(id, self.entries.list(id));
        self.schedule(id, probes + 1, now);
        Some(NeighbourTimeout::Probe(
            address,
            mac.filter(|_| probes < UNICAST_PROBES),
        ))
    }

    fn is_in(&self, id: EntryId, state: State) -> bool {
        self.entries.list(id) == state as usize
    }

    fn is_probed(&self, id: EntryId) -> bool {
        !self.is_in(id, State::Stale) && !self.is_in(id, State::Reachable)
    }

    fn start_probing(
        &mut self,
        id: EntryId,
        is_router: bool,
        probes: u8,
        now: Instant,
        counts: &mut Statistics,
    ) {
        let confirmed =
            is_router || self.is_in(id, State::Reachable) || self.is_in(id, State::ProbeConfirmed);
        let state: State = if confirmed {
            State::ProbeConfirmed
        } else {
            State::ProbeUnconfirmed
        };
        self.change_state(id, state, now, counts);
        self.schedule(id, probes, now);
    }

    fn schedule(&mut self, id: EntryId, probes: u8, now: Instant) {
        let entry: &mut Neighbour = &mut self.entries[id];
        (entry.probes, entry.deadline) = (probes, now.after(PROBE_INTERVAL));
        self.deadline = self.deadline.min(entry.deadline);
    }

    #[cold]
    fn change_state(&mut self, id: EntryId, state: State, now: Instant, counts: &mut Statistics) {
        self.invalidate_last_lookup(id);
        self.entries.move_to_back(id, state as usize);
        if self.entries.length(state as usize) > self.max_per_state {
            self.evict(state, now, counts);
        }
    }

    #[cold]
    fn insert(
        &mut self,
        address: IpAddr,
        state: State,
        now: Instant,
        counts: &mut Statistics,
    ) -> EntryId {
        if self.entries.length(state as usize) >= self.max_per_state {
            self.evict(state, now, counts);
        }
        self.entries.insert(address, state as usize)
    }

    /// Removes the oldest entry in `state`, if there is one.
    #[cold]
    fn evict(&mut self, state: State, now: Instant, counts: &mut Statistics) -> bool {
        let Some(oldest) = self.entries.front(state as usize) else {
            return false;
        };
        if state == State::Incomplete {
            self.flooded_until = now.after(FLOOD_TIME);
        }
        counts.counters.count(Counter::NeighbourEvictions);
        counts.drops[Reason::NeighbourQueueFull] += self.remove(oldest).len() as u64;
        true
    }

    fn remove(&mut self, id: EntryId) -> Vec<QueuedFrame> {
        self.invalidate_last_lookup(id);
        self.entries.remove(id).held
    }

    fn invalidate_last_lookup(&mut self, id: EntryId) {
        if self.last_lookup.address == self.entries.key(id) {
            self.last_lookup.until = Instant::ZERO;
        }
    }
}
