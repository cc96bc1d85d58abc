//! What a server grants: an address, and the times at which to renew it.

use super::message::{IAID, Options, option};
use crate::field::Fields;
use crate::ipv6::addresses::expiry;
use crate::time::{Instant, Span};
use core::net::Ipv6Addr;

/// An earlier renewal would have us do little else.
const MIN_RENEWAL_SECONDS: u32 = 2;

#[derive(Clone, Copy)]
pub(super) struct Lease {
    pub address: Ipv6Addr,
    pub renew_at: Instant,
    pub rebind_at: Instant,
    pub preferred_until: Instant,
    pub valid_until: Instant,
}

impl Lease {
    /// Brings every time forward.
    pub fn age(&mut self, by: Span) {
        for time in [
            &mut self.renew_at,
            &mut self.rebind_at,
            &mut self.preferred_until,
            &mut self.valid_until,
        ] {
            *time = time.before(by);
        }
    }
}

/// Our IA_NA option in a server's message (RFC 8415 §21.4).
pub(super) struct Association<'a> {
    t1: u32,
    t2: u32,
    pub options: Options<'a>,
}

impl<'a> Association<'a> {
    pub fn find(options: Options<'a>) -> Option<Self> {
        let (fixed, rest) = options.get(option::IA_NA)?.split_first_chunk::<12>()?;
        let (t1, t2): (u32, u32) = (fixed.u32_at(4), fixed.u32_at(8));
        (fixed.array_at(0) == IAID && (t1 <= t2 || t2 == 0)).then_some(Self {
            t1,
            t2,
            options: Options(rest),
        })
    }

    /// The first address that is `wanted` and has not expired (§21.6).
    #[inline(never)]
    #[cold]
    pub fn lease(&self, wanted: &dyn Fn(Ipv6Addr) -> bool, now: Instant) -> Option<Lease> {
        let mut options: Options<'_> = self.options;
        loop {
            let fixed: &[u8; 24] = options.take(option::IA_ADDRESS)?.first_chunk()?;
            let (preferred, valid): (u32, u32) = (fixed.u32_at(16), fixed.u32_at(20));
            if valid != 0 && preferred <= valid && wanted(fixed.ipv6_at(0)) {
                // A time of zero is left to the client, and §21.4 advises these shares.
                let life: u32 = if preferred == 0 { valid } else { preferred };
                let t2: u32 = if self.t2 == 0 { life / 5 * 4 } else { self.t2 };
                let t1: u32 = if self.t1 == 0 {
                    t2.min(life / 2)
                } else {
                    self.t1
                };
                return Some(Lease {
                    address: fixed.ipv6_at(0),
                    renew_at: expiry(t1.max(MIN_RENEWAL_SECONDS), now),
                    rebind_at: expiry(t2.max(t1).max(MIN_RENEWAL_SECONDS), now),
                    preferred_until: expiry(preferred, now),
                    valid_until: expiry(valid, now),
                });
            }
        }
    }
}
