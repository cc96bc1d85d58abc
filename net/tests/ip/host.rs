//! A stack on a bench: frames are fed to it by hand, and its clock jumps from deadline to deadline.

use crate::wire::*;
use eyot_net::tcp::{Options, SocketId};
use eyot_net::{Config, Event, Instant, Received, Stack};
use eyot_sim::packet::{Card, Datagram, Flags, Mac, Packet, answer_neighbour};
use std::net::IpAddr;
use std::time::Duration;

pub const PEERS: [IpAddr; 2] = [PEER4, PEER6];

pub fn seconds(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub fn is_syn_ack(frame: &[u8]) -> bool {
    Packet::parse(frame)
        .is_some_and(|packet| packet.tcp.flags.has(Flags::SYN) && packet.tcp.flags.has(Flags::ACK))
}

/// A frame that the stack sent, and when, counted from the start of the wait.
pub struct Sent {
    pub after: Duration,
    pub frame: Vec<u8>,
}

pub struct Fixture {
    pub stack: Stack,
    pub card: Card,
    pub now: Instant,
    /// If set, each question for a neighbour is answered with this address, and is not returned.
    pub neighbours: Option<Mac>,
}

impl Fixture {
    /// A stack that has not been polled yet.
    pub fn booting(config: Config) -> Self {
        let stack = Stack::new(config, [7; 32], Instant::ZERO);
        Self {
            stack,
            card: Card::default(),
            now: Instant::ZERO,
            neighbours: Some(PEER_MAC),
        }
    }

    /// A stack with static addresses that listens on port 80 and has fallen silent.
    pub fn new() -> Self {
        Self::with(|_| {})
    }

    pub fn with(change: impl FnOnce(&mut Config)) -> Self {
        let mut config = static_config();
        change(&mut config);
        let mut host = Self::booting(config);
        host.stack.listen(None, 80, 16, Options::default()).unwrap();
        host.wait(seconds(20));
        host.events();
        host
    }

    pub fn unanswered(self) -> Self {
        Self {
            neighbours: None,
            ..self
        }
    }

    pub fn feed(&mut self, frame: &[u8]) {
        self.stack.receive(frame, Received::default(), self.now);
    }

    pub fn poll(&mut self) -> Vec<Vec<u8>> {
        let mut sent = Vec::new();
        loop {
            self.stack.poll(self.now, &mut self.card);
            let mut answered = false;
            for frame in std::mem::take(&mut self.card.frames) {
                match self
                    .neighbours
                    .and_then(|mac| answer_neighbour(&frame, mac))
                {
                    Some(answer) => {
                        self.feed(&answer);
                        answered = true;
                    }
                    None => sent.push(frame),
                }
            }
            if !answered {
                return sent;
            }
        }
    }

    pub fn exchange(&mut self, frame: &[u8]) -> Vec<Vec<u8>> {
        self.feed(frame);
        self.poll()
    }

    /// Sends a datagram from the peer's MAC, and returns the datagrams that answer it.
    pub fn ask(&mut self, datagram: &Datagram) -> Vec<Datagram> {
        let frames = self.exchange(&datagram.to_frame(PEER_MAC, OUR_MAC));
        frames
            .iter()
            .filter_map(|frame| Datagram::parse(frame))
            .collect()
    }

    #[track_caller]
    pub fn ask_one(&mut self, datagram: &Datagram) -> Datagram {
        let answer = only(self.ask(datagram));
        assert!(answer.is_checksum_good());
        answer
    }

    /// Checks that a frame gets no answer, and is counted under `reason`.
    #[track_caller]
    pub fn assert_dropped(&mut self, frame: &[u8], reason: &str) {
        let before = self.count(reason);
        assert_eq!(self.exchange(frame), Vec::<Vec<u8>>::new(), "{reason}");
        assert_eq!(self.count(reason), before + 1, "{reason}");
    }

    #[track_caller]
    pub fn assert_refused(&mut self, datagram: &Datagram, reason: &str) {
        self.assert_dropped(&datagram.to_frame(PEER_MAC, OUR_MAC), reason);
    }

    /// Polls at each deadline, and at no other time, as a sleeping caller would.
    pub fn wait(&mut self, duration: Duration) -> Vec<Sent> {
        let (start, end) = (self.now, self.now + duration);
        let mut sent = Vec::new();
        for _ in 0..1_000_000 {
            let after = self.now - start;
            sent.extend(self.poll().into_iter().map(|frame| Sent { after, frame }));
            match self.stack.next_deadline() {
                Some(deadline) if deadline <= end => self.now = self.now.max(deadline),
                _ => {
                    self.now = end;
                    return sent;
                }
            }
        }
        panic!("the stack never sleeps");
    }

    pub fn connect(&mut self, peer: IpAddr) -> SocketId {
        self.stack
            .connect((peer, 80).into(), None, Options::default(), self.now)
            .unwrap()
    }

    /// Sends a UDP datagram to `peer`, and returns the frames that follow.
    pub fn send_to(&mut self, peer: IpAddr, data: &[u8]) -> Vec<Vec<u8>> {
        let socket = self.stack.udp_bind(None, 0).unwrap();
        self.stack
            .udp_send(socket, data, (peer, 9).into(), None)
            .unwrap();
        self.stack.udp_close(socket);
        self.poll()
    }

    pub fn events(&mut self) -> Vec<Event> {
        std::iter::from_fn(|| self.stack.next_event()).collect()
    }

    pub fn addresses(&self) -> Vec<String> {
        self.stack
            .addresses()
            .map(|address| address.to_string())
            .collect()
    }

    #[track_caller]
    pub fn count(&self, name: &str) -> u64 {
        let all = self.stack.drops().chain(self.stack.counters());
        only(all.filter(|(found, _)| *found == name).collect()).1
    }
}

#[track_caller]
pub fn only<T>(mut items: Vec<T>) -> T {
    assert_eq!(items.len(), 1, "expected exactly one");
    items.remove(0)
}

/// The ICMPv6 messages of one type among `sent`, with their times.
pub fn icmpv6_of_type(sent: &[Sent], kind: u8) -> Vec<(Duration, Datagram)> {
    let datagrams = sent
        .iter()
        .filter_map(|sent| Some((sent.after, Datagram::parse(&sent.frame)?)));
    datagrams
        .filter(|(_, datagram)| datagram.protocol == 58 && datagram.payload[0] == kind)
        .collect()
}
