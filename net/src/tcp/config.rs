//! What can be chosen: once for the whole stack, and for each connection.

use crate::{Error, SourceRoute};
use core::num::NonZeroU32;
use core::time::Duration;

/// Settings that hold for every connection. Start from the default and change fields.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// The least retransmission timeout. Default: 200 ms.
    pub rto_min: Duration,
    /// The maximum segment lifetime; TIME-WAIT lasts twice as long. Default: 2 minutes.
    #[doc(alias = "MSL")]
    pub segment_lifetime: Duration,
    /// How long to stay silent after start-up (RFC 9293 §3.4.3). Default: not at all.
    pub quiet_time: Duration,
    /// How long a released connection waits for the peer's FIN. Default: 60 s.
    pub orphan_timeout: Duration,
    /// Timestamps and PAWS (RFC 7323). Default: on.
    pub timestamps: bool,
    /// Selective acknowledgments (RFC 2018, 2883). Default: on.
    pub sack: bool,
    /// RACK and the tail loss probe (RFC 8985), rather than counting duplicates. Default: on.
    pub rack: bool,
    /// Explicit congestion notification (RFC 3168), in both roles. Default: on.
    pub ecn: bool,
    /// The gentler back-off for ECN marks (RFC 8511). Default: on.
    pub abe: bool,
    /// Spreads each window over the round trip, as BBR does in any case. Default: on.
    pub pacing: bool,
    /// Starts a connection from what others learnt about its peer (RFC 9040). Default: on.
    #[doc(alias = "TCB sharing")]
    pub sharing: bool,
    /// Answers with SYN cookies when a backlog is full, rather than not at all. Default: on.
    pub syn_cookies: bool,
    /// Bytes that the caller spends on each connection, to be counted in the budget. Default: 0.
    pub connection_overhead: usize,
    /// The connections that one remote address, or IPv6 /64, may have. Beyond them its SYNs are
    /// dropped. Default: none, for no limit.
    pub connections_per_address: Option<u32>,
    /// The time to live of a reset from a port that has no listener. Default: 64.
    pub reset_ttl: u8,
    /// The Diffserv code point of such a reset. Default: 0.
    pub reset_dscp: u8,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            rto_min: Duration::from_millis(200),
            segment_lifetime: Duration::from_secs(120),
            quiet_time: Duration::ZERO,
            orphan_timeout: Duration::from_secs(60),
            timestamps: true,
            sack: true,
            rack: true,
            ecn: true,
            abe: true,
            pacing: true,
            sharing: true,
            syn_cookies: true,
            connection_overhead: 0,
            connections_per_address: None,
            reset_ttl: 64,
            reset_dscp: 0,
        }
    }
}

/// Settings of one connection. A listener passes its own on to those that it accepts.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// Turns the Nagle algorithm off. Default: false.
    #[doc(alias = "TCP_NODELAY")]
    pub no_delay: bool,
    /// Probes an idle peer. Default: none.
    pub keep_alive: Option<KeepAlive>,
    /// The time to live, or hop limit, from 1. Default: 64.
    pub ttl: u8,
    /// The Diffserv code point, below 64. Default: 0.
    pub dscp: u8,
    /// R1: the timeouts in a row after which [`Report::Stalled`](super::Report) is made. Default: 3.
    pub r1: u8,
    /// R2: how long retransmission goes on unanswered before the connection is given up.
    /// [`Duration::MAX`] never gives up. Default: 15 minutes.
    pub r2: Duration,
    /// R2 for a SYN. Default: 3 minutes.
    pub r2_syn: Duration,
    /// Aborts if queued data makes no progress for this long, even if the peer still answers
    /// with a closed window. Default: none.
    pub user_timeout: Option<Duration>,
    /// Whether [`Report`](super::Report)s of trouble are made. Default: true.
    pub reports: bool,
    /// Fixes the receive buffer in bytes. Default: none, so that it is tuned to the path.
    pub receive_buffer: Option<usize>,
    /// Fixes the send buffer in bytes. Default: none, so that it is tuned to the path.
    pub send_buffer: Option<usize>,
    /// How many unsent bytes a tuned send buffer takes. With few, what is written later does not
    /// wait long. Default: none, for a congestion window's worth.
    #[doc(alias = "TCP_NOTSENT_LOWAT")]
    pub unsent_limit: Option<NonZeroU32>,
    /// An IPv4 source route, which overrides any that the peer uses. Default: none.
    pub source_route: Option<SourceRoute>,
    /// The congestion control algorithm. Read when the connection opens.
    pub congestion: Congestion,
    /// Offers the Extended Data Offset option. Read when the connection opens. Default: false.
    pub edo: bool,
    /// 64-bit sequence numbers. Read when the connection opens. Default: off.
    pub seq64: Extension,
    /// Fast Open (RFC 7413), for a protocol whose first request is safe to repeat. A listener may
    /// then give connections before their handshake ends, and an active open puts the data that is
    /// queued by the next poll into its SYN. It stands aside for `edo`, `seq64` and source routes.
    /// Read when the connection opens. Default: false.
    #[doc(alias = "TFO")]
    pub fast_open: bool,
    /// Whether a listener applies [`Config::connections_per_address`]. One behind a proxy does not,
    /// and calls [`Socket::count_as`](super::Socket::count_as) instead. Default: true.
    pub limit_by_address: bool,
    /// The ISN, for tests. Default: none, for an unpredictable one (RFC 6528).
    #[doc(hidden)]
    pub initial_sequence: Option<u32>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            no_delay: false,
            keep_alive: None,
            ttl: 64,
            dscp: 0,
            r1: 3,
            r2: Duration::from_secs(15 * 60),
            r2_syn: Duration::from_secs(3 * 60),
            user_timeout: None,
            reports: true,
            receive_buffer: None,
            send_buffer: None,
            unsent_limit: None,
            source_route: None,
            congestion: Congestion::default(),
            edo: false,
            seq64: Extension::default(),
            fast_open: false,
            limit_by_address: true,
            initial_sequence: None,
        }
    }
}

impl Options {
    pub(super) fn check(&self, allows_route: bool) -> Result<(), Error> {
        let is_good_route = |route: &SourceRoute| {
            allows_route && (1..=SourceRoute::MAX_HOPS).contains(&route.hops.len())
        };
        let is_good_size =
            |size: Option<usize>| size.is_none_or(|size| (1..=1 << 60).contains(&(size as u64)));
        let is_good = self.ttl > 0
            && self.dscp < 64
            && is_good_size(self.receive_buffer)
            && is_good_size(self.send_buffer)
            && self.source_route.as_ref().is_none_or(is_good_route)
            // MUST-29: one lost answer must not end a connection.
            && self.keep_alive.is_none_or(|keep_alive| {
                keep_alive.probes >= 2 && keep_alive.idle.min(keep_alive.interval).as_millis() > 0
            });
        is_good.then_some(()).ok_or(Error::InvalidOption)
    }
}

/// When to probe an idle peer, and when to give it up (RFC 9293 §3.8.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeepAlive {
    /// The silence before the first probe. Default: 2 hours.
    pub idle: Duration,
    /// The time between probes. Default: 75 s.
    pub interval: Duration,
    /// The unanswered probes that end the connection: at least 2. Default: 9.
    pub probes: u8,
}

impl Default for KeepAlive {
    fn default() -> Self {
        Self {
            idle: Duration::from_secs(2 * 60 * 60),
            interval: Duration::from_secs(75),
            probes: 9,
        }
    }
}

/// A congestion control algorithm.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Congestion {
    /// CUBIC (RFC 9438) with HyStart++ (RFC 9406).
    #[default]
    Cubic,
    /// NewReno (RFC 5681, 6582).
    NewReno,
    /// BBR, version 3 (draft-ietf-ccwg-bbr).
    Bbr,
}

/// How much an extension is wanted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Extension {
    /// Never used.
    #[default]
    Off,
    /// Used if the peer agrees.
    Offer,
    /// The connection is reset unless the peer agrees.
    Require,
}
