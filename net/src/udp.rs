//! UDP (RFC 768): its header, and the sockets' queues.

use crate::Error;
use crate::buffer::{Pool, try_copy};
use crate::datagram::IpDatagram;
use crate::field::{Fields, put};
use crate::memory::Share;
use crate::quota::{Charge, Quota, RECORD_OVERHEAD};
use crate::statistics::Reason;
use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::net::{IpAddr, SocketAddr};

const HEADER_LENGTH: usize = 8;
/// The dynamic ports of RFC 6335 run from here to the end.
const FIRST_DYNAMIC_PORT: u16 = 0xc000;
/// The capacity that an empty queue keeps.
const IDLE_CAPACITY: usize = 32;

/// Names a UDP socket until it is closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UdpId {
    port: u16,
    serial: u64,
}

/// What [`Stack::udp_receive`](crate::Stack::udp_receive) took from a socket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Datagram {
    /// The bytes that were copied to the buffer.
    pub length: usize,
    /// Whether there were more, which are lost.
    pub truncated: bool,
    /// The sender.
    pub remote: SocketAddr,
    /// The address to reply from: the one that it was sent to, or for a broadcast one of ours.
    pub local: IpAddr,
}

/// A received message whose length and checksum are right.
pub(crate) struct Message<'a> {
    pub source_port: u16,
    pub destination_port: u16,
    pub data: &'a [u8],
}

impl<'a> Message<'a> {
    pub fn parse(datagram: &IpDatagram<'a>, checksum_verified: bool) -> Result<Self, Reason> {
        let header: &[u8; HEADER_LENGTH] =
            datagram.payload.first_chunk().ok_or(Reason::UdpMalformed)?;
        let payload: &[u8] = datagram
            .payload
            .get(..header.u16_at(4).into())
            .ok_or(Reason::UdpMalformed)?;
        let data: &[u8] = payload.get(HEADER_LENGTH..).ok_or(Reason::UdpMalformed)?;
        let is_intact: bool = match header.u16_at(6) {
            // Only IPv4 lets a sender do without (RFC 8200 §8.1).
            0 => datagram.source.is_ipv4(),
            _ => {
                checksum_verified
                    || IpDatagram {
                        payload,
                        ..*datagram
                    }
                    .has_valid_checksum()
            }
        };
        if !is_intact {
            return Err(Reason::UdpChecksum);
        }
        Ok(Self {
            source_port: header.u16_at(0),
            destination_port: header.u16_at(2),
            data,
        })
    }
}

/// A header with a zero checksum. IP refuses the data if it is too long for the length field.
pub(crate) fn header(source_port: u16, destination_port: u16, data: &[u8]) -> [u8; HEADER_LENGTH] {
    let mut header: [u8; HEADER_LENGTH] = [0; HEADER_LENGTH];
    put(&mut header, 0, source_port.to_be_bytes());
    put(&mut header, 2, destination_port.to_be_bytes());
    put(
        &mut header,
        4,
        ((HEADER_LENGTH + data.len()) as u16).to_be_bytes(),
    );
    header
}

struct Queued {
    remote: SocketAddr,
    local: IpAddr,
    data: Vec<u8>,
    _charge: Charge,
}

pub(crate) struct Socket {
    id: UdpId,
    /// None for every address, or an unspecified one for all those of its version.
    pub address: Option<IpAddr>,
    queue: VecDeque<Queued>,
    quota: Quota,
    /// An event for it is waiting.
    signalled: bool,
    /// A send was refused for lack of room.
    blocked: bool,
}

impl Socket {
    pub fn port(&self) -> u16 {
        self.id.port
    }

    pub fn receive(&mut self, buffer: &mut [u8]) -> Result<Datagram, Error> {
        let Queued {
            remote,
            local,
            data,
            ..
        } = self.queue.pop_front().ok_or(Error::WouldBlock)?;
        if self.queue.is_empty() && self.queue.capacity() > IDLE_CAPACITY {
            self.queue = VecDeque::new();
        }
        let length: usize = data.len().min(buffer.len());
        buffer[..length].copy_from_slice(&data[..length]);
        Ok(Datagram {
            length,
            truncated: length < data.len(),
            remote,
            local,
        })
    }

    /// Whether the socket takes anything that is sent to `address`.
    fn overlaps(&self, address: Option<IpAddr>) -> bool {
        self.address.zip(address).is_none_or(|(ours, other)| {
            let is_wildcard = ours.is_unspecified() || other.is_unspecified();
            ours == other || (is_wildcard && ours.is_ipv4() == other.is_ipv4())
        })
    }

    fn signal(&mut self, events: &mut VecDeque<UdpId>) {
        if !core::mem::replace(&mut self.signalled, true) {
            events.push_back(self.id);
        }
    }
}

#[derive(Default)]
pub(crate) struct Udp {
    /// In the order of their ids, and so of their ports.
    sockets: Vec<Socket>,
    serial: u64,
    events: VecDeque<UdpId>,
    any_blocked: bool,
}

impl Udp {
    /// Port zero takes the first free dynamic port from a `random` one on.
    pub fn bind(
        &mut self,
        address: Option<IpAddr>,
        port: u16,
        random: u16,
        pool: &Pool,
    ) -> Result<UdpId, Error> {
        let is_free = |port: &u16| self.find(address, *port).is_none();
        let mut dynamic =
            (0..=!FIRST_DYNAMIC_PORT).map(|step| random.wrapping_add(step) | FIRST_DYNAMIC_PORT);
        let port: Option<u16> = if port == 0 {
            dynamic.find(is_free)
        } else {
            Some(port).filter(is_free)
        };
        self.serial += 1;
        let id = UdpId {
            port: port.ok_or(Error::AddressInUse)?,
            serial: self.serial,
        };
        let socket = Socket {
            id,
            address,
            queue: VecDeque::new(),
            quota: Quota::new(Share::UDP, pool),
            signalled: false,
            blocked: false,
        };
        self.sockets
            .insert(self.sockets.partition_point(|other| other.id < id), socket);
        Ok(id)
    }

    pub fn close(&mut self, id: UdpId) {
        if let Ok(index) = self.index(id) {
            self.sockets.remove(index);
        }
    }

    pub fn port(&self, id: UdpId) -> Result<u16, Error> {
        self.index(id).map(|_| id.port)
    }

    pub fn socket(&mut self, id: UdpId) -> Result<&mut Socket, Error> {
        self.index(id).map(|index| &mut self.sockets[index])
    }

    pub fn deliver(
        &mut self,
        datagram: &IpDatagram<'_>,
        message: &Message<'_>,
        local: IpAddr,
    ) -> Result<(), Reason> {
        let index: usize = self
            .find(Some(datagram.destination), message.destination_port)
            .ok_or(Reason::UdpNoPort)?;
        let socket: &mut Socket = &mut self.sockets[index];
        let cost: usize = RECORD_OVERHEAD + message.data.len();
        if !socket.quota.has_spare_room(cost) || socket.queue.try_reserve(1).is_err() {
            return Err(Reason::UdpQueueFull);
        }
        socket.queue.push_back(Queued {
            remote: SocketAddr::new(datagram.source, message.source_port),
            local,
            data: try_copy(message.data).ok_or(Reason::UdpQueueFull)?,
            _charge: socket.quota.charge(cost),
        });
        socket.signal(&mut self.events);
        Ok(())
    }

    /// Notes that a socket is owed an event when there is room to send.
    pub fn block(&mut self, id: UdpId) {
        if let Ok(socket) = self.socket(id) {
            socket.blocked = true;
            self.any_blocked = true;
        }
    }

    /// Tells the sockets that were refused that the output queue is empty.
    pub fn unblock(&mut self) {
        if core::mem::take(&mut self.any_blocked) {
            for socket in &mut self.sockets {
                if core::mem::take(&mut socket.blocked) {
                    socket.signal(&mut self.events);
                }
            }
        }
    }

    #[inline]
    pub fn next_event(&mut self) -> Option<UdpId> {
        loop {
            let id: UdpId = self.events.pop_front()?;
            if let Ok(socket) = self.socket(id) {
                socket.signalled = false;
                return Some(id);
            }
        }
    }

    fn index(&self, id: UdpId) -> Result<usize, Error> {
        self.sockets
            .binary_search_by_key(&id, |socket| socket.id)
            .map_err(|_| Error::NoSuchSocket)
    }

    fn find(&self, address: Option<IpAddr>, port: u16) -> Option<usize> {
        let first: usize = self.sockets.partition_point(|socket| socket.id.port < port);
        let mut on_port = self.sockets[first..]
            .iter()
            .take_while(|socket| socket.id.port == port);
        on_port
            .position(|socket| socket.overlaps(address))
            .map(|index| first + index)
    }
}
