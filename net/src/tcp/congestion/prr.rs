//! Proportional rate reduction (PRR, RFC 6937): brings the window down over a round trip of fast
//! recovery, with neither a pause nor a burst.

pub(super) struct Prr {
    /// RecoverFS: the bytes that are expected to be delivered during this recovery.
    flight: u64,
    delivered: u64,
    sent: u64,
    /// Allowed by earlier ACKs of a batch, and not yet sent.
    unspent: u64,
}

impl Prr {
    pub fn new(flight: u64) -> Self {
        Self {
            flight: flight.max(1),
            delivered: 0,
            sent: 0,
            unspent: 0,
        }
    }

    pub fn on_sent(&mut self, bytes: u64) {
        self.sent += bytes;
        self.unspent = self.unspent.saturating_sub(bytes);
    }

    /// The bytes that may be sent for `delivered` more. `is_progress` says that the ACK moved
    /// SND.UNA and showed no new loss, so that it is safe to climb back towards `ssthresh`.
    pub fn allowance(
        &mut self,
        delivered: u64,
        is_progress: bool,
        in_flight: u64,
        ssthresh: u64,
        mss: u64,
    ) -> u64 {
        self.delivered += delivered;
        if in_flight > ssthresh {
            let due: u64 = self
                .delivered
                .saturating_mul(ssthresh)
                .div_ceil(self.flight);
            return due.saturating_sub(self.sent).next_multiple_of(mss);
        }
        let conserved: u64 = self
            .delivered
            .saturating_sub(self.sent)
            .max(self.unspent + delivered);
        let bound: u64 = match self.sent {
            // The delivery that showed the loss counts, even if a timer marked it. With a
            // second retransmission out, RACK can tell if the first is lost.
            0 => self.delivered.max(mss) + mss,
            _ if is_progress => conserved + mss,
            _ => conserved,
        };
        self.unspent = bound.min(ssthresh - in_flight);
        self.unspent
    }
}
