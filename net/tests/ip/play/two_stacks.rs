//! Two stacks with open connections. The input plays their apps, the clock, and a link that
//! loses, reorders, repeats, damages and invents frames, all with good checksums.

use super::{Node, Script};
use crate::{samples, wire};
use eyot_net::tcp::{Congestion, Extension, KeepAlive, ListenerId, Options, SendFlags, SocketId};
use eyot_net::{Config, Ipv4Config, Ipv6Config};
use std::net::Ipv6Addr;
use std::sync::LazyLock;
use std::time::Duration;

const MAX_SOCKETS: usize = 8;
/// Frames in flight each way. The rest are lost.
const MAX_FRAMES: usize = 64;
static DATA: [u8; 1 << 16] = [0x5a; 1 << 16];
static SAMPLES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(samples::frames);

struct Side {
    node: Node,
    listener: ListenerId,
    sockets: Vec<SocketId>,
    options: Options,
}

impl Side {
    fn new(mut config: Config, script: &mut Script<'_>) -> Self {
        let bits: usize = script.word();
        let bit = |index: u8| bits >> index & 1 == 1;
        config.source_routes = true;
        config.memory = if bit(0) { 256 << 10 } else { 4 << 20 };
        (config.offloads.checksum, config.offloads.segmentation_ipv4) = (bit(1), bit(2));
        (config.tcp.timestamps, config.tcp.sack, config.tcp.rack) = (!bit(3), !bit(4), !bit(5));
        let mut options = Options::default();
        (options.edo, options.no_delay) = (bit(6), bit(7));
        options.seq64 = if bit(8) {
            Extension::Offer
        } else {
            Extension::Off
        };
        options.congestion = match (bit(9), bit(13)) {
            (_, true) => Congestion::Bbr,
            (true, false) => Congestion::NewReno,
            (false, false) => Congestion::Cubic,
        };
        options.fast_open = bit(14);
        config.tcp.connections_per_address = bit(15).then_some(3);
        options.receive_buffer = bit(10).then_some(4096);
        options.initial_sequence = bit(11).then_some(u32::MAX - 2000);
        options.keep_alive = bit(12).then_some(KeepAlive {
            idle: Duration::from_secs(5),
            ..KeepAlive::default()
        });
        let mut node = Node::new(config);
        let listener: ListenerId = node
            .stack
            .listen(None, 80, 2, options.clone())
            .expect("the options are valid");
        Self {
            node,
            listener,
            sockets: Vec::new(),
            options,
        }
    }

    /// Some data is queued at once, which Fast Open may put into the SYN.
    fn connect(&mut self, remote: std::net::IpAddr) {
        let (stack, options) = (&mut self.node.stack, self.options.clone());
        if self.sockets.len() < MAX_SOCKETS
            && let Ok(id) = stack.connect((remote, 80).into(), None, options, self.node.now)
        {
            let mut socket = stack.socket(id).expect("the handle is new");
            _ = socket.send(&DATA[..300 * self.sockets.len()], SendFlags::PUSH);
            self.sockets.push(id);
        }
    }

    fn poll(&mut self, duration: Duration) {
        self.node.wait(duration);
        self.node.card.frames.truncate(MAX_FRAMES);
        if self.sockets.len() < MAX_SOCKETS {
            self.sockets.extend(self.node.stack.accept(self.listener));
        }
    }

    fn use_socket(&mut self, script: &mut Script<'_>) {
        let index: usize = script.below(self.sockets.len().max(1));
        let Some(&id) = self.sockets.get(index) else {
            return;
        };
        let mut socket = self
            .node
            .stack
            .socket(id)
            .expect("a handle lasts until it is released");
        let flags: SendFlags =
            [SendFlags::PUSH, SendFlags::MORE, SendFlags::URGENT][script.below(3)];
        match script.below(12) {
            0..3 => drop(socket.send(&DATA[..script.word()], flags)),
            3 => drop(socket.send_chunk(&mut DATA[..script.word()].into(), flags)),
            4 => drop(socket.receive(&mut vec![0; script.word()])),
            5 => drop((
                socket.receive_chunk(),
                socket.next_report(),
                socket.status(),
            )),
            6 => drop(socket.close()),
            7 => drop(socket.discard_unsent()),
            8 => socket.abort(),
            9 => socket.close_read(),
            10 => drop(socket.count_as([198, 51, 100, script.byte()].into())),
            _ => {
                socket.release();
                self.sockets.swap_remove(index);
            }
        }
    }

    fn deliver_all(&mut self, from: &mut Self) {
        for frame in from.node.card.frames.drain(..) {
            self.node.feed(frame);
        }
        self.poll(Duration::ZERO);
    }

    /// Takes one frame from the link, and delivers it, damaged or not, or loses it.
    fn meddle(&mut self, from: &mut Self, script: &mut Script<'_>) {
        let frames: &mut Vec<Vec<u8>> = &mut from.node.card.frames;
        if frames.is_empty() {
            return;
        }
        let index: usize = script.below(frames.len());
        let mut frame: Vec<u8> = match script.below(3) {
            0 => return drop(frames.remove(index)),
            1 => frames.remove(index),
            _ => frames[index].clone(),
        };
        script.damage(&mut frame);
        self.node.feed(frame);
    }

    fn finish(mut self) {
        self.node.stack.close_listener(self.listener);
        for id in self.sockets {
            self.node
                .stack
                .socket(id)
                .expect("a handle lasts until it is released")
                .release();
        }
        self.node.finish(Duration::from_secs(3600));
    }
}

fn peer_config() -> Config {
    let mut config = Config::new(wire::PEER_MAC);
    config.ipv4 = Ipv4Config::Static {
        address: [192, 0, 2, 3].into(),
        prefix: 24,
        gateway: None,
    };
    let address = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 3);
    config.ipv6 = Ipv6Config::Static {
        address,
        prefix: 64,
        gateway: None,
    };
    config
}

fn step(this: &mut Side, other: &mut Side, script: &mut Script<'_>) {
    match script.below(16) {
        0..4 => this.use_socket(script),
        4..7 => this.deliver_all(other),
        7..11 => this.meddle(other, script),
        11 => {
            let mut frame: Vec<u8> = SAMPLES[script.below(SAMPLES.len())].clone();
            script.damage(&mut frame);
            this.node.feed(frame);
        }
        12 | 13 => {
            let duration: Duration = script.duration();
            this.poll(duration);
            other.poll(duration);
        }
        14 => this.connect([wire::OUR4, wire::OUR6, wire::PEER4, wire::PEER6][script.below(4)]),
        _ => match script.below(3) {
            0 => this.node.stack.resume([script.byte(); 32], this.node.now),
            choice => this.node.stack.set_link_up(choice == 1, this.node.now),
        },
    }
    this.poll(Duration::ZERO);
}

pub fn two_stacks(input: &[u8]) {
    let mut script: Script<'_> = Script(input);
    let mut server = Side::new(wire::static_config(), &mut script);
    let mut client = Side::new(peer_config(), &mut script);
    client.connect(wire::OUR4);
    client.connect(wire::OUR6);
    for _ in 0..5 {
        server.deliver_all(&mut client);
        client.deliver_all(&mut server);
    }
    assert_eq!(server.sockets.len(), 2, "both connections are open");
    while !script.is_over() {
        match script.below(2) {
            0 => step(&mut server, &mut client, &mut script),
            _ => step(&mut client, &mut server, &mut script),
        }
    }
    server.finish();
    client.finish();
}
