//! NewReno's window (RFC 5681), counting bytes rather than acknowledgments (RFC 3465).

use super::algorithm::Window;
use super::curve::{BackOff, Curve, Growth};

#[derive(Clone, Copy, Default)]
// Without padding, as every TCB has room for one.
#[repr(Rust, packed(4))]
pub(super) struct NewReno {
    /// Bytes acknowledged since the window last grew.
    acknowledged: u64,
}

impl Curve for NewReno {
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

    fn back_off(&mut self, window: &Window, cause: BackOff, flight_size: u64) -> u64 {
        self.acknowledged = 0;
        // Limited transmit and SACK let more than a window be outstanding; that does not count.
        let flight: u64 = flight_size.min(window.cwnd);
        match cause {
            BackOff::AbeMark => flight * 4 / 5,
            BackOff::Loss | BackOff::Timeout | BackOff::Mark => flight / 2,
        }
    }
}
