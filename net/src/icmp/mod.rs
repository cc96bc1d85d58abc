//! ICMP and ICMPv6: echo replies, the errors that we send, and the checks on those that we receive.

mod message;
pub(crate) mod v4;
pub(crate) mod v6;

pub(crate) use message::{IcmpMessage, parse_quote};

use crate::datagram::{ErrorCause, HeaderFields, ICMP, ICMPV6, IpDatagram, QuotedPacket};
use crate::ip::{IpLayer, Message};
use crate::link::FrameClass;
use crate::statistics::{Counter, Reason};
use crate::time::{Instant, Span};
use core::net::IpAddr;

const ERROR_INTERVAL: Span = Span::millis(10);
const ERROR_BURST: u64 = 50;

/// Sends errors, at a rate that a token bucket limits (RFC 4443 §2.4 f).
#[derive(Default)]
pub(crate) struct ErrorSender {
    bucket_full_at: Instant,
}

impl ErrorSender {
    /// Tells the sender of `packet` what was wrong with it (RFC 1122 §3.2.2, RFC 4443 §2.4).
    ///
    /// The caller has made sure that it was not sent to a group, where that forbids an answer.
    #[cold]
    pub fn send(&mut self, packet: &[u8], cause: ErrorCause, ip: &mut IpLayer) {
        let Some(quote) = parse_quote(packet) else {
            return;
        };
        if quote.is_error() || !ip.is_peer(quote.source) {
            return;
        }
        let Some(source) = ip.reply_source(quote.destination, quote.source) else {
            return;
        };
        if !self.take_token(ip.now) {
            return ip.counts.drops.count(Reason::IcmpRateLimited);
        }
        let (protocol, header, max_quote): (u8, [u8; 8], usize) = match source {
            IpAddr::V4(_) => (ICMP, v4::error_header(cause), v4::MAX_QUOTE),
            IpAddr::V6(_) => (ICMPV6, v6::error_header(cause), v6::MAX_QUOTE),
        };
        ip.counts.counters.count(Counter::IcmpErrorsSent);
        ip.send_or_drop(&Message {
            class: FrameClass::Icmp,
            fields: HeaderFields::new(source, quote.source, protocol),
            mac: None,
            header,
            body: &packet[..packet.len().min(max_quote)],
        });
    }

    fn take_token(&mut self, now: Instant) -> bool {
        let has_token = self.bucket_full_at.since(now) < ERROR_INTERVAL * ERROR_BURST;
        if has_token {
            self.bucket_full_at = self.bucket_full_at.max(now).after(ERROR_INTERVAL);
        }
        has_token
    }
}

/// Reads the body of a received error, which must quote a datagram that we could have sent.
pub(crate) fn accept_error<'a>(
    body: &'a [u8],
    ip: &mut IpLayer,
) -> Result<QuotedPacket<'a>, Reason> {
    let quote: QuotedPacket<'a> = parse_quote(body).ok_or(Reason::IcmpMalformed)?;
    if !ip.has_address(quote.source) {
        return Err(Reason::IcmpIgnored);
    }
    ip.counts.counters.count(Counter::IcmpErrorsReceived);
    Ok(quote)
}

/// Returns an echo request to its sender as a message of type `reply_type`.
pub(crate) fn answer_echo(
    request: &IpDatagram<'_>,
    reply_type: u8,
    ip: &mut IpLayer,
) -> Result<(), Reason> {
    let (&[_, _, _, _, a, b, c, d], body) = request
        .payload
        .split_first_chunk::<8>()
        .ok_or(Reason::IcmpMalformed)?;
    let source: IpAddr = ip
        .reply_source(request.destination, request.source)
        .ok_or(Reason::NoRoute)?;
    ip.counts.counters.count(Counter::EchoRequests);
    ip.send_or_drop(&Message {
        class: FrameClass::Icmp,
        fields: HeaderFields {
            // The Diffserv field without ECN, which ICMP cannot react to.
            traffic_class: request.traffic_class & !0b11,
            route: request.return_route,
            ..HeaderFields::new(source, request.source, request.protocol)
        },
        mac: None,
        header: [reply_type, 0, 0, 0, a, b, c, d],
        body,
    });
    Ok(())
}
