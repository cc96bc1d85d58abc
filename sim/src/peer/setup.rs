//! The scene before a script starts.

use super::Peer;
use super::flow::PeerOptions;
use super::line::{ack, fin, syn, syn_ack};
use crate::packet::Mac;
use eyot_net::tcp::{self, Extension, KeepAlive, State};
use eyot_net::{Config, Ipv4Config, Ipv6Config, Offloads};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

/// The stack's Ethernet address.
pub const STACK_MAC: Mac = [2, 0, 0, 0, 0, 2];
/// The Ethernet address of every other host.
pub const PEER_MAC: Mac = [2, 0, 0, 0, 0, 1];
/// The stack's IPv4 address.
pub const STACK4: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
/// The stack's IPv6 address.
pub const STACK6: Ipv6Addr = Ipv6Addr::new(0x2001, 0xDB8, 0, 0, 0, 0, 0, 2);
/// The stack's IPv4 gateway.
pub const ROUTER4: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
/// The stack's IPv6 gateway.
pub const ROUTER6: Ipv6Addr = Ipv6Addr::new(0x2001, 0xDB8, 0, 0, 0, 0, 0, 1);
const PEER4: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 1);
const PEER6: Ipv6Addr = Ipv6Addr::new(0x2001, 0xDB8, 1, 0, 0, 0, 0, 1);

/// The environment variable that gives every [`Setup`] the defaults of an image.
pub const IMAGE_DEFAULTS: &str = "EYOT_IMAGE_DEFAULTS";
const IMAGE_KEEP_ALIVE: KeepAlive = KeepAlive {
    idle: Duration::from_secs(60),
    interval: Duration::from_secs(10),
    probes: 6,
};

/// The stack, the app and the peer of a script.
///
/// By default the peer offers an MSS of 1,000, a window of 60,000 and nothing else; a handshake
/// takes 100 ms; both sides' sequence numbers are about to wrap; and the stack neither paces nor
/// shares what it learns between connections. With [`IMAGE_DEFAULTS`] set it does both, and the
/// app has Nagle off and keep-alives on.
#[derive(Clone)]
#[must_use]
pub struct Setup {
    /// The stack's configuration.
    pub config: Config,
    /// The stack's seed.
    pub seed: [u8; 32],
    /// The options with which the app listens and connects.
    pub options: tcp::Options,
    /// The listener's backlog.
    pub backlog: usize,
    /// The stack's address and port.
    pub local: SocketAddr,
    /// The peer's address and first port.
    pub remote: SocketAddr,
    /// What the peer offers in its SYN.
    pub offer: PeerOptions,
    /// The peer's window.
    pub window: u64,
    /// The peer's initial sequence number.
    pub initial_sequence: u32,
    /// The peer's timestamp clock, which counts milliseconds, at the start.
    pub clock: u32,
    /// The round-trip time of handshakes.
    pub rtt: Duration,
}

impl Default for Setup {
    fn default() -> Self {
        let mut config = Config::new(STACK_MAC);
        config.ipv4 = Ipv4Config::Static {
            address: STACK4,
            prefix: 24,
            gateway: Some(ROUTER4),
        };
        config.ipv6 = Ipv6Config::Static {
            address: STACK6,
            prefix: 64,
            gateway: Some(ROUTER6),
        };
        let is_image: bool = std::env::var_os(IMAGE_DEFAULTS).is_some();
        config.tcp.pacing = is_image;
        config.tcp.sharing = is_image;
        let mut options = tcp::Options::default();
        options.no_delay = is_image;
        options.keep_alive = is_image.then_some(IMAGE_KEEP_ALIVE);
        options.initial_sequence = Some(u32::MAX - 2_500);
        Self {
            config,
            seed: std::array::from_fn(|index| (index * index) as u8),
            options,
            backlog: 8,
            local: SocketAddr::new(IpAddr::V4(STACK4), 80),
            remote: SocketAddr::new(IpAddr::V4(PEER4), 4000),
            offer: PeerOptions {
                mss: Some(1000),
                ..PeerOptions::default()
            },
            window: 60_000,
            initial_sequence: u32::MAX - 1_500,
            clock: 1_000,
            rtt: Duration::from_millis(100),
        }
    }
}

impl Setup {
    /// Changes any field.
    pub fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }

    /// Changes the stack's TCP settings.
    pub fn tcp(self, change: impl FnOnce(&mut tcp::Config)) -> Self {
        self.with(|setup| change(&mut setup.config.tcp))
    }

    /// Changes the app's options.
    pub fn options(self, change: impl FnOnce(&mut tcp::Options)) -> Self {
        self.with(|setup| change(&mut setup.options))
    }

    /// The stack sends a window all at once, even with an image's defaults.
    pub fn unpaced(self) -> Self {
        self.tcp(|tcp| tcp.pacing = false)
    }

    /// The app uses the Nagle algorithm, even with an image's defaults.
    pub fn nagle(self) -> Self {
        self.options(|options| options.no_delay = false)
    }

    /// The stack lets the connection idle, even with an image's defaults.
    pub fn no_keep_alive(self) -> Self {
        self.options(|options| options.keep_alive = None)
    }

    /// The connection runs over IPv6.
    pub fn ipv6(mut self) -> Self {
        self.local.set_ip(IpAddr::V6(STACK6));
        self.remote.set_ip(IpAddr::V6(PEER6));
        self
    }

    /// The card segments, and fills in checksums.
    pub fn tso(mut self) -> Self {
        let offloads: &mut Offloads = &mut self.config.offloads;
        offloads.checksum = true;
        offloads.segmentation_ipv4 = true;
        offloads.segmentation_ipv6 = true;
        self
    }

    /// The peer's MSS option.
    pub fn mss(self, mss: u16) -> Self {
        self.with(|setup| setup.offer.mss = Some(mss))
    }

    /// The peer's window.
    pub fn window(self, bytes: u64) -> Self {
        self.with(|setup| setup.window = bytes)
    }

    /// The round-trip time of handshakes.
    pub fn rtt(self, rtt: Duration) -> Self {
        self.with(|setup| setup.rtt = rtt)
    }

    /// The peer scales its window.
    pub fn scale(self, shift: u8) -> Self {
        self.with(|setup| setup.offer.scale = Some(shift))
    }

    /// The peer offers SACK.
    pub fn sack(self) -> Self {
        self.with(|setup| setup.offer.sack = true)
    }

    /// The peer offers ECN.
    pub fn ecn(self) -> Self {
        self.with(|setup| setup.offer.ecn = true)
    }

    /// The peer offers timestamps, and an MSS that is larger by their 12 bytes.
    pub fn timestamps(mut self) -> Self {
        self.offer.timestamps = true;
        self.offer.mss = self.offer.mss.map(|mss| mss + 12);
        self
    }

    /// Both sides offer EDO.
    pub fn edo(mut self) -> Self {
        self.offer.edo = true;
        self.options(|options| options.edo = true)
    }

    /// Both sides offer 64-bit sequence numbers.
    pub fn seq64(mut self) -> Self {
        self.offer.seq64 = true;
        self.options(|options| options.seq64 = Extension::Offer)
    }

    /// A stack with no listener and no connection.
    pub fn closed(self) -> Peer {
        Peer::new(self)
    }

    /// The app listens.
    pub fn listening(self) -> Peer {
        let mut peer: Peer = self.closed();
        peer.listen();
        peer
    }

    /// The app has connected, and its SYN is yet to be expected.
    pub fn connecting(self) -> Peer {
        let mut peer: Peer = self.closed();
        peer.connect();
        peer
    }

    /// The peer has opened a connection, and the app has accepted it.
    #[track_caller]
    pub fn established(self) -> Peer {
        let mut peer: Peer = self.listening();
        peer.handshake();
        peer
    }

    /// The app has opened a connection, and it has come to `state` without data.
    #[track_caller]
    pub fn in_state(self, state: State) -> Peer {
        let mut peer: Peer = self.connecting();
        peer.expect(syn());
        let path: &[State] = match state {
            State::SynSent => &[],
            State::SynReceived | State::Established => &[state],
            State::FinWait1 | State::CloseWait => &[State::Established, state],
            State::FinWait2 | State::Closing => &[State::Established, State::FinWait1, state],
            State::LastAck => &[State::Established, State::CloseWait, state],
            State::TimeWait => &[State::Established, State::FinWait1, State::FinWait2, state],
            State::Listen | State::Closed => panic!("{state:?} has no connection"),
        };
        path.iter().for_each(|&next| step(&mut peer, next));
        assert_eq!(peer.state(), state);
        peer.ready();
        peer
    }
}

/// One edge of RFC 9293's Figure 5.
fn step(peer: &mut Peer, to: State) {
    match to {
        State::SynReceived => {
            peer.send(syn());
            peer.expect(syn_ack());
        }
        State::Established => {
            peer.expect_silence(peer.setup.rtt);
            peer.send(syn_ack());
            peer.expect(ack(1).seq(1));
        }
        State::FinWait1 | State::LastAck => {
            peer.close();
            peer.expect(fin().seq(1));
        }
        State::FinWait2 => peer.send(ack(2)),
        _ => {
            peer.send(fin().seq(1));
            peer.expect_soon(ack(2));
        }
    }
}
