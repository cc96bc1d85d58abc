//! What TCP tells its user: handles, states, readiness and reports.

use crate::IcmpError;
use core::net::SocketAddr;
use core::time::Duration;

/// Names a connection until it is released.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SocketId {
    pub(super) index: u32,
    pub(super) generation: u32,
}

impl SocketId {
    /// A small number that no other live connection has, for indexing the caller's own tables.
    pub fn index(self) -> usize {
        self.index as usize
    }
}

/// Names a listener until it is closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ListenerId(pub(super) u32);

/// The states of RFC 9293 §3.3.2.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum State {
    /// Waiting for a SYN. Only listeners are in this state.
    Listen,
    /// Our SYN is out; waiting for the peer's.
    SynSent,
    /// Both SYNs are out; waiting for the acknowledgment of ours.
    SynReceived,
    /// Data flows both ways.
    Established,
    /// We have closed; our FIN is not yet acknowledged.
    FinWait1,
    /// Our FIN is acknowledged; waiting for the peer's.
    FinWait2,
    /// The peer has closed; we have not.
    CloseWait,
    /// Both closed at once; our FIN is not yet acknowledged.
    Closing,
    /// The peer closed first; our FIN is not yet acknowledged.
    LastAck,
    /// Both directions are closed; waiting for stray segments to die out.
    TimeWait,
    /// No connection.
    Closed,
}

impl State {
    pub(super) const ALL: [Self; 11] = [
        Self::Listen,
        Self::SynSent,
        Self::SynReceived,
        Self::Established,
        Self::FinWait1,
        Self::FinWait2,
        Self::CloseWait,
        Self::Closing,
        Self::LastAck,
        Self::TimeWait,
        Self::Closed,
    ];

    /// The RFC's name for the state, such as `FIN-WAIT-1`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Listen => "LISTEN",
            Self::SynSent => "SYN-SENT",
            Self::SynReceived => "SYN-RECEIVED",
            Self::Established => "ESTABLISHED",
            Self::FinWait1 => "FIN-WAIT-1",
            Self::FinWait2 => "FIN-WAIT-2",
            Self::CloseWait => "CLOSE-WAIT",
            Self::Closing => "CLOSING",
            Self::LastAck => "LAST-ACK",
            Self::TimeWait => "TIME-WAIT",
            Self::Closed => "CLOSED",
        }
    }
}

/// Which calls on a connection are worth trying again.
///
/// Each is raised when something changes, not for as long as it holds. A connection that ends
/// raises them all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ready {
    /// Data or the end of the stream has arrived.
    pub readable: bool,
    /// The handshake is complete, a full send buffer has room, or our FIN was acknowledged.
    pub writable: bool,
    /// A [`Report`] is waiting.
    pub report: bool,
    /// The peer has closed its direction, or the connection has ended.
    pub hang_up: bool,
}

/// Something to know that does not end the connection (RFC 9293 §3.9.1.8).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Report {
    /// The peer has announced urgent data, or more of it.
    Urgent,
    /// Retransmissions have reached R1.
    #[doc(alias = "R1")]
    Stalled,
    /// An ICMP error arrived.
    Icmp(IcmpError),
}

/// How data is to be sent (RFC 9293 §3.9.1.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SendFlags {
    /// Send it promptly. Without this, less than a segment waits up to 200 ms for more.
    pub push: bool,
    /// Everything up to the end of this data is urgent. New protocols should not use this.
    pub urgent: bool,
}

impl SendFlags {
    /// Ordinary data.
    pub const PUSH: Self = Self {
        push: true,
        urgent: false,
    };
    /// More follows at once.
    pub const MORE: Self = Self {
        push: false,
        urgent: false,
    };
    /// Urgent data.
    pub const URGENT: Self = Self {
        push: true,
        urgent: true,
    };
}

/// A snapshot of a connection (RFC 9293 §3.9.1.5). Sizes are in bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias = "TCB")]
pub struct Status {
    /// Where the connection stands.
    pub state: State,
    /// Our address and port.
    pub local: SocketAddr,
    /// The peer's address and port.
    pub remote: SocketAddr,
    /// The window that the peer offers.
    #[doc(alias = "rwnd")]
    pub send_window: u64,
    /// The window that we offer.
    pub receive_window: u64,
    /// Queued, and not yet sent.
    pub unsent: u64,
    /// Sent, and not yet acknowledged.
    pub unacknowledged: u64,
    /// Received in order, and not yet read.
    pub unread: u64,
    /// How much must still be read to pass the end of the urgent data.
    pub urgent: u64,
    /// The Diffserv code point of the latest segment from the peer.
    pub received_dscp: u8,
    /// The data in a full segment that we send.
    pub mss: u16,
    /// The path MTU.
    pub path_mtu: u16,
    /// The congestion window.
    pub cwnd: u64,
    /// The slow-start threshold, once there is one.
    pub ssthresh: Option<u64>,
    /// The smoothed round-trip time, once it is known.
    pub srtt: Option<Duration>,
    /// The retransmission timeout, with any back-off.
    pub rto: Duration,
    /// Whether timestamps are in use.
    pub timestamps: bool,
    /// Whether selective acknowledgments are in use.
    pub sack: bool,
    /// Whether explicit congestion notification is in use.
    pub ecn: bool,
    /// Whether the Extended Data Offset option is in use.
    pub edo: bool,
    /// Whether 64-bit sequence numbers are in use.
    pub seq64: bool,
    /// Whether the SYN's data was accepted by Fast Open. In SYN-SENT: whether there is a cookie.
    pub fast_open: bool,
}
