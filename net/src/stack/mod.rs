//! The stack as its caller sees it: frames and time in; frames, events and a deadline out.

mod input;
mod sockets;
mod timers;

use crate::buffer::Pool;
use crate::ip::{Interface, Reassembly, Segments};
use crate::secret::Random;
use crate::statistics::Counter;
use crate::tcp::{self, ListenerId, Ready, SocketId, Tcp};
use crate::transport::LinkProperties;
use crate::udp::Udp;
use crate::{Address, Config, Device, Instant, Ipv4Config, MemoryUse, Received, UdpId, dhcp};
use alloc::vec::Vec;
use core::net::Ipv4Addr;
use core::time::Duration;

/// Something that makes a call worth trying again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A connection has changed.
    Socket(SocketId, Ready),
    /// A listener has a connection to accept.
    Acceptable(ListenerId),
    /// A UDP socket has received a datagram, or has room to send after a refusal.
    Datagram(UdpId),
    /// [`Stack::addresses`] has changed. The addresses at the start count as a change.
    Addresses,
}

/// A TCP/IP host on one Ethernet link.
///
/// The caller owes it four things, which the [crate's guide](crate) shows as a loop:
///
/// 1. Every frame that arrives, through [`receive`](Self::receive).
/// 2. A [`poll`](Self::poll) after any batch of frames or other calls, as only that sends.
/// 3. A poll at [`next_deadline`](Self::next_deadline), and when a full device has room again.
/// 4. Times that never go backwards.
pub struct Stack {
    interface: Interface,
    tcp: Tcp,
    udp: Udp,
    dhcp: Option<dhcp::Client>,
    reassembly: Reassembly,
    pool: Pool,
    /// The addresses and links as TCP and the caller last heard of them.
    published: Vec<Address>,
    published_links: Option<[LinkProperties; 2]>,
    addresses_changed: bool,
    /// Queued frames took all the device's room in the last poll, so TCP goes first in the next.
    tcp_has_priority: bool,
}

impl Stack {
    /// Makes a stack, which is then owed its first [`poll`](Self::poll).
    ///
    /// `seed` must be unpredictable: sequence numbers, ports, cookies and hash keys come from it.
    pub fn new(config: Config, seed: [u8; 32], now: Instant) -> Self {
        let mut random = Random::new(seed);
        let pool = Pool::new(config.memory);
        let interface = Interface::new(&config, &pool, random.fork(), now);
        let mut stack = Self {
            dhcp: (config.ipv4 == Ipv4Config::Dhcp)
                .then(|| dhcp::Client::new(interface.mac, config.mtu, now)),
            tcp: Tcp::new(
                config.tcp,
                config.source_routes,
                pool.clone(),
                random.fork(),
                now,
            ),
            udp: Udp::default(),
            reassembly: Reassembly::new(&pool, random.secret()),
            interface,
            pool,
            published: Vec::new(),
            published_links: None,
            addresses_changed: false,
            tcp_has_priority: false,
        };
        stack.publish();
        stack
    }

    /// Takes in an Ethernet frame, without its check sequence. Any answer waits for the next poll.
    ///
    /// A frame that is malformed or unwanted is counted in [`drops`](Self::drops).
    pub fn receive(&mut self, frame: &[u8], received: Received, now: Instant) {
        self.interface.now = now;
        self.interface
            .counts
            .counters
            .count(Counter::FramesReceived);
        if let Err(reason) = self.on_frame(frame, received) {
            self.interface.counts.drops.count(reason);
        }
    }

    /// Runs the timers that are due, and sends all that the device has room for.
    ///
    /// If many timers are due, some are left for the next call, and the next deadline says so.
    pub fn poll(&mut self, now: Instant, device: &mut impl Device) {
        self.interface.now = now;
        if now >= self.own_deadline() {
            self.run_timers();
        }
        let mut starved = false;
        if !self.interface.outbox.is_empty() && !self.tcp_has_priority {
            starved = device.has_room() && !(self.drain(device) && device.has_room());
        }
        self.tcp.poll(
            now,
            &mut Segments {
                interface: &mut self.interface,
                device,
            },
        );
        self.tcp_has_priority = starved;
        if !self.interface.outbox.is_empty() {
            self.drain(device);
        }
    }

    /// When [`poll`](Self::poll) is next owed, if nothing happens before.
    ///
    /// Ask after a poll. The answer may be early, but is never late.
    pub fn next_deadline(&self) -> Option<Instant> {
        let tcp: Instant = self.tcp.next_deadline().unwrap_or(Instant::NEVER);
        Some(tcp.min(self.own_deadline())).filter(|&deadline| deadline != Instant::NEVER)
    }

    /// The next event. Both [`receive`](Self::receive) and [`poll`](Self::poll) raise them.
    ///
    /// Events for one socket are merged while they wait, so leaving them costs no memory.
    #[inline]
    pub fn next_event(&mut self) -> Option<Event> {
        if core::mem::take(&mut self.addresses_changed) {
            return Some(Event::Addresses);
        }
        (self
            .tcp
            .next_ready()
            .map(|(id, ready)| Event::Socket(id, ready)))
        .or_else(|| self.tcp.next_acceptable().map(Event::Acceptable))
        .or_else(|| self.udp.next_event().map(Event::Datagram))
    }

    /// The addresses that can be used now: that of IPv4 first, and IPv6's link-local one too.
    pub fn addresses(&self) -> impl Iterator<Item = Address> {
        self.interface.addresses()
    }

    /// The default IPv4 router.
    pub fn ipv4_gateway(&self) -> Option<Ipv4Addr> {
        self.interface.ipv4.gateway()
    }

    /// The link's MTU, as configured or as DHCP gave it.
    pub fn mtu(&self) -> u16 {
        self.interface.ipv4_link().mtu
    }

    /// Says whether the link has a carrier. It is taken to have one at the start.
    ///
    /// Without one, frames are dropped and connections wait. When it returns, the stack announces
    /// its addresses and checks its lease, routers and neighbours.
    pub fn set_link_up(&mut self, up: bool, now: Instant) {
        let was_up: bool = core::mem::replace(&mut self.interface.link_up, up);
        if up && !was_up {
            self.interface.ipv6.addresses.detect_again(now);
            self.reattach(now);
        }
    }

    /// Carries on after a pause, a migration or the restore of a snapshot.
    ///
    /// Secrets are drawn afresh from `seed`, so that clones differ. The stack announces its
    /// addresses and checks its lease, routers and neighbours, and uses them all meanwhile.
    pub fn resume(&mut self, seed: [u8; 32], now: Instant) {
        let mut random = Random::new(seed);
        self.interface.random = random.fork();
        self.tcp.resume(random.fork(), now);
        self.reattach(now);
    }

    /// Counts time that passed while the caller's clock stood still against the DHCP lease.
    ///
    /// Call it before [`resume`](Self::resume), so that an expired address is not announced.
    pub fn note_missed_time(&mut self, missed: Duration, now: Instant) {
        if let Some(client) = &mut self.dhcp {
            self.interface.now = now;
            client.note_missed_time(missed.into());
            self.interface.apply(client.expire(now));
            self.interface.wake();
            self.publish();
        }
    }

    /// How many frames and segments were dropped, for each reason.
    pub fn drops(&self) -> impl Iterator<Item = (&'static str, u64)> {
        self.interface.counts.drops.iter().chain(self.tcp.drops())
    }

    /// How often other things have happened, by name.
    pub fn counters(&self) -> impl Iterator<Item = (&'static str, u64)> {
        self.interface
            .counts
            .counters
            .iter()
            .chain(self.tcp.counters())
    }

    /// How many connections are in each state.
    pub fn connections(&self) -> impl Iterator<Item = (tcp::State, usize)> {
        self.tcp.connections()
    }

    /// How much of the memory budget is taken.
    pub fn memory(&self) -> MemoryUse {
        self.pool.usage()
    }

    /// Counts memory of the caller's against the budget. If that overdraws it, load is shed.
    pub fn charge(&mut self, bytes: usize) {
        self.pool.charge(bytes);
        let MemoryUse { used, limit } = self.pool.usage();
        if used > limit {
            // A refused request is what makes TCP shed load.
            self.pool.reserve(used - limit);
        }
    }

    /// Has the stack ask `is_low` before it allocates a buffer that it could do without.
    ///
    /// The budget counts bytes. In a heap of slabs a small buffer may take a whole new slab, and
    /// one that is freed may give none back.
    #[doc(hidden)]
    pub fn watch_heap(&mut self, is_low: fn() -> bool) {
        self.pool.watch_heap(is_low);
    }

    /// Gives back memory that was counted by [`charge`](Self::charge), and no more than that.
    pub fn refund(&mut self, bytes: usize) {
        self.pool.release(bytes);
    }

    /// The deadline of everything but TCP.
    #[inline]
    fn own_deadline(&self) -> Instant {
        self.interface
            .deadline
            .min(self.interface.neighbours.deadline())
    }

    /// Returns whether every queued frame has gone.
    fn drain(&mut self, device: &mut dyn Device) -> bool {
        self.interface.drain(device);
        let emptied: bool = self.interface.outbox.is_empty();
        if emptied {
            self.udp.unblock();
        }
        emptied
    }

    fn reattach(&mut self, now: Instant) {
        self.interface.now = now;
        self.interface.reattach();
        if let Some(client) = &mut self.dhcp {
            client.recheck(now);
        }
    }

    /// Passes changes of the addresses and MTUs on to TCP and to the caller.
    fn publish(&mut self) {
        let links: [LinkProperties; 2] = [self.interface.ipv4_link(), self.interface.ipv6_link()];
        if self.published_links.replace(links) != Some(links) {
            self.tcp.set_link(links[0], links[1]);
        }
        let current: Vec<Address> = self.addresses().collect();
        self.addresses_changed |= current != self.published;
        for old in core::mem::replace(&mut self.published, current) {
            if !self.interface.has_address(old.ip) {
                self.tcp.address_lost(old.ip);
            }
        }
    }
}
