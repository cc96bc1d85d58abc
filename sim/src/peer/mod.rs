//! A peer that follows a script, in virtual time.
//!
//! Scripts are strict: each segment that the stack sends must be expected, or
//! [drained](Peer::drain), before the peer sends again and before the script ends. Each is also
//! held to the rules that no segment may break. A failure shows the latest lines of the trace.

mod app;
mod expect;
mod flow;
mod line;
mod setup;

pub use flow::{Flow, PeerOptions, SequenceSpace};
pub use line::{Line, Seen, ack, data, fin, rst, syn, syn_ack};
pub use setup::{IMAGE_DEFAULTS, PEER_MAC, ROUTER4, ROUTER6, STACK_MAC, STACK4, STACK6, Setup};

use crate::packet::{
    Card, Datagram, Flags, IpHeader, Packet, TcpOption, answer_neighbour, neighbour_sought,
};
use eyot_net::tcp::ListenerId;
use eyot_net::{Instant, Received, Stack};
use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

/// The lines of the trace that a failure shows.
const TRACE_LENGTH: usize = 40;
/// More polls than this in one call mean that the stack spins.
const MAX_POLLS: usize = 200_000;

/// The far end of a stack's connections, and the app at the near end.
pub struct Peer {
    /// The stack under test.
    pub stack: Stack,
    /// The stack's network card.
    pub card: Card,
    /// How the next connection is made.
    pub setup: Setup,
    /// The connection that the script speaks of.
    pub flow: Flow,
    /// The app's listener.
    pub listener: Option<ListenerId>,
    /// The addresses that the stack has tried to resolve.
    pub sought: Vec<IpAddr>,
    /// Whether ARP requests and neighbour solicitations are answered.
    pub answers_neighbours: bool,
    other_flows: Vec<Flow>,
    now: Instant,
    unseen: VecDeque<Seen>,
    trace: VecDeque<(Instant, &'static str, Line)>,
    acceptable: usize,
}

impl Peer {
    fn new(setup: Setup) -> Self {
        Self {
            stack: Stack::new(setup.config.clone(), setup.seed, Instant::ZERO),
            card: Card::default(),
            flow: first_flow(&setup),
            setup,
            listener: None,
            sought: Vec::new(),
            answers_neighbours: true,
            other_flows: Vec::new(),
            now: Instant::ZERO,
            unseen: VecDeque::new(),
            trace: VecDeque::new(),
            acceptable: 0,
        }
    }

    /// A connection that the peer has opened with the default [`Setup`].
    #[track_caller]
    pub fn established() -> Self {
        Setup::default().established()
    }

    /// The virtual time.
    pub fn now(&self) -> Instant {
        self.now
    }

    /// The peer's timestamp clock.
    pub fn clock(&self) -> u32 {
        (self.setup.clock).wrapping_add((self.now.as_micros() / 1_000) as u32)
    }

    /// Sends a segment, and lets the stack answer.
    #[track_caller]
    pub fn send(&mut self, line: Line) {
        self.send_altered(line, |_| ());
    }

    /// Sends a segment after `alter` has had its way with it.
    #[track_caller]
    pub fn send_altered(&mut self, line: Line, alter: impl FnOnce(&mut Packet)) {
        self.expect_nothing();
        let mut packet: Packet = self.packet(line);
        alter(&mut packet);
        self.send_frame(&packet.to_frame(PEER_MAC, STACK_MAC), Received::default());
    }

    /// Sends a segment that crosses those of the stack's which are yet to be expected.
    #[track_caller]
    pub fn send_regardless(&mut self, line: Line) {
        let frame: Vec<u8> = self.packet(line).to_frame(PEER_MAC, STACK_MAC);
        self.send_frame(&frame, Received::default());
    }

    /// Sends segments that all arrive before the stack gets to answer.
    #[track_caller]
    pub fn send_together(&mut self, lines: impl IntoIterator<Item = Line>) {
        self.expect_nothing();
        self.send_together_regardless(lines);
    }

    /// Sends segments that all arrive before the stack gets to act even on the app's latest calls.
    #[track_caller]
    pub fn send_together_regardless(&mut self, lines: impl IntoIterator<Item = Line>) {
        for line in lines {
            let frame: Vec<u8> = self.packet(line).to_frame(PEER_MAC, STACK_MAC);
            self.stack.receive(&frame, Received::default(), self.now);
        }
        self.poll();
    }

    /// Sends any frame, and lets the stack answer.
    #[track_caller]
    pub fn send_frame(&mut self, frame: &[u8], received: Received) {
        self.stack.receive(frame, received, self.now);
        self.poll();
    }

    /// Sends the gateway's ICMP or ICMPv6 error about `packet`.
    #[track_caller]
    pub fn send_icmp(&mut self, packet: &Packet, kind: u8, code: u8, detail: u32) {
        self.expect_nothing();
        let router: IpAddr = match packet.ip.source {
            IpAddr::V4(_) => ROUTER4.into(),
            IpAddr::V6(_) => ROUTER6.into(),
        };
        let frame: Vec<u8> = (packet.to_datagram().icmp_error(router, kind, code, detail))
            .to_frame(PEER_MAC, STACK_MAC);
        self.send_frame(&frame, Received::default());
    }

    /// Sends the gateway's neighbour discovery `message` to all nodes.
    #[track_caller]
    pub fn send_neighbour_discovery(&mut self, message: Vec<u8>) {
        let link = |prefix: u16| IpAddr::from([prefix, 0, 0, 0, 0, 0, 0, 1]);
        let mut header = IpHeader::new(link(0xFE80), link(0xFF02));
        header.ttl = 255;
        let frame: Vec<u8> = Datagram::sealed(header, Datagram::ICMPV6, message)
            .to_frame(PEER_MAC, [0x33, 0x33, 0, 0, 0, 1]);
        self.send_frame(&frame, Received::default());
    }

    /// The packet for `line`, which counts as sent from now on.
    pub fn packet(&mut self, line: Line) -> Packet {
        let line: Line = self.flow.complete(line, self.clock());
        let packet: Packet = self.flow.build(&line);
        self.record("peer ", line);
        packet
    }

    /// Lets time pass. What the stack sends meanwhile is still to be expected.
    #[track_caller]
    pub fn wait(&mut self, time: Duration) {
        self.run(self.now + time, false);
    }

    /// Stops the stack's machine for `time`, and resumes it.
    pub fn pause(&mut self, time: Duration) {
        self.now = self.now + time;
        self.stack
            .resume(self.setup.seed.map(|byte| byte / 2), self.now);
    }

    /// Turns to a new connection, from the peer's next port; returns the port that it leaves.
    pub fn next_flow(&mut self) -> u16 {
        self.setup.remote.set_port(self.setup.remote.port() + 1);
        let port: u16 = self.flow.remote.port();
        let previous: Flow = std::mem::replace(&mut self.flow, first_flow(&self.setup));
        self.other_flows.push(previous);
        port
    }

    /// Turns back to the connection from the peer's `port`.
    pub fn switch_to(&mut self, port: u16) {
        let mut others = self.other_flows.iter_mut();
        if let Some(other) = others.find(|flow| flow.remote.port() == port) {
            std::mem::swap(&mut self.flow, other);
        }
        assert_eq!(self.flow.remote.port(), port, "there is no such flow");
    }

    /// Forgets the connection, as a peer does that reboots or uses the same ports again.
    pub fn reincarnate(&mut self) {
        self.flow = first_flow(&self.setup);
    }

    /// Moves the clock to `end` from deadline to deadline, or only until a segment is unseen.
    #[track_caller]
    fn run(&mut self, end: Instant, until_segment: bool) {
        for _ in 0..MAX_POLLS {
            self.poll();
            if self.now == end || until_segment && !self.unseen.is_empty() {
                return;
            }
            self.now = self
                .stack
                .next_deadline()
                .unwrap_or(end)
                .clamp(self.now, end);
        }
        self.fail("the stack's deadlines do not let time pass");
    }

    /// Polls the stack until it has no more to say at this moment.
    #[track_caller]
    fn poll(&mut self) {
        for _ in 0..MAX_POLLS {
            self.stack.poll(self.now, &mut self.card);
            self.collect_events();
            let mut has_answered = false;
            for frame in std::mem::take(&mut self.card.frames) {
                match Packet::parse(&frame) {
                    Some(packet) => self.observe(packet),
                    None => has_answered |= self.answer(&frame),
                }
            }
            if !has_answered {
                return;
            }
        }
        self.fail("the stack does not stop asking for neighbours");
    }

    fn answer(&mut self, frame: &[u8]) -> bool {
        self.sought.extend(neighbour_sought(frame));
        (answer_neighbour(frame, PEER_MAC).filter(|_| self.answers_neighbours))
            .map(|answer| self.stack.receive(&answer, Received::default(), self.now))
            .is_some()
    }

    #[track_caller]
    fn observe(&mut self, packet: Packet) {
        let (local, remote): (SocketAddr, SocketAddr) = ends(&packet);
        let mut unmatched = Flow::new(local, remote, PeerOptions::default(), 0);
        let flow: &mut Flow = std::iter::once(&mut self.flow)
            .chain(self.other_flows.iter_mut().rev())
            .find(|flow| (flow.local, flow.remote) == (local, remote))
            .unwrap_or(&mut unmatched);
        let (seen, fault): (Seen, Option<&str>) = flow.read(packet, self.now);
        self.record("stack", seen.to_line());
        if let Some(fault) = fault.or(broken_rule(&seen, self.stack.mtu())) {
            self.fail(fault);
        }
        self.unseen.push_back(seen);
    }

    fn record(&mut self, sender: &'static str, line: Line) {
        if self.trace.len() == TRACE_LENGTH {
            self.trace.pop_front();
        }
        self.trace.push_back((self.now, sender, line));
    }

    #[track_caller]
    fn fail(&self, message: &str) -> ! {
        panic!("at {:?}: {message}", self.now - Instant::ZERO);
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        let has_failed: bool = std::thread::panicking();
        if !has_failed {
            self.poll();
        }
        if has_failed || !self.unseen.is_empty() {
            for (at, sender, line) in &self.trace {
                eprintln!("{:>12.6} {sender} {line}", at.as_micros() as f64 / 1e6);
            }
        }
        if !has_failed {
            self.expect_nothing();
        }
    }
}

fn first_flow(setup: &Setup) -> Flow {
    let mut flow = Flow::new(setup.local, setup.remote, setup.offer, setup.window);
    flow.inbound.initial = setup.initial_sequence;
    flow
}

/// The stack's end and the peer's end of a packet that the stack sent.
fn ends(packet: &Packet) -> (SocketAddr, SocketAddr) {
    (
        SocketAddr::new(packet.ip.source, packet.tcp.source_port),
        SocketAddr::new(packet.ip.final_destination(), packet.tcp.destination_port),
    )
}

/// The rules that hold for every segment, whatever the script is about.
fn broken_rule(seen: &Seen, mtu: u16) -> Option<&'static str> {
    let Packet { ip, tcp } = &seen.packet;
    let size: usize = ip.length() + tcp.header_length() + tcp.payload.len();
    let has_syn_option: bool = seen.options.iter().any(|option| {
        use TcpOption::{EdoSupported, FastOpen, Mss, SackPermitted, WindowScale};
        matches!(
            option,
            Mss(_) | WindowScale(_) | SackPermitted | EdoSupported | FastOpen(_)
        )
    });
    let has_unknown_option: bool =
        (seen.options.iter()).any(|one| matches!(one, TcpOption::Raw(_)));
    let is_syn: bool = seen.flags.has(Flags::SYN);
    let is_edo_last: bool = matches!(tcp.options.last(), Some(TcpOption::EdoExtension(..)));
    let rules: [(bool, &str); 7] = [
        (tcp.reserved != 0, "a reserved bit is set"),
        (size > mtu.into(), "the packet exceeds the MTU"),
        (!ip.dont_fragment, "the packet may be fragmented"),
        (has_syn_option && !is_syn, "an option belongs in a SYN"),
        (is_syn && seen.has_edo(), "a SYN has an EDO Extension"),
        (seen.has_edo() && !is_edo_last, "EDO is not the last option"),
        (has_unknown_option, "an option is malformed or unknown"),
    ];
    rules
        .iter()
        .find(|(broken, _)| *broken)
        .map(|(_, rule)| *rule)
}
