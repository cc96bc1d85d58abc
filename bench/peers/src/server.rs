//! An HTTP server on smoltcp, with canned replies.

use crate::canned::Replies;
use alloc::vec;
use alloc::vec::Vec;
use smoltcp::iface::{Config, Interface, SocketHandle, SocketSet};
use smoltcp::phy::{Device, DeviceCapabilities};
use smoltcp::socket::tcp::{Socket, SocketBuffer, State};
use smoltcp::time::Instant;
use smoltcp::wire::{EthernetAddress, IpCidr, Ipv4Address};

pub const ADDRESS: Ipv4Address = Ipv4Address::new(192, 0, 2, 2);
pub const MAC: [u8; 6] = [0x52, 0x54, 0x00, 0x12, 0x34, 0x56];
pub const PORT: u16 = 80;
/// The longest Ethernet frame.
pub const FRAME_BYTES: usize = 1514;

const RECEIVE_BUFFER: usize = 2 << 10;
const SEND_BUFFER: usize = 64 << 10;

/// Plain Ethernet, with no offloads.
pub fn capabilities() -> DeviceCapabilities {
    let mut capabilities = DeviceCapabilities::default();
    capabilities.max_transmission_unit = FRAME_BYTES;
    capabilities
}

struct Connection {
    handle: SocketHandle,
    unsent: &'static [u8],
    closing: bool,
    waited: bool,
}

pub struct Server {
    interface: Interface,
    sockets: SocketSet<'static>,
    connections: Vec<Connection>,
    replies: Replies,
}

impl Server {
    /// smoltcp visits every socket on each poll, so `count` should be no more than is needed.
    pub fn new(device: &mut impl Device, count: usize) -> Self {
        let config = Config::new(EthernetAddress(MAC).into());
        let mut interface = Interface::new(config, device, Instant::ZERO);
        interface.update_ip_addrs(|addresses| addresses.extend([IpCidr::new(ADDRESS.into(), 24)]));
        let mut sockets: SocketSet<'static> = SocketSet::new(Vec::new());
        let mut add = |_| -> Connection {
            let buffer = |size: usize| SocketBuffer::new(vec![0; size]);
            let mut socket: Socket<'static> =
                Socket::new(buffer(RECEIVE_BUFFER), buffer(SEND_BUFFER));
            socket.set_nagle_enabled(false);
            listen(&mut socket);
            Connection::new(sockets.add(socket))
        };
        let connections: Vec<Connection> = (0..count).map(&mut add).collect();
        Self {
            interface,
            sockets,
            connections,
            replies: Replies::default(),
        }
    }

    /// Takes the frames that have come, answers requests, and sends what it can.
    pub fn turn(&mut self, now: Instant, device: &mut impl Device) {
        use smoltcp::iface::{PollIngressSingleResult as Ingress, PollResult};
        while self
            .interface
            .poll_ingress_single(now, device, &mut self.sockets)
            != Ingress::None
        {}
        for connection in &mut self.connections {
            connection.serve(self.sockets.get_mut(connection.handle), self.replies);
        }
        while self.interface.poll_egress(now, device, &mut self.sockets) != PollResult::None {}
    }
}

fn listen(socket: &mut Socket<'_>) {
    socket.listen(PORT).expect("a closed socket can listen");
}

impl Connection {
    fn new(handle: SocketHandle) -> Self {
        Self {
            handle,
            unsent: &[],
            closing: false,
            waited: false,
        }
    }

    fn serve(&mut self, socket: &mut Socket<'_>, replies: Replies) {
        // The number of sockets is fixed, so each stays in TIME-WAIT only to send its last ACK.
        if socket.state() == State::TimeWait && !core::mem::replace(&mut self.waited, true) {
            return;
        }
        if matches!(socket.state(), State::Closed | State::TimeWait) {
            *self = Self::new(self.handle);
            return listen(socket);
        }
        if self.unsent.is_empty() && socket.can_recv() {
            let mut request: [u8; 128] = [0; 128];
            let length: usize = socket.recv_slice(&mut request).unwrap_or(0);
            (self.unsent, self.closing) = replies.answer(&request[..length]);
        }
        if !self.unsent.is_empty() {
            self.unsent = &self.unsent[socket.send_slice(self.unsent).unwrap_or(0)..];
        }
        if self.unsent.is_empty() && (self.closing || socket.state() == State::CloseWait) {
            socket.close();
        }
    }
}
