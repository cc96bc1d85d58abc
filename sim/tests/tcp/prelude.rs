//! What every script uses.

pub use eyot_net::tcp::State::{
    CloseWait, Closed, Closing, Established, FinWait1, FinWait2, LastAck, SynReceived, SynSent,
    TimeWait,
};
pub use eyot_net::tcp::{Congestion, Extension, KeepAlive, Report, SendFlags, State};
pub use eyot_net::{Error, IcmpError, Instant, Received};
pub use eyot_sim::packet::{Ecn, Flags, TcpOption};
pub use eyot_sim::peer::*;
pub use std::time::Duration;

/// The round-trip time of the default setup.
pub const RTT: Duration = ms(100);
/// The timeout after one sample of [`RTT`]: the sample, and four times half of it.
pub const RTO: Duration = ms(300);
/// The clock's resolution.
pub const TICK: Duration = Duration::from_micros(1);
pub const HOUR: Duration = seconds(3600);

/// The synchronized states, with RCV.NXT and SND.NXT as [`Setup::in_state`] leaves them.
pub const SYNCHRONIZED: [(State, i64, i64); 7] = [
    (Established, 1, 1),
    (FinWait1, 1, 2),
    (FinWait2, 1, 2),
    (CloseWait, 2, 1),
    (Closing, 2, 2),
    (LastAck, 2, 2),
    (TimeWait, 2, 2),
];

pub const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub fn setup() -> Setup {
    Setup::default()
}

pub fn both_families() -> [Setup; 2] {
    [setup(), setup().ipv6()]
}

/// A setup in which the stack's receive buffer is fixed.
pub fn with_buffer(bytes: usize) -> Setup {
    setup().options(|options| options.receive_buffer = Some(bytes))
}

/// A setup in which windows are simple to work out.
pub fn newreno() -> Setup {
    setup().options(|options| options.congestion = Congestion::NewReno)
}

/// The `number`th full segment of the stream, from 1.
pub fn segment(number: i64) -> Line {
    data(1000).seq(number * 1000 - 999)
}

/// The acknowledgment of the first `count` full segments.
pub fn ack_segments(count: i64) -> Line {
    ack(count * 1000 + 1)
}

/// The acknowledgment of `count` full segments, and SACK blocks from a first to a last segment.
pub fn sack_segments(count: i64, runs: &[(i64, i64)]) -> Line {
    let block = |&(first, last): &(i64, i64)| (first * 1000 - 999, last * 1000 + 1);
    ack_segments(count).sack(&runs.iter().map(block).collect::<Vec<_>>())
}

/// A connection on which the stack has just sent `count` full segments, and has no more.
pub fn in_flight(setup: Setup, count: i64) -> Peer {
    let mut peer = setup.established();
    peer.write(count as usize * 1000);
    peer.expect_data(1..count * 1000 + 1);
    peer
}

/// A setup whose segments are too small for repeated timeouts to suggest an MTU black hole.
pub fn small() -> Setup {
    setup().mss(500)
}
