//! The Ethernet link that the stack is on.

use super::ethernet::Mac;
use super::neighbours::NeighbourCache;
use super::queue::FrameQueue;
use crate::buffer::Pool;
use crate::secret::Secret;
use crate::{Config, Offloads};

pub(crate) struct LinkLayer {
    pub mac: Mac,
    /// Whether there is a carrier.
    pub is_up: bool,
    pub offloads: Offloads,
    pub neighbours: NeighbourCache,
    pub queue: FrameQueue,
    configured_mtu: u16,
    max_mtu: u16,
}

impl LinkLayer {
    pub fn new(config: &Config, pool: &Pool, secret: Secret) -> Self {
        Self {
            mac: Mac(config.mac),
            is_up: true,
            offloads: config.offloads,
            neighbours: NeighbourCache::new(pool, secret),
            queue: FrameQueue::new(pool),
            configured_mtu: config.mtu,
            max_mtu: config.max_mtu.max(config.mtu),
        }
    }

    /// The MTU to use, given the one that DHCP or a router has named, if any.
    pub fn mtu(&self, learnt: Option<u16>) -> u16 {
        learnt.unwrap_or(self.configured_mtu).min(self.max_mtu)
    }
}
