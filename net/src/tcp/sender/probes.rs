//! Segments that a timer has asked for, to draw an answer from the peer.

use super::queue::SendQueue;
use super::select::{Kind, Transmission};
use super::sequence::SendSequence;
use crate::tcp::counters::{Counter, Counters};
use crate::tcp::position::Position;
use crate::tcp::ranges::Extent;
use core::mem::take;

#[derive(Default)]
pub(super) struct DueProbes {
    pub keep_alive: bool,
    pub zero_window: bool,
    pub tail_loss: bool,
}

impl DueProbes {
    #[inline]
    pub fn any(&self) -> bool {
        self.keep_alive || self.zero_window || self.tail_loss
    }

    pub fn take_next(
        &mut self,
        snd: &SendSequence,
        queue: &SendQueue,
        mss: u64,
        counters: &mut Counters,
    ) -> Option<Transmission> {
        let una: Position = snd.una;
        if take(&mut self.keep_alive) {
            // RFC 9293 §3.8.4: an old number and no data (SHLD-12), which the peer must answer.
            counters.count(Counter::KeepAliveProbe);
            return Some(Kind::Bare.of(una - 1..una - 1));
        }
        if take(&mut self.zero_window) && una < queue.end() {
            counters.count(Counter::WindowProbe);
            return Some(Kind::WindowProbe.of(una..una + 1));
        }
        take(&mut self.tail_loss).then_some(())?;
        let range: Extent = loss_probe(snd, queue, mss)?;
        counters.count(Counter::LossProbe);
        Some(Kind::LossProbe.of(range))
    }
}

/// RFC 8985 §7.3: new data if the peer's window allows, or else the last segment again.
fn loss_probe(snd: &SendSequence, queue: &SendQueue, mss: u64) -> Option<Extent> {
    let new: Extent = queue.with_fin(snd.nxt..queue.end().min(snd.nxt + mss));
    let last: Extent = snd.una.max(snd.nxt.min(queue.end()) - mss)..snd.nxt;
    let fits = |range: &Extent| !range.is_empty() && range.end.min(queue.end()) <= snd.edge();
    ([new, last].into_iter().find(fits)).filter(|_| snd.una < snd.nxt)
}
