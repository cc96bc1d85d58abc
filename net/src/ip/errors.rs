//! ICMP errors of either version: those that we send, and those that we pass up.

use super::{Datagram, Envelope, ICMP, ICMPV6, Interface, Quote};
use crate::IcmpError;
use crate::link::Class;
use crate::statistics::{Counter, Reason};
use crate::time::{Instant, Span};
use crate::{ipv4, ipv6};
use core::net::IpAddr;

const ERROR_INTERVAL: Span = Span::millis(10);
const ERROR_BURST: u64 = 50;

/// What was wrong with a datagram that we received.
#[derive(Clone, Copy)]
pub(crate) enum Problem {
    ClosedPort,
    UnknownProtocol,
    ReassemblyTimeout,
    Parameter { code: u8, pointer: usize },
}

/// An error that we received, about the datagram in `quote`.
pub(crate) struct Icmp<'a> {
    pub error: IcmpError,
    pub quote: Quote<'a>,
}

/// A token bucket, kept as the time at which it will be full again (RFC 4443 §2.4 f).
#[derive(Default)]
pub(super) struct ErrorLimiter(Instant);

impl ErrorLimiter {
    fn allows(&mut self, now: Instant) -> bool {
        let allowed = self.0.since(now) < ERROR_INTERVAL * ERROR_BURST;
        if allowed {
            self.0 = self.0.max(now).after(ERROR_INTERVAL);
        }
        allowed
    }
}

impl Interface {
    /// Tells the sender of `packet` what was wrong with it (RFC 1122 §3.2.2, RFC 4443 §2.4).
    ///
    /// The caller has made sure that it was not sent to a group, where that forbids an answer.
    pub fn report(&mut self, packet: &[u8], problem: Problem) {
        let Some(quote) = Quote::parse(packet) else {
            return;
        };
        if quote.is_error() || !self.is_peer(quote.source) {
            return;
        }
        let Some(source) = self.reply_source(quote.destination, quote.source) else {
            return;
        };
        if !self.error_limiter.allows(self.now) {
            return self.counts.drops.count(Reason::IcmpRateLimited);
        }
        let (protocol, header, longest): (u8, [u8; 8], usize) = match source {
            IpAddr::V4(_) => (
                ICMP,
                ipv4::icmp::error_header(problem),
                ipv4::icmp::LONGEST_QUOTE,
            ),
            IpAddr::V6(_) => (
                ICMPV6,
                ipv6::icmp::error_header(problem),
                ipv6::icmp::LONGEST_QUOTE,
            ),
        };
        self.counts.counters.count(Counter::IcmpErrorsSent);
        let envelope: Envelope<'_> = Envelope::new(source, quote.source, protocol);
        self.send_or_drop(
            Class::Icmp,
            &envelope,
            None,
            header,
            &packet[..packet.len().min(longest)],
        );
    }

    /// The address to answer `peer` from: the one that it wrote to, unless that was a group.
    pub fn reply_source(&self, addressed: IpAddr, peer: IpAddr) -> Option<IpAddr> {
        if self.has_address(addressed) {
            Some(addressed)
        } else {
            self.source_for(peer)
        }
    }

    /// Checks that an error quotes a datagram that we could have sent.
    pub fn accept_error<'a>(
        &mut self,
        error: IcmpError,
        body: &'a [u8],
    ) -> Result<Icmp<'a>, Reason> {
        let quote: Quote<'a> = Quote::parse(body).ok_or(Reason::IcmpMalformed)?;
        if !self.has_address(quote.source) {
            return Err(Reason::IcmpIgnored);
        }
        self.counts.counters.count(Counter::IcmpErrorsReceived);
        Ok(Icmp { error, quote })
    }

    /// Returns an echo request to its sender as a message of type `reply`.
    pub fn answer_echo(&mut self, request: &Datagram<'_>, reply: u8) -> Result<(), Reason> {
        let (&[_, _, _, _, a, b, c, d], body) = request
            .payload
            .split_first_chunk::<8>()
            .ok_or(Reason::IcmpMalformed)?;
        let source: IpAddr = self
            .reply_source(request.destination, request.source)
            .ok_or(Reason::NoRoute)?;
        let envelope: Envelope<'_> = Envelope {
            // The Diffserv field without ECN, which ICMP cannot react to.
            traffic_class: request.traffic_class & !0b11,
            route: request.return_route,
            ..Envelope::new(source, request.source, request.protocol)
        };
        self.counts.counters.count(Counter::EchoRequests);
        self.send_or_drop(
            Class::Icmp,
            &envelope,
            None,
            [reply, 0, 0, 0, a, b, c, d],
            body,
        );
        Ok(())
    }
}
