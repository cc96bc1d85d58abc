//! The window that we offer (RFC 9293 §3.8.6).

use super::Connection;
use crate::tcp::host::Host;
use crate::tcp::stream::ReceiveBuffer;
use crate::time::Span;

/// The round trip that buffer tuning assumes if the handshake measured none.
const TYPICAL_RTT: Span = Span::millis(100);

impl Connection {
    fn buffer_size(&self) -> u64 {
        self.options
            .receive_buffer
            .map_or(self.receive_buffer.size(), |size| size as u64)
    }

    /// The part of the buffer that memory allows us to promise at present.
    #[inline]
    fn affordable_size(&self, host: &Host) -> u64 {
        match self.options.receive_buffer {
            Some(size) => size as u64,
            None => ReceiveBuffer::offer(self.receive_buffer.size(), &host.pool),
        }
    }

    pub(super) fn syn_window(&self, host: &Host) -> u16 {
        self.affordable_size(host).try_into().unwrap_or(u16::MAX)
    }

    /// RCV.BUFF, and the window that could be offered now.
    #[inline]
    pub(super) fn receive_window(&self, host: &Host) -> (u64, u64) {
        let size: u64 = self.buffer_size();

        // Less than one unit of the window scale would be a window that never opens.
        let offer: u64 = self.affordable_size(host).max(1 << self.rcv.shift);
        let step: u64 = offer
            .div_ceil(2)
            .min(self.recovery.mss().max(self.acks.full_size()));
        (
            size,
            self.rcv
                .opened(offer.saturating_sub(self.inbox.len()), step),
        )
    }

    /// Tunes the buffer, and tells the peer when the user's reading has doubled a window that was
    /// getting small.
    pub(super) fn update_receive_window(&mut self, host: &Host) {
        if !self.state.is_receiving() || self.is_opening() {
            return;
        }
        let rtt: Span = self.recovery.rtt.srtt().unwrap_or(TYPICAL_RTT);
        self.receive_buffer
            .tune(self.read_position(), rtt, &host.pool, host.now);
        if 2 * self.rcv.wnd() <= self.buffer_size()
            && self.receive_window(host).1 >= (2 * self.rcv.wnd()).max(1 << self.rcv.shift)
        {
            self.acks.now();
        }
    }
}
