//! A peer that takes a stream in whole round trips, for scripts about windows and rates.

use crate::prelude::*;

/// Keeps the app's send buffer full.
pub fn fill(peer: &mut Peer) {
    while peer.try_lend(100_000).is_ok() {}
}

/// A setup in which only the congestion window holds the sender back.
pub fn wide(setup: Setup) -> Setup {
    setup.unpaced().scale(10).window(1 << 24)
}

/// One round trip of a bulk transfer: after `rtt`, acknowledges each segment of the flight that
/// is yet to be expected. Returns how many bytes it had.
pub fn round(peer: &mut Peer, rtt: Duration) -> usize {
    fill(peer);
    let flight = peer.drain();
    peer.wait(rtt);
    peer.expect_nothing();
    for seen in &flight {
        peer.send_regardless(ack(seen.end()));
        fill(peer);
    }
    flight.iter().map(|seen| seen.length).sum()
}

/// Several [`round`]s.
pub fn rounds(peer: &mut Peer, rtt: Duration, count: u32) {
    for _ in 0..count {
        round(peer, rtt);
    }
}

/// One round trip in which the first segment is lost, and one more in which it is repaired.
///
/// The peer must offer SACK. Returns the window at the time of the loss.
pub fn lose_one(peer: &mut Peer, rtt: Duration) -> u64 {
    fill(peer);
    let (flight, cwnd) = (peer.drain(), peer.status().cwnd);
    peer.wait(rtt);
    for seen in &flight[1..] {
        peer.send_regardless(ack(flight[0].seq).sack(&[(flight[1].seq, seen.end())]));
    }
    peer.wait(rtt);
    assert!(peer.drain().iter().any(|seen| seen.seq == flight[0].seq));
    peer.send(ack(peer.flow.sent()));
    cwnd
}

/// The numbers of the full segments that the stack has sent.
pub fn numbers(peer: &mut Peer) -> Vec<i64> {
    peer.drain().iter().map(|seen| seen.end() / 1000).collect()
}
