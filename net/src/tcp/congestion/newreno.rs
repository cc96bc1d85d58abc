//! NewReno's window (RFC 5681), counting bytes rather than acknowledgments (RFC 3465).

use super::{Algorithm, Growth, Signal, Window};

#[derive(Clone, Copy, Default)]
pub(super) struct NewReno {
    /// Bytes acknowledged since the window last grew.
    acknowledged: u64,
}

impl Algorithm for NewReno {
    fn slow_start(&mut self, window: &mut Window, ack: &Growth) {
        window.cwnd += ack.bytes.min(2 * window.mss);
    }

    fn avoid_congestion(&mut self, window: &mut Window, ack: &Growth) {
        self.acknowledged += ack.bytes;
        if self.acknowledged >= window.cwnd {
            self.acknowledged -= window.cwnd;
            window.cwnd += window.mss;
        }
    }

    fn back_off(&mut self, window: &Window, signal: Signal, outstanding: u64) -> u64 {
        self.acknowledged = 0;
        // Limited transmit and SACK let more than a window be outstanding; that does not count.
        let flight: u64 = outstanding.min(window.cwnd);
        match signal {
            Signal::GentleMark => flight * 4 / 5,
            Signal::Loss | Signal::Timeout | Signal::Mark => flight / 2,
        }
    }
}
