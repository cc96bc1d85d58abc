//! A scripted client on a perfect link. It offers the options that Linux does, acknowledges every
//! second segment, and checks each byte and checksum.

use eyot_bench_peers::server::{ADDRESS, MAC, PORT};
use smoltcp::phy::ChecksumCapabilities;
use smoltcp::wire::*;
use std::time::Duration;

const OWN_ADDRESS: Ipv4Address = Ipv4Address::new(192, 0, 2, 1);
const OWN_MAC: EthernetAddress = EthernetAddress([2, 0, 0, 0, 0, 1]);
const FIRST_PORT: u16 = 10_000;
/// A prime, so that requests are spread over the connections whatever their number.
const STRIDE: usize = 7919;

#[derive(Clone, Copy, Default)]
struct Connection {
    next: TcpSeqNumber,
    /// `None` until the handshake is done.
    expected: Option<TcpSeqNumber>,
    /// The server's latest timestamp, if it sends them.
    timestamp: Option<u32>,
    /// What is still to come of the reply.
    awaited: &'static [u8],
    unacknowledged: usize,
    has_closed: bool,
}

#[derive(Default)]
pub struct Client {
    connections: Vec<Connection>,
    /// How many SYNs, replies and FINs are still to come.
    awaited: usize,
    /// The connection that has the latest request.
    current: usize,
    /// A request to send as soon as a handshake is done, and its reply. The server then closes.
    only_request: Option<(Vec<u8>, &'static [u8])>,
    /// The connections that may owe an ACK at the end of this turn.
    owed: Vec<usize>,
    frames: Vec<Vec<u8>>,
    now: Duration,
}

impl Client {
    pub fn new() -> Self {
        let mut client = Self::default();
        client.send_arp(ArpOperation::Request);
        client
    }

    pub fn open(&mut self, count: usize) {
        self.awaited += count;
        for _ in 0..count {
            self.connections.push(Connection {
                timestamp: Some(0),
                ..Connection::default()
            });
            self.send(self.connections.len() - 1, TcpControl::Syn, &[]);
        }
    }

    pub fn request(&mut self, request: &[u8], reply: &'static [u8]) {
        self.current = (self.current + STRIDE) % self.connections.len();
        self.request_on(self.current, request, reply);
    }

    fn request_on(&mut self, index: usize, request: &[u8], reply: &'static [u8]) {
        self.awaited += 1;
        self.connections[index].awaited = reply;
        self.send(index, TcpControl::Psh, request);
    }

    /// Opens a connection for one request, which must ask the server to close.
    pub fn request_and_close(&mut self, request: &[u8], reply: &'static [u8]) {
        self.only_request = Some((request.into(), reply));
        // The server's FIN, and its ACK of ours.
        self.awaited += 2;
        self.open(1);
    }

    pub fn is_idle(&self) -> bool {
        self.awaited == 0 && self.frames.is_empty()
    }

    /// Starts the turns again from the first connection.
    pub fn rewind(&mut self) {
        self.current = 0;
    }

    pub fn take_frames(&mut self) -> Vec<Vec<u8>> {
        std::mem::take(&mut self.frames)
    }

    pub fn receive<'a>(&mut self, frames: impl Iterator<Item = &'a [u8]>, now: Duration) {
        self.now = now;
        for frame in frames {
            self.receive_frame(frame)
                .expect("the server's frames are well formed");
        }
        for index in std::mem::take(&mut self.owed) {
            if self.connections[index].unacknowledged != 0 {
                self.send(index, TcpControl::None, &[]);
            }
        }
    }

    fn receive_frame(&mut self, frame: &[u8]) -> Result<()> {
        let frame: EthernetFrame<&[u8]> = EthernetFrame::new_checked(frame)?;
        if frame.ethertype() == EthernetProtocol::Arp {
            if ArpPacket::new_checked(frame.payload())?.operation() == ArpOperation::Request {
                self.send_arp(ArpOperation::Reply);
            }
            return Ok(());
        }
        let packet: TcpPacket<&[u8]> =
            TcpPacket::new_checked(Ipv4Packet::new_checked(frame.payload())?.payload())?;
        let segment: TcpRepr<'_> = TcpRepr::parse(
            &packet,
            &ADDRESS.into(),
            &OWN_ADDRESS.into(),
            &ChecksumCapabilities::default(),
        )?;
        assert_ne!(
            segment.control,
            TcpControl::Rst,
            "the server reset a connection"
        );
        self.receive_segment(usize::from(segment.dst_port - FIRST_PORT), &segment);
        Ok(())
    }

    fn receive_segment(&mut self, index: usize, segment: &TcpRepr<'_>) {
        let connection: &mut Connection = &mut self.connections[index];
        connection.timestamp = segment.timestamp.map(|timestamp| timestamp.tsval);
        let end: TcpSeqNumber = segment.seq_number + segment.segment_len();
        let expected: Option<TcpSeqNumber> = connection.expected.replace(end);
        if segment.control == TcpControl::Syn {
            self.awaited -= usize::from(expected.is_none());
            self.send(index, TcpControl::None, &[]);
            if let Some((request, reply)) = self.only_request.take() {
                self.request_on(index, &request, reply);
            }
            return;
        }
        assert_eq!(expected, Some(segment.seq_number));
        if connection.has_closed && segment.ack_number == Some(connection.next) {
            self.awaited -= 1;
        } else if !segment.payload.is_empty() {
            self.receive_data(index, segment);
        }
        if segment.control == TcpControl::Fin {
            assert!(self.connections[index].awaited.is_empty());
            self.connections[index].has_closed = true;
            self.awaited -= 1;
            self.send(index, TcpControl::Fin, &[]);
        }
    }

    fn receive_data(&mut self, index: usize, segment: &TcpRepr<'_>) {
        let connection: &mut Connection = &mut self.connections[index];
        connection.awaited =
            (connection.awaited.strip_prefix(segment.payload)).expect("the right bytes");
        connection.unacknowledged += 1;
        self.awaited -= usize::from(connection.awaited.is_empty());
        // Our FIN carries the ACK of the server's.
        if connection.unacknowledged == 2 && segment.control != TcpControl::Fin {
            self.send(index, TcpControl::None, &[]);
        } else {
            self.owed.push(index);
        }
    }

    fn send(&mut self, index: usize, control: TcpControl, payload: &[u8]) {
        let connection: Connection = self.connections[index];
        let opening = control == TcpControl::Syn;
        let tsval: u32 = 1 + self.now.as_millis() as u32;
        let segment: TcpRepr<'_> = TcpRepr {
            src_port: FIRST_PORT + index as u16,
            dst_port: PORT,
            control,
            seq_number: connection.next,
            ack_number: connection.expected,
            window_len: 4096,
            window_scale: opening.then_some(7),
            max_seg_size: opening.then_some(1460),
            sack_permitted: opening,
            sack_ranges: [None; 3],
            timestamp: connection
                .timestamp
                .map(|tsecr| TcpTimestampRepr { tsval, tsecr }),
            payload,
        };
        self.connections[index].next += segment.segment_len();
        self.connections[index].unacknowledged = 0;
        let header = Ipv4Repr {
            src_addr: OWN_ADDRESS,
            dst_addr: ADDRESS,
            next_header: IpProtocol::Tcp,
            payload_len: segment.buffer_len(),
            hop_limit: 64,
        };
        let checksums = ChecksumCapabilities::default();
        let bytes: &mut [u8] = self.add_frame(
            EthernetProtocol::Ipv4,
            header.buffer_len() + header.payload_len,
        );
        let mut packet: Ipv4Packet<&mut [u8]> = Ipv4Packet::new_unchecked(bytes);
        header.emit(&mut packet, &checksums);
        let mut packet: TcpPacket<&mut [u8]> = TcpPacket::new_unchecked(packet.payload_mut());
        segment.emit(
            &mut packet,
            &OWN_ADDRESS.into(),
            &ADDRESS.into(),
            &checksums,
        );
        // Linux puts the padding before the timestamps, as RFC 7323 Appendix A suggests.
        if let options @ [8, 10, .., 0, 0] = packet.options_mut() {
            options.rotate_right(2);
            options[..2].fill(1);
            packet.fill_checksum(&OWN_ADDRESS.into(), &ADDRESS.into());
        }
    }

    fn send_arp(&mut self, operation: ArpOperation) {
        let message = ArpRepr::EthernetIpv4 {
            operation,
            source_hardware_addr: OWN_MAC,
            source_protocol_addr: OWN_ADDRESS,
            target_hardware_addr: EthernetAddress(MAC),
            target_protocol_addr: ADDRESS,
        };
        let bytes: &mut [u8] = self.add_frame(EthernetProtocol::Arp, message.buffer_len());
        message.emit(&mut ArpPacket::new_unchecked(bytes));
    }

    /// Queues a frame, and returns its payload to be filled in.
    fn add_frame(&mut self, ethertype: EthernetProtocol, length: usize) -> &mut [u8] {
        let header = EthernetRepr {
            src_addr: OWN_MAC,
            dst_addr: EthernetAddress(MAC),
            ethertype,
        };
        let frame: &mut Vec<u8> = self.frames.push_mut(vec![0; header.buffer_len() + length]);
        header.emit(&mut EthernetFrame::new_unchecked(&mut frame[..]));
        &mut frame[header.buffer_len()..]
    }
}
