//! The server's cookies (RFC 7413 §4.1.2), and its limit on pending connections (§5.1).

use crate::secret::Secret;
use crate::tcp::tuple::Tuple;
use crate::time::{Instant, Span};

/// The key changes this often. A cookie is good for the period that it was made in, and the next.
const KEY_PERIOD: Span = Span::seconds(60 * 60);
/// How long a connection that never completed its handshake goes on counting as pending.
const PENALTY: Span = Span::seconds(60);

pub(in crate::tcp) type ServerCookie = [u8; 8];

pub(in crate::tcp) struct Validity {
    pub is_valid: bool,
    /// The cookie to send, unless the client has it already.
    pub fresh: Option<ServerCookie>,
}

/// Checks the cookie of a SYN. An empty one asks for a cookie.
pub(in crate::tcp) fn validate(
    secret: Secret,
    tuple: &Tuple,
    cookie: &[u8],
    now: Instant,
) -> Validity {
    let [local_high, local_low, remote_high, remote_low, _ports]: [u64; 5] = tuple.words();
    let make = |period: u64| -> ServerCookie {
        (secret.digest(&[period, local_high, local_low, remote_high, remote_low])).to_be_bytes()
    };
    let period: u64 = now.as_micros() / KEY_PERIOD.as_micros();
    let current: ServerCookie = make(period);
    Validity {
        is_valid: cookie == current || cookie == make(period.wrapping_sub(1)),
        fresh: (cookie != current).then_some(current),
    }
}

/// Counts the connections that a user has been given before their handshake ended.
pub(in crate::tcp) struct PendingLimit {
    max: usize,
    pending: usize,
    /// A forged SYN's victim answers with a reset, which must not make room for the next.
    failed: usize,
    failed_until: Instant,
}

impl PendingLimit {
    pub fn new(max: usize) -> Self {
        Self {
            max,
            pending: 0,
            failed: 0,
            failed_until: Instant::ZERO,
        }
    }

    pub fn has_room(&self, now: Instant) -> bool {
        self.pending + self.recent_failures(now) < self.max
    }

    fn recent_failures(&self, now: Instant) -> usize {
        if now < self.failed_until {
            self.failed
        } else {
            0
        }
    }

    pub fn add(&mut self) {
        self.pending += 1;
    }

    pub fn remove(&mut self, has_completed: bool, now: Instant) {
        self.pending -= 1;
        if has_completed {
            return;
        }
        if self.recent_failures(now) == 0 {
            (self.failed, self.failed_until) = (0, now.after(PENALTY));
        }
        self.failed += 1;
    }
}
