//! The stack as its caller sees it: frames and time in; frames, events and a deadline out.

mod input;
mod output;
mod sockets;

use crate::buffer::Pool;
use crate::control::ControlPlane;
use crate::ip::IpLayer;
use crate::secret::Random;
use crate::tcp::{self, ListenerId, Ready, SocketId, Tcp};
use crate::udp::Udp;
use crate::{Address, Config, Device, Instant, Ipv6Config, MemoryUse, UdpId, ipv4, ipv6};
use core::net::Ipv4Addr;
use core::time::Duration;
use output::{FrameHeaders, SegmentOutput};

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
    ip: IpLayer,
    control: ControlPlane,
    tcp: Tcp,
    udp: Udp,
    pool: Pool,
    segment_headers: FrameHeaders,
    /// Queued frames took all the device's room in the last poll, so TCP goes first in the next.
    tcp_has_priority: bool,
}

impl Stack {
    /// Makes a stack, which is then owed its first [`poll`](Self::poll).
    ///
    /// `seed` must be unpredictable: sequence numbers, ports, cookies and hash keys come from it.
    pub fn new(mut config: Config, seed: [u8; 32], now: Instant) -> Self {
        config.mtu = config.mtu.max(ipv4::MIN_MTU);
        if config.mtu < ipv6::MIN_MTU {
            config.ipv6 = Ipv6Config::Off;
        }
        let mut random = Random::new(seed);
        let pool = Pool::new(config.memory);
        let mut stack = Self {
            ip: IpLayer::new(&config, &pool, random.fork(), now),
            control: ControlPlane::new(&config, now),
            tcp: Tcp::new(
                config.tcp,
                config.source_routes,
                pool.clone(),
                random.fork(),
                now,
            ),
            udp: Udp::default(),
            pool,
            segment_headers: FrameHeaders::new(),
            tcp_has_priority: false,
        };
        stack.control.publish(&stack.ip, &mut stack.tcp);
        stack
    }

    /// Runs the timers that are due, and sends all that the device has room for.
    ///
    /// If many timers are due, some are left for the next call, and the next deadline says so.
    pub fn poll(&mut self, now: Instant, device: &mut impl Device) {
        self.ip.now = now;
        if now >= self.control.deadline(&self.ip) {
            self.control.run_timers(&mut self.ip, &mut self.tcp);
        }
        let mut device_filled = false;
        if !self.ip.link.queue.is_empty() && !self.tcp_has_priority {
            device_filled = device.has_room() && !(self.drain(device) && device.has_room());
        }
        self.tcp.poll(
            now,
            &mut SegmentOutput {
                ip: &mut self.ip,
                headers: &mut self.segment_headers,
                device,
            },
        );
        self.tcp_has_priority = device_filled;
        if !self.ip.link.queue.is_empty() {
            self.drain(device);
        }
    }

    /// When [`poll`](Self::poll) is next owed, if nothing happens before.
    ///
    /// Ask after a poll. The answer may be early, but is never late.
    pub fn next_deadline(&self) -> Option<Instant> {
        let tcp: Instant = self.tcp.next_deadline().unwrap_or(Instant::NEVER);
        Some(tcp.min(self.control.deadline(&self.ip)))
            .filter(|&deadline| deadline != Instant::NEVER)
    }

    /// The next event. Both [`receive`](Self::receive) and [`poll`](Self::poll) raise them.
    ///
    /// Events for one socket are merged while they wait, so leaving them costs no memory.
    #[inline]
    pub fn next_event(&mut self) -> Option<Event> {
        if self.control.take_address_change() {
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
        self.ip.addresses()
    }

    /// The name servers that DHCP and DHCPv6 have named, and then those of router advertisements.
    #[doc(hidden)]
    pub fn name_servers(&self, now: Instant) -> impl Iterator<Item = core::net::IpAddr> {
        self.control.name_servers(now)
    }

    /// The default IPv4 router.
    pub fn ipv4_gateway(&self) -> Option<Ipv4Addr> {
        self.ip.ipv4.gateway()
    }

    /// The link's MTU, as configured or as DHCP gave it.
    pub fn mtu(&self) -> u16 {
        self.ip.ipv4_link().mtu
    }

    /// Says whether the link has a carrier. It is taken to have one at the start.
    ///
    /// Without one, frames are dropped and connections wait. When it returns, the stack announces
    /// its addresses and checks its lease, routers and neighbours.
    pub fn set_link_up(&mut self, up: bool, now: Instant) {
        let was_up: bool = core::mem::replace(&mut self.ip.link.is_up, up);
        if up && !was_up {
            self.ip.ipv6.addresses.restart_dad(now);
            self.ip.now = now;
            self.control.reattach(&mut self.ip);
        }
    }

    /// Carries on after a pause, a migration or the restore of a snapshot.
    ///
    /// Secrets are drawn afresh from `seed`, so that clones differ. The stack announces its
    /// addresses and checks its lease, routers and neighbours, and uses them all meanwhile.
    pub fn resume(&mut self, seed: [u8; 32], now: Instant) {
        let mut random = Random::new(seed);
        self.ip.random = random.fork();
        self.tcp.resume(random.fork(), now);
        self.ip.now = now;
        self.control.reattach(&mut self.ip);
    }

    /// Counts time that passed while the caller's clock stood still against the DHCP leases.
    ///
    /// Call it before [`resume`](Self::resume), so that an expired address is not announced.
    pub fn note_missed_time(&mut self, missed: Duration, now: Instant) {
        self.ip.now = now;
        self.control
            .note_missed_time(missed.into(), &mut self.ip, &mut self.tcp);
    }

    /// How many frames and segments were dropped, for each reason.
    pub fn drops(&self) -> impl Iterator<Item = (&'static str, u64)> {
        self.ip.counts.drops.iter().chain(self.tcp.drops())
    }

    /// How often other things have happened, by name.
    pub fn counters(&self) -> impl Iterator<Item = (&'static str, u64)> {
        self.ip.counts.counters.iter().chain(self.tcp.counters())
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
            self.pool.note_shortage();
        }
    }

    /// Makes the stack ask `is_low` before it allocates a buffer that it could do without.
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

    /// Returns whether every queued frame has gone.
    fn drain(&mut self, device: &mut dyn Device) -> bool {
        output::drain_queue(&mut self.ip, device);
        let emptied: bool = self.ip.link.queue.is_empty();
        if emptied {
            self.udp.unblock();
        }
        emptied
    }
}
