//! The time, as far as TCP has been told it.

use crate::time::{Instant, Span};

#[derive(Clone, Copy)]
pub(super) struct Clock {
    pub now: Instant,
    /// When the machine last woke from a pause.
    pub resumed_at: Instant,
}

impl Clock {
    /// The time since `sent_at`, unless a pause has made that meaningless.
    #[inline]
    pub fn elapsed(self, sent_at: Instant) -> Option<Span> {
        (sent_at >= self.resumed_at).then(|| self.now.since(sent_at))
    }
}
