//! Hosts that exist only as frames on the test's tap, for traffic that Linux would never send.

use super::support::{SMALL_PAGE, begin_download, expect_bytes};
use eyot_sim::packet::*;
use eyot_tests::*;
use nix::sys::socket::*;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::os::fd::{AsRawFd, OwnedFd};

pub const GUEST_MAC: &str = "52:54:00:00:00:07";
const GUEST: Mac = [0x52, 0x54, 0, 0, 0, 7];
pub const PEER: Mac = [2, 0, 0, 0, 0, 0x77];
/// Fewer than the tap's queue holds.
const FRAMES_BETWEEN_CHECKS: usize = 400;
const PORTS: u32 = 60_000;

/// Sends frames to a guest that has [`GUEST_MAC`], no offloads, and the test site.
pub struct Peer {
    socket: OwnedFd,
    unchecked: usize,
    replies: Vec<Packet>,
}

/// One end of a connection: enough to write its next segment.
#[derive(Clone, Copy)]
pub struct Flow {
    pub local: SocketAddrV4,
    pub seq: u32,
    pub ack: u32,
}

impl Flow {
    /// Each number has an address and port of its own.
    pub fn new(number: u32) -> Self {
        let address = Ipv4Addr::new(192, 0, 2, 100 + (number / PORTS) as u8);
        let local = SocketAddrV4::new(address, 1024 + (number % PORTS) as u16);
        Self {
            local,
            seq: number.wrapping_mul(2_654_435_761),
            ack: 0,
        }
    }

    pub fn segment(&self, flags: Flags, options: &[TcpOption], payload: &[u8]) -> Packet {
        let tcp = Segment {
            source_port: self.local.port(),
            destination_port: 80,
            seq: self.seq,
            ack: self.ack,
            flags,
            window: u16::MAX,
            options: options.to_vec(),
            payload: payload.to_vec(),
            ..Segment::default()
        };
        Packet {
            ip: IpHeader::new((*self.local.ip()).into(), GUEST4.into()),
            tcp,
        }
    }

    /// The flow just after `reply`, which it acknowledges.
    pub fn after(reply: &Packet) -> Self {
        let std::net::IpAddr::V4(address) = reply.ip.destination else {
            panic!("flows are on IPv4");
        };
        let length = reply.tcp.payload.len() as u32 + u32::from(reply.tcp.flags.has(Flags::SYN));
        Self {
            local: SocketAddrV4::new(address, reply.tcp.destination_port),
            seq: reply.tcp.ack,
            ack: reply.tcp.seq.wrapping_add(length),
        }
    }
}

impl Peer {
    pub fn new(network: &Network) -> Self {
        let flags = SockFlag::SOCK_CLOEXEC;
        let socket = socket(
            AddressFamily::Packet,
            SockType::Raw,
            flags,
            SockProtocol::EthAll,
        )
        .unwrap();
        setsockopt(&socket, sockopt::RcvBufForce, &(64 << 20))
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &(64 << 20)))
            .unwrap();
        let tap = nix::ifaddrs::getifaddrs()
            .unwrap()
            .filter(|entry| entry.interface_name == network.tap())
            .find_map(|entry| entry.address?.as_link_addr().copied());
        bind(socket.as_raw_fd(), &tap.unwrap()).unwrap();
        Self {
            socket,
            unchecked: 0,
            replies: Vec::new(),
        }
    }

    /// Sends at once, whether or not the guest can keep up.
    pub fn send_unpaced(&self, frame: &[u8]) {
        match send(self.socket.as_raw_fd(), frame, MsgFlags::empty()) {
            Ok(_) | Err(nix::Error::ENOBUFS) => {}
            Err(error) => panic!("cannot send on the tap: {error}"),
        }
    }

    /// Sends a frame that the guest will really get, and now and then checks that it serves.
    pub fn send_frame(&mut self, frame: &[u8]) {
        self.send_unpaced(frame);
        self.unchecked += 1;
        if self.unchecked == FRAMES_BETWEEN_CHECKS {
            self.check();
        }
    }

    pub fn send(&mut self, packet: &Packet) {
        self.send_frame(&frame(&packet.to_datagram()));
    }

    /// Has Linux fetch a page. Once that is served, the guest has seen every earlier frame.
    pub fn check(&mut self) {
        self.unchecked = 0;
        let mut client = connect_once((GUEST4, 80));
        begin_download(&mut client, "/small").unwrap();
        expect_bytes(&client, SMALL_PAGE, |_| {}).unwrap();
        let mut buffer = [0; 2048];
        while let Ok(length) = recv(self.socket.as_raw_fd(), &mut buffer, MsgFlags::MSG_DONTWAIT) {
            let frame = &buffer[..length];
            if neighbour_sought(frame).is_some_and(is_ours) {
                self.send_unpaced(&answer_neighbour(frame, PEER).unwrap());
            } else if frame[..6] == PEER {
                self.replies.extend(Packet::parse(frame));
            }
        }
    }

    /// What the guest has sent to these hosts since the last call.
    pub fn replies(&mut self) -> Vec<Packet> {
        self.check();
        std::mem::take(&mut self.replies)
    }

    /// Sends a SYN for each number, and completes the handshakes that the guest answers.
    pub fn open(&mut self, numbers: std::ops::Range<u32>, options: &[TcpOption]) -> Vec<Flow> {
        let mut flows = Vec::new();
        for batch in numbers
            .collect::<Vec<u32>>()
            .chunks(FRAMES_BETWEEN_CHECKS / 2)
        {
            self.send_frame(&arp_request(*Flow::new(batch[0]).local.ip(), PEER));
            for number in batch {
                self.send(&Flow::new(*number).segment(Flags::SYN, options, b""));
            }
            for reply in self
                .replies()
                .iter()
                .filter(|reply| reply.tcp.flags.has(Flags::SYN))
            {
                flows.push(Flow::after(reply));
                self.send(&Flow::after(reply).segment(Flags::ACK, &[], b""));
            }
        }
        flows
    }

    /// A reset is challenged if the guest dropped data before it. As a real host would, this
    /// answers with another (RFC 5961 §3.2).
    pub fn reset(&mut self, flows: &[Flow]) {
        self.replies();
        let mut flows = flows.to_vec();
        while !flows.is_empty() {
            for flow in &flows {
                self.send(&flow.segment(Flags::RST, &[], b""));
            }
            let mut replies = self.replies();
            replies.retain(|reply| !reply.tcp.flags.has(Flags::RST));
            flows = replies.iter().map(Flow::after).collect();
        }
    }
}

fn is_ours(address: std::net::IpAddr) -> bool {
    matches!(address, std::net::IpAddr::V4(address) if address.octets()[3] >= 100)
}

pub fn frame(datagram: &Datagram) -> Vec<u8> {
    datagram.to_frame(PEER, GUEST)
}

/// Asks for the guest's MAC, which also tells the guest the asker's.
pub fn arp_request(asker: Ipv4Addr, mac: Mac) -> Vec<u8> {
    let start = [8, 6, 0, 1, 8, 0, 6, 4, 0, 1];
    [
        &[0xFF; 6][..],
        &mac,
        &start,
        &mac,
        &asker.octets(),
        &[0; 6],
        &GUEST4.octets(),
    ]
    .concat()
}
