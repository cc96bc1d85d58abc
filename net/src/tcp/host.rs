//! What all connections share.

use super::config::Config;
use super::counters::{Counter, Counters, Drops, Rejected};
use super::peers::Peers;
use super::position::Numbering;
use super::tuple::Tuple;
use super::wire::{Flags, Header, HeaderBuffer, Packet, Timestamp};
use super::{Options, extension};
use crate::buffer::{Chunk, Pool, Room};
use crate::secret::{Random, Secret};
use crate::time::{Instant, Span};
use crate::transport::{Ecn, LinkProperties, Network, Outgoing, SourceRoute};
use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::net::IpAddr;

const MAX_REPLIES: usize = 512;
/// The room that the queue keeps when it is empty.
const IDLE_REPLIES: usize = 32;
const WARNING_INTERVAL: Span = Span::seconds(1);

pub(super) struct Host {
    /// The latest time that the caller has told us.
    pub now: Instant,
    /// When the machine last woke from a pause. Measurements that span it mean nothing.
    pub resumed_at: Instant,
    pub config: Config,
    pub rto_min: Span,
    pub pool: Pool,
    pub peers: Peers,
    pub secrets: Secrets,
    pub counters: Counters,
    pub drops: Drops,
    /// For IPv4, then IPv6.
    pub links: [LinkProperties; 2],
    pub header: HeaderBuffer,
    /// The chunks of the segment that is being sent.
    pub payload: Vec<Chunk>,
    replies: VecDeque<Reply>,
    next_warning_at: Instant,
}

/// A segment without data that no connection is left to send.
pub(super) struct Reply {
    pub tuple: Tuple,
    pub header: Header,
    pub ttl: u8,
    pub dscp: u8,
    pub route: Option<Box<SourceRoute>>,
}

impl Reply {
    pub fn new(
        tuple: Tuple,
        header: Header,
        options: &Options,
        route: Option<&SourceRoute>,
    ) -> Self {
        let route: Option<&SourceRoute> = options.source_route.as_ref().or(route);
        Self {
            tuple,
            header,
            ttl: options.ttl,
            dscp: options.dscp,
            route: route
                .filter(|_| tuple.remote.is_ipv4())
                .cloned()
                .map(Box::new),
        }
    }
}

impl Host {
    pub fn new(config: Config, pool: Pool, random: &mut Random, now: Instant) -> Self {
        let ethernet = LinkProperties {
            mtu: 1500,
            segmentation: false,
        };
        Self {
            now,
            resumed_at: Instant::ZERO,
            rto_min: config.rto_min.into(),
            peers: Peers::new(config.sharing, pool.usage().limit, random.secret()),
            secrets: Secrets::new(random),
            config,
            pool,
            counters: Counters::new(),
            drops: Drops::new(),
            links: [ethernet; 2],
            header: HeaderBuffer::new(),
            payload: Vec::new(),
            replies: VecDeque::new(),
            next_warning_at: Instant::ZERO,
        }
    }

    pub fn link(&self, remote: IpAddr) -> LinkProperties {
        self.links[usize::from(remote.is_ipv6())]
    }

    /// Logs a sign of tampering, at a limited rate.
    #[cold]
    pub fn warn(&mut self, tuple: &Tuple, reason: Rejected) {
        if self.now >= self.next_warning_at {
            self.next_warning_at = self.now.after(WARNING_INTERVAL);
            let peer = tuple.remote_socket();
            log::warn!("dropped a segment from {peer} that was altered on its way: {reason:?}");
        }
    }

    pub fn can_reply(&self) -> bool {
        self.replies.len() < MAX_REPLIES
    }

    pub fn reply(&mut self, reply: Reply) {
        if !self.can_reply() || !self.replies.has_room() {
            return self.drops.count(Rejected::ReplyQueueFull);
        }
        if reply.header.flags.has(Flags::RST) {
            self.counters.count(Counter::ResetSent);
        }
        self.replies.push_back(reply);
    }

    /// RFC 9293 §3.5.2: answers a segment with a reset that its sender will accept.
    pub fn reset(&mut self, tuple: &Tuple, packet: &Packet<'_>, route: Option<&SourceRoute>) {
        if packet.flags.has(Flags::RST) {
            return;
        }
        let mut header = Header::default();
        if packet.flags.has(Flags::ACK) {
            // A peer that uses 64-bit numbers ignores a reset without them.
            let wide: Option<u64> = extension::seq64::numbers(packet).map(|numbers| numbers.ack);
            header.flags = Flags::RST;
            header.seq = wide.unwrap_or(packet.ack.into());
            header.seq64 = wide.is_some();
        } else {
            header.flags = Flags::RST | Flags::ACK;
            header.ack = u64::from(packet.seq) + packet.length();
        }
        // RFC 7323 §5.2.
        header.timestamp = packet.options.timestamp.map(|theirs| Timestamp {
            value: 0,
            echo: theirs.value,
        });
        self.reply(Reply::new(*tuple, header, &Options::default(), route));
    }

    pub fn send_replies(&mut self, network: &mut impl Network) {
        while !self.replies.is_empty()
            && network.has_room()
            && let Some(reply) = self.replies.pop_front()
        {
            self.counters.count(Counter::SegmentSent);
            network.send(&Outgoing {
                source: reply.tuple.local,
                destination: reply.tuple.remote,
                ttl: reply.ttl,
                dscp: reply.dscp,
                ecn: Ecn::NotCapable,
                route: reply.route.as_deref(),
                header: self.header.write(&reply.tuple, &reply.header, (&[], 0), 0),
                payload: &[],
                payload_length: 0,
                segment_size: None,
            });
        }
        if self.replies.is_empty() && self.replies.capacity() > IDLE_REPLIES {
            self.replies = VecDeque::new();
        }
    }
}

/// The keys behind the numbers that an attacker must not guess.
pub(super) struct Secrets {
    sequence: Secret,
    pub cookie: Secret,
}

impl Secrets {
    pub fn new(random: &mut Random) -> Self {
        Self {
            sequence: random.secret(),
            cookie: random.secret(),
        }
    }

    /// The initial sequence number (RFC 6528) and the timestamp offset for a new connection.
    ///
    /// Both are unrelated between tuples, and both clocks keep rising when a tuple is used again.
    pub fn origins(&self, tuple: &Tuple, now: Instant) -> (Numbering, u32) {
        let digest: u64 = self.sequence.digest(&tuple.words());
        let clock: u32 = (now.as_micros() / 4) as u32;
        (
            Numbering(clock.wrapping_add(digest as u32)),
            (digest >> 32) as u32,
        )
    }
}
