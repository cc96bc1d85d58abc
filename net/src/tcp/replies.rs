//! Segments that are sent without a connection: resets, SYN cookies and the ACKs of TIME-WAIT.

use super::config::Options;
use super::extension::seq64;
use super::tuple::Tuple;
use super::wire::{Flags, Header, HeaderBuffer, Packet, Timestamp};
use crate::buffer::TryGrow;
use crate::transport::{Ecn, Network, Outgoing, SourceRoute};
use alloc::boxed::Box;
use alloc::collections::VecDeque;

const MAX_REPLIES: usize = 512;
/// The room that the queue keeps when it is empty.
const IDLE_REPLIES: usize = 32;

/// A segment without data.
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

    /// RFC 9293 §3.5.2: a reset that the sender of `packet` will accept. A reset gets none.
    #[inline(never)]
    pub fn reset(
        tuple: &Tuple,
        packet: &Packet<'_>,
        options: &Options,
        route: Option<&SourceRoute>,
    ) -> Option<Self> {
        if packet.flags.has(Flags::RST) {
            return None;
        }
        let mut header = Header::default();
        if packet.flags.has(Flags::ACK) {
            // A peer that uses 64-bit numbers ignores a reset without them.
            let wide: Option<u64> = seq64::numbers(packet).map(|numbers| numbers.ack);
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
        Some(Self::new(*tuple, header, options, route))
    }
}

#[derive(Default)]
pub(super) struct ReplyQueue(VecDeque<Reply>);

impl ReplyQueue {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.0.len() >= MAX_REPLIES
    }

    /// Returns false if there was no room.
    pub fn push(&mut self, reply: Reply) -> bool {
        let fits = !self.is_full() && self.0.reserve_one();
        if fits {
            self.0.push_back(reply);
        }
        fits
    }

    /// Sends as many as the network has room for, and returns how many that was.
    #[inline(never)]
    pub fn send(&mut self, network: &mut impl Network, buffer: &mut HeaderBuffer) -> u64 {
        let mut sent: u64 = 0;
        while !self.is_empty()
            && network.has_room()
            && let Some(reply) = self.0.pop_front()
        {
            sent += 1;
            network.send(&Outgoing {
                source: reply.tuple.local,
                destination: reply.tuple.remote,
                ttl: reply.ttl,
                dscp: reply.dscp,
                ecn: Ecn::NotCapable,
                route: reply.route.as_deref(),
                header: buffer.write(&reply.tuple, &reply.header, (&[], 0), 0),
                payload: &[],
                payload_length: 0,
                segment_size: None,
            });
        }
        if self.is_empty() && self.0.capacity() > IDLE_REPLIES {
            self.0 = VecDeque::new();
        }
        sent
    }
}
