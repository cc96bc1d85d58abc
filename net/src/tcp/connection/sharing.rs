//! When a connection tells the peer cache what it knows (RFC 9040).

use crate::tcp::peers::{PeerCache, PeerMetrics};
use crate::tcp::sender::Sender;
use crate::time::Instant;
use core::net::IpAddr;

/// A busy connection publishes once in 2^this microseconds.
const PERIOD_BITS: u32 = 20;

/// A connection's place in the peer cache, from the end of its handshake to its own end.
#[derive(Default)]
pub(super) struct Sharing {
    has_joined: bool,
}

impl Sharing {
    pub fn join(&mut self) {
        self.has_joined = true;
    }

    /// Temporal sharing (§6).
    pub fn leave(&mut self, peer: IpAddr, sender: &Sender, cache: &mut PeerCache, now: Instant) {
        if core::mem::take(&mut self.has_joined) {
            cache.publish(peer, metrics(sender), true, now);
        }
    }
}

/// Ensemble sharing (§7), for an ACK that the sender has waited for `since` some moment. Only a wait
/// that spans the end of a period publishes, so a request now and then costs nothing.
#[inline]
pub(super) fn on_progress(peer: IpAddr, sender: &Sender, since: Instant, cache: &mut PeerCache) {
    let now: Instant = sender.idle_since();
    if since.as_micros() >> PERIOD_BITS != now.as_micros() >> PERIOD_BITS {
        cache.publish(peer, metrics(sender), false, now);
    }
}

#[inline(never)]
fn metrics(sender: &Sender) -> Option<PeerMetrics> {
    let controller = sender.recovery().controller();
    Some(PeerMetrics {
        peer_mss: sender.path().peer_mss(),
        round_trip: sender.recovery().rtt.estimate()?,
        // The window may have grown far beyond a threshold that was set long ago.
        ssthresh: (controller.ssthresh())
            .filter(|_| sender.recovery().has_met_congestion())
            .map(|ssthresh| ssthresh.max(controller.cwnd() * 3 / 4)),
    })
}
