//! What all connections share. The procedures of the state machine take it whole, and hand the
//! sender and the receiver only the parts that they need.

use super::clock::Clock;
use super::config::Config;
use super::counters::{Counter, Counters, Drops, Rejected};
use super::fast_open::CookieCache;
use super::peers::PeerCache;
use super::replies::{Reply, ReplyQueue};
use super::wire::Flags;
use crate::buffer::Pool;
use crate::secret::Secret;
use crate::time::Instant;
use crate::transport::LinkProperties;
use core::net::IpAddr;

pub(super) struct Shared {
    pub clock: Clock,
    pub config: Config,
    /// For IPv4, then IPv6.
    pub links: [LinkProperties; 2],
    pub pool: Pool,
    pub peers: PeerCache,
    pub cookies: CookieCache,
    pub replies: ReplyQueue,
    pub counters: Counters,
    pub drops: Drops,
}

impl Shared {
    pub fn new(config: Config, pool: Pool, peer_key: Secret, now: Instant) -> Self {
        let ethernet = LinkProperties {
            mtu: 1500,
            segmentation: false,
        };
        let cached_peers: usize = usize::from(config.sharing) * pool.usage().max_cached_peers();
        Self {
            clock: Clock {
                now,
                resumed_at: Instant::ZERO,
            },
            config,
            links: [ethernet; 2],
            pool,
            peers: PeerCache::new(cached_peers, peer_key),
            cookies: CookieCache::default(),
            replies: ReplyQueue::default(),
            counters: Counters::new(),
            drops: Drops::new(),
        }
    }

    pub fn link(&self, remote: IpAddr) -> LinkProperties {
        self.links[usize::from(remote.is_ipv6())]
    }

    /// Queues a segment that no connection is left to send, and counts it.
    #[inline(never)]
    pub fn reply(&mut self, reply: Reply) {
        let is_reset: bool = reply.header.flags.has(Flags::RST);
        match self.replies.push(reply) {
            true => self.counters[Counter::ResetSent] += u64::from(is_reset),
            false => self.drops.count(Rejected::ReplyQueueFull),
        }
    }
}
