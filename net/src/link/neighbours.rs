//! The neighbour cache, for ARP and for neighbour discovery (RFC 4861 §7.3).
//!
//! Each state is a queue with a bound of its own, so a flood evicts only entries like its own:
//! ARP requests churn `Heard`, and forged SYNs churn `Resolving`. Neighbours that have answered
//! us, and routers, are in neither. All probes are one interval apart, which keeps each queue in
//! the order of its deadlines.

use super::ethernet::{self, Mac};
use super::outbox::Packet;
use crate::buffer::Pool;
use crate::quota::{Quota, Share};
use crate::secret::Secret;
use crate::statistics::{Counter, Reason, Statistics};
use crate::table::{Key, Place, Table};
use crate::time::{Instant, Span};
use alloc::vec::Vec;
use core::net::IpAddr;

const REACHABLE_TIME: Span = Span::seconds(30);
const PROBE_INTERVAL: Span = Span::seconds(1);
/// The first probes go to the address that we have. The rest ask everyone, in case it changed.
const UNICAST_PROBES: u8 = 2;
const ALL_PROBES: u8 = UNICAST_PROBES + 3;
/// How long a flood is taken to go on after it last evicted a resolution.
const FLOOD_TIME: Span = Span::seconds(3);
/// Enough for the fragments of the longest datagram.
const MAX_HELD_FRAMES: usize = 128;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// We are asking for its address.
    Resolving,
    /// It told us its address unasked, and we have not used it.
    Heard,
    /// It was heard, is in use, and is being probed.
    OnTrial,
    /// It has answered a probe.
    Proven,
    /// It was proven or is a router, and is being probed.
    Rechecking,
}

const STATES: usize = 5;
const PROBED_STATES: [State; 3] = [State::Resolving, State::OnTrial, State::Rechecking];

/// The neighbour that a datagram is handed to.
#[derive(Clone, Copy)]
pub(crate) struct NextHop {
    pub address: IpAddr,
    pub is_router: bool,
}

/// What a message says about a neighbour's Ethernet address.
#[derive(Clone, Copy)]
pub(crate) struct Claim {
    pub mac: Option<Mac>,
    /// It is an answer to a probe.
    pub solicited: bool,
    /// It may replace a different address.
    pub overrides: bool,
    /// It is worth a new entry.
    pub creates: bool,
}

impl Claim {
    /// The neighbour is asking for us, so it is about to need an answer.
    pub fn of_asker(mac: Mac) -> Self {
        Self {
            mac: Some(mac),
            solicited: false,
            overrides: true,
            creates: true,
        }
    }
}

/// What a timer calls for.
pub(crate) enum Due {
    /// Ask for the address: this neighbour alone if a MAC is given, or else everyone.
    Probe(IpAddr, Option<Mac>),
    /// The neighbour never answered, and these frames were waiting for it.
    Failed(IpAddr, Vec<Packet>),
}

#[derive(Default)]
struct Neighbour {
    mac: Option<Mac>,
    /// When a proof runs out, or the next probe is due.
    deadline: Instant,
    probes: u8,
    held: Vec<Packet>,
}

/// The last answer of the cache, which spares a run of frames to one hop the hashing.
struct Recent {
    address: IpAddr,
    mac: Mac,
    until: Instant,
}

pub(crate) struct Neighbours {
    table: Table<IpAddr, Neighbour, STATES>,
    queue_limit: usize,
    held: Quota,
    recent: Recent,
    flooded_until: Instant,
    deadline: Instant,
}

impl Key for IpAddr {
    fn hash(&self, secret: Secret) -> u64 {
        match self {
            Self::V4(address) => secret.hash(&[address.to_bits().into()]),
            Self::V6(address) => {
                secret.hash(&[(address.to_bits() >> 64) as u64, address.to_bits() as u64])
            }
        }
    }
}

impl Neighbours {
    pub fn new(pool: &Pool, secret: Secret) -> Self {
        let queue_limit: usize = Share::NEIGHBOURS.of(pool);
        Self {
            table: Table::new(STATES * queue_limit, secret),
            queue_limit,
            held: Quota::new(Share::UNRESOLVED, pool),
            recent: Recent {
                address: IpAddr::from([0; 4]),
                mac: Mac::default(),
                until: Instant::ZERO,
            },
            flooded_until: Instant::ZERO,
            deadline: Instant::NEVER,
        }
    }

    /// When [`next_due`](Self::next_due) may have something. It can be early.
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
        if self.recent.address == hop.address && now < self.recent.until {
            return Some(self.recent.mac);
        }
        self.search(hop, now, counts)
    }

    fn search(&mut self, hop: NextHop, now: Instant, counts: &mut Statistics) -> Option<Mac> {
        let place: Place = self.table.find(&hop.address)?;
        let mac: Mac = self.table[place].mac?;
        let mut until = Instant::NEVER;
        if self.is_in(place, State::Proven) && now < self.table[place].deadline {
            until = self.table[place].deadline;
        } else if !self.is_probed(place) {
            self.start_probing(place, hop.is_router, 0, now, counts);
        }
        let address: IpAddr = hop.address;
        self.recent = Recent {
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
        mut packet: Packet,
        now: Instant,
        counts: &mut Statistics,
    ) -> bool {
        while !self.held.has_room(packet.cost()) && self.evict(State::Resolving, now, counts) {}
        let known: Option<Place> = self.table.find(&hop.address);
        let place: Place = known.unwrap_or_else(|| {
            let state: State = if hop.is_router {
                State::Rechecking
            } else {
                State::Resolving
            };
            let place: Place = self.insert(hop.address, state, now, counts);
            self.schedule(place, UNICAST_PROBES + 1, now);
            place
        });
        let held: &mut Vec<Packet> = &mut self.table[place].held;
        if held.len() < MAX_HELD_FRAMES && self.held.has_room(packet.cost()) {
            packet.charge_to(&self.held);
            held.reserve_exact(1);
            held.push(packet);
        } else {
            counts.drops.count(Reason::NeighbourQueueFull);
        }
        known.is_none()
    }

    /// RFC 826 and RFC 4861 §7.2.5. Returns the frames that can now be sent.
    pub fn learn(
        &mut self,
        address: IpAddr,
        claim: Claim,
        now: Instant,
        counts: &mut Statistics,
    ) -> Vec<Packet> {
        let Some(place) = self.table.find(&address) else {
            if claim.creates && claim.mac.is_some() {
                let place: Place = self.insert(address, State::Heard, now, counts);
                self.table[place].mac = claim.mac;
            }
            return Vec::new();
        };
        let old: Option<Mac> = self.table[place].mac;
        let Some(mac) = claim.mac.or(old) else {
            return Vec::new();
        };
        if old != Some(mac) {
            self.forget_recent(place);
            if self.is_in(place, State::Proven) {
                self.table[place].deadline = Instant::ZERO;
            }
            if old.is_some() && !claim.overrides {
                return Vec::new();
            }
        }
        self.table[place].mac = Some(mac);
        if claim.solicited && self.is_probed(place) {
            self.change_state(place, State::Proven, now, counts);
            self.table[place].deadline = now.after(REACHABLE_TIME);
        } else if self.is_in(place, State::Resolving) {
            self.start_probing(place, false, 0, now, counts);
        }
        let mut held: Vec<Packet> = core::mem::take(&mut self.table[place].held);
        for packet in &mut held {
            ethernet::write_destination(&mut packet.header, mac);
        }
        held
    }

    /// Doubts the address of `hop`. Returns whether everyone is to be asked for it now.
    pub fn suspect(&mut self, hop: NextHop, now: Instant, counts: &mut Statistics) -> bool {
        let Some(place) = self.table.find(&hop.address) else {
            return false;
        };
        // Many connections stall together, and one question serves them all (RFC 1122 §2.3.2.1).
        let entry: &Neighbour = &self.table[place];
        let just_asked: bool = if self.is_probed(place) {
            entry.probes > UNICAST_PROBES
        } else {
            now.after(REACHABLE_TIME - PROBE_INTERVAL) < entry.deadline
        };
        if !just_asked {
            self.start_probing(place, hop.is_router, UNICAST_PROBES + 1, now, counts);
        }
        !just_asked
    }

    /// Has every address probed when it is next used, as the network may be another one now.
    pub fn doubt_all(&mut self, now: Instant) {
        self.recent.until = Instant::ZERO;
        self.deadline = self.deadline.min(now);
        self.table
            .values_mut()
            .for_each(|entry| entry.deadline = now);
    }

    /// The next thing that a timer calls for. Call it until there is nothing.
    pub fn next_due(&mut self, now: Instant) -> Option<Due> {
        let fronts = PROBED_STATES
            .iter()
            .filter_map(|&state| self.table.front(state as usize));
        let first: Option<Place> = fronts.min_by_key(|&place| self.table[place].deadline);
        self.deadline = first.map_or(Instant::NEVER, |place| self.table[place].deadline);
        let place: Place = first.filter(|_| self.deadline <= now)?;
        let address: IpAddr = self.table.key(place);
        let Neighbour { mac, probes, .. } = self.table[place];
        if probes >= ALL_PROBES {
            return Some(Due::Failed(address, self.remove(place)));
        }
        self.table.requeue(place, self.table.queue(place));
        self.schedule(place, probes + 1, now);
        Some(Due::Probe(address, mac.filter(|_| probes < UNICAST_PROBES)))
    }

    fn is_in(&self, place: Place, state: State) -> bool {
        self.table.queue(place) == state as usize
    }

    fn is_probed(&self, place: Place) -> bool {
        !self.is_in(place, State::Heard) && !self.is_in(place, State::Proven)
    }

    fn start_probing(
        &mut self,
        place: Place,
        is_router: bool,
        probes: u8,
        now: Instant,
        counts: &mut Statistics,
    ) {
        let trusted =
            is_router || self.is_in(place, State::Proven) || self.is_in(place, State::Rechecking);
        let state: State = if trusted {
            State::Rechecking
        } else {
            State::OnTrial
        };
        self.change_state(place, state, now, counts);
        self.schedule(place, probes, now);
    }

    fn schedule(&mut self, place: Place, probes: u8, now: Instant) {
        let entry: &mut Neighbour = &mut self.table[place];
        (entry.probes, entry.deadline) = (probes, now.after(PROBE_INTERVAL));
        self.deadline = self.deadline.min(entry.deadline);
    }

    fn change_state(&mut self, place: Place, state: State, now: Instant, counts: &mut Statistics) {
        self.forget_recent(place);
        self.table.requeue(place, state as usize);
        if self.table.length(state as usize) > self.queue_limit {
            self.evict(state, now, counts);
        }
    }

    fn insert(
        &mut self,
        address: IpAddr,
        state: State,
        now: Instant,
        counts: &mut Statistics,
    ) -> Place {
        if self.table.length(state as usize) >= self.queue_limit {
            self.evict(state, now, counts);
        }
        self.table.insert(address, state as usize)
    }

    /// Removes the oldest entry in `state`, if there is one.
    fn evict(&mut self, state: State, now: Instant, counts: &mut Statistics) -> bool {
        let Some(oldest) = self.table.front(state as usize) else {
            return false;
        };
        if state == State::Resolving {
            self.flooded_until = now.after(FLOOD_TIME);
        }
        counts.counters.count(Counter::NeighbourEvictions);
        counts.drops[Reason::NeighbourQueueFull] += self.remove(oldest).len() as u64;
        true
    }

    fn remove(&mut self, place: Place) -> Vec<Packet> {
        self.forget_recent(place);
        self.table.remove(place).held
    }

    fn forget_recent(&mut self, place: Place) {
        if self.recent.address == self.table.key(place) {
            self.recent.until = Instant::ZERO;
        }
    }
}
