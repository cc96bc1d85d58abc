//! Two stacks joined by a pair of simulated links, in virtual time.

mod bottleneck;
mod dice;
mod link;
pub mod middlebox;
mod stream;

pub use bottleneck::{Bottleneck, Discipline, Policer};
pub use dice::Dice;
pub use link::{Faults, Link};
pub use stream::Stream;

use crate::packet::Card;
use eyot_net::tcp::{ListenerId, Options, SocketId};
use eyot_net::{Config, Device, Frame, Instant, Ipv4Config, Ipv6Config, Received, Stack};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

const PORT: u16 = 80;

/// A stack and its network card.
pub struct Host {
    /// The stack, for the caller's user calls.
    pub stack: Stack,
    address: IpAddr,
    card: Card,
    /// Neither end computes or checks TCP checksums, which makes long runs quicker.
    skips_checksums: bool,
}

/// The client and the server, and the links between them.
pub struct Network {
    /// The host that connects.
    pub client: Host,
    /// The host that listens.
    pub server: Host,
    /// From the client to the server.
    pub uplink: Link,
    /// From the server to the client.
    pub downlink: Link,
    now: Instant,
}

/// How to make a [`Network`].
#[derive(Clone)]
pub struct Plan {
    /// Seeds the stacks and the links.
    pub seed: u64,
    /// The round trip of the empty links.
    pub rtt: Duration,
    /// Whether the hosts use IPv6 rather than IPv4.
    pub ipv6: bool,
    /// Leaves out TCP checksums. Only for links that neither corrupt nor parse segments.
    pub skips_checksums: bool,
    /// The settings of both stacks, apart from their addresses.
    pub config: Config,
}

impl Plan {
    /// Default stacks on IPv4.
    pub fn new(rtt: Duration) -> Self {
        Self {
            seed: 1,
            rtt,
            ipv6: false,
            skips_checksums: false,
            config: Config::new([0; 6]),
        }
    }

    /// Makes the network, with perfect links.
    pub fn build(&self) -> Network {
        let mut dice = Dice::new(self.seed);
        Network {
            client: self.host(1, &mut dice),
            server: self.host(2, &mut dice),
            uplink: Link::new(self.rtt / 2, dice.next_word()),
            downlink: Link::new(self.rtt / 2, dice.next_word()),
            now: Instant::ZERO,
        }
    }

    fn host(&self, number: u8, dice: &mut Dice) -> Host {
        let mut config: Config = self.config.clone();
        config.mac = [2, 0, 0, 0, 0, number];
        config.offloads.checksum |= self.skips_checksums;
        (config.ipv4, config.ipv6) = (Ipv4Config::Off, Ipv6Config::Off);
        let address: IpAddr = if self.ipv6 {
            let address: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, number.into());
            config.ipv6 = Ipv6Config::Static {
                address,
                prefix: 64,
                gateway: None,
            };
            address.into()
        } else {
            let address = Ipv4Addr::new(192, 0, 2, number);
            config.ipv4 = Ipv4Config::Static {
                address,
                prefix: 24,
                gateway: None,
            };
            address.into()
        };
        Host {
            stack: Stack::new(
                config,
                std::array::from_fn(|_| dice.next_word() as u8),
                Instant::ZERO,
            ),
            address,
            card: Card::default(),
            skips_checksums: self.skips_checksums,
        }
    }
}

impl Network {
    /// The time since the start.
    pub fn elapsed(&self) -> Duration {
        self.now - Instant::ZERO
    }

    /// Makes the server listen.
    pub fn listen(&mut self, options: Options) -> ListenerId {
        self.server
            .stack
            .listen(None, PORT, 16, options)
            .expect("good options")
    }

    /// Makes the client connect.
    pub fn connect(&mut self, options: Options) -> SocketId {
        let remote = SocketAddr::new(self.server.address, PORT);
        self.client
            .stack
            .connect(remote, None, options, self.now)
            .expect("room for a connection")
    }

    /// Completes a handshake, and gives the client's and the server's end.
    pub fn establish(&mut self, listener: ListenerId, options: Options) -> (Stream, Stream) {
        let client: SocketId = self.connect(options);
        let mut server: Option<SocketId> = None;
        self.run(Duration::from_secs(200), |network| {
            server = network.server.stack.accept(listener).ok();
            server.is_some()
        });
        (
            Stream::new(client),
            Stream::new(server.expect("the handshake completes")),
        )
    }

    /// Calls `application` after everything that happens, until it says that it is done or
    /// `longest` has passed. Returns whether it was done.
    pub fn run(
        &mut self,
        longest: Duration,
        mut application: impl FnMut(&mut Self) -> bool,
    ) -> bool {
        let limit: Duration = self.elapsed() + longest;
        while !application(self) {
            if self.elapsed() >= limit {
                return false;
            }
            self.send();
            self.wait(limit);
        }
        true
    }

    /// Polls both stacks, and puts their frames on the links.
    pub fn send(&mut self) {
        self.client.poll(self.now, &mut self.uplink);
        self.server.poll(self.now, &mut self.downlink);
    }

    /// Moves to the next arrival or deadline, but not past `limit` since the start.
    pub fn wait(&mut self, limit: Duration) {
        let deadlines: [Option<Instant>; 4] = [
            self.client.stack.next_deadline(),
            self.server.stack.next_deadline(),
            self.uplink.next_arrival(),
            self.downlink.next_arrival(),
        ];
        let next: Instant = deadlines
            .into_iter()
            .flatten()
            .fold(Instant::ZERO + limit, Instant::min);
        self.now = self.now.max(next);
        self.server.receive(self.now, &mut self.uplink);
        self.client.receive(self.now, &mut self.downlink);
    }
}

impl Host {
    /// One of the stack's counters, or drop counters.
    pub fn counter(&self, name: &str) -> u64 {
        let mut all = self.stack.counters().chain(self.stack.drops());
        all.find(|(other, _)| *other == name)
            .expect("a counter of that name")
            .1
    }

    fn poll(&mut self, now: Instant, link: &mut Link) {
        if self.skips_checksums {
            self.stack.poll(now, &mut CarelessCard(&mut self.card));
        } else {
            self.stack.poll(now, &mut self.card);
        }
        self.card.bursts.clear();
        for frame in self.card.frames.drain(..) {
            link.send(frame, now);
        }
    }

    fn receive(&mut self, now: Instant, link: &mut Link) {
        let received = Received::new(self.skips_checksums, None);
        while let Some(frame) = link.arrive(now) {
            self.stack.receive(&frame, received, now);
        }
    }
}

/// Leaves checksums unfinished, except in frames that it must cut.
struct CarelessCard<'a>(&'a mut Card);

impl Device for CarelessCard<'_> {
    fn has_room(&mut self) -> bool {
        true
    }

    fn transmit(&mut self, frame: &Frame<'_>) {
        match frame.segmentation {
            Some(_) => self.0.transmit(frame),
            None => self.0.frames.push(frame.to_vec()),
        }
    }
}
