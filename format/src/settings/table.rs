//! The one table of settings.

use super::address::{Ipv4Setting, Ipv6Setting};
use super::error::{Error, Problem};
use super::kinds::{self, Congestion, Kind, LogLevel, Negotiation};
use alloc::string::String;
use alloc::vec::Vec;
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use core::time::Duration;

/// A row of the table.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Key {
    /// What stands before the `=`.
    pub name: &'static str,
    /// The values that it takes, in words.
    pub expects: &'static str,
    /// The value that it has unless it is set.
    pub default: &'static str,
    /// What it does.
    pub help: &'static str,
}

/// Makes a field, a row of [`KEYS`] and a parser from each row: the key, the field with its default,
/// the kind, the default as text, and the help.
///
/// Parsing the defaults would add milliseconds to every boot. A test keeps the two forms equal.
macro_rules! table {
    ($($name:literal => $field:ident: $type:ty = $value:expr, $kind:ident, $default:literal, $help:literal;)*) => {
        /// The value of every setting.
        #[derive(Clone, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct Settings {
            $(#[doc = concat!("`", $name, "`: ", $help)] pub $field: $type,)*
            /// Whether `http.access_log` is `json`.
            pub http_access_log_json: bool,
            pub(super) app: Vec<(String, String)>,
        }

        /// Every setting but the `app.NAME` ones.
        pub const KEYS: &[Key] = &[
            $(Key { name: $name, expects: kinds::$kind.expects, default: $default, help: $help },)*
        ];

        /// The names alone, so that an image need not hold the help.
        pub(super) const NAMES: &[&str] = &[$($name),*];

        impl Default for Settings {
            fn default() -> Self {
                Self {
                    $($field: $value,)*
                    http_access_log_json: false,
                    app: Vec::new(),
                }
            }
        }

        /// In the order of [`NAMES`].
        const SETTERS: &[Setter] = &[$(|settings, value| assign(&mut settings.$field, &kinds::$kind, value)),*];
    };
}

/// Sets one field from text, or says what the text should have been.
type Setter = fn(&mut Settings, &str) -> Result<(), &'static str>;

impl Settings {
    /// `None` if `key` is not in the table.
    pub(super) fn set_from_table(&mut self, key: &str, value: &str) -> Option<Result<(), Error>> {
        let set: Setter = SETTERS[NAMES.iter().position(|name| *name == key)?];
        Some(set(self, value.trim_ascii()).map_err(|expects| {
            let value: String = value.into();
            Error::new(key, Problem::WrongValue { value, expects })
        }))
    }
}

#[inline(never)]
fn assign<T>(field: &mut T, kind: &Kind<T>, value: &str) -> Result<(), &'static str> {
    (kind.merge)(field, (kind.parse)(value).ok_or(kind.expects)?);
    Ok(())
}

table! {
    "ip" => ip: Ipv4Setting = Ipv4Setting::Dhcp,
        IPV4, "dhcp", "The IPv4 address.";
    "gateway" => gateway: Option<Ipv4Addr> = None,
        IPV4_HOST, "none", "The router for a static IPv4 address.";
    "ip6" => ip6: Ipv6Setting = Ipv6Setting::Auto,
        IPV6, "auto", "The IPv6 address; auto takes it from router advertisements or DHCPv6.";
    "gateway6" => gateway6: Option<Ipv6Addr> = None,
        IPV6_HOST, "none", "The router for a static IPv6 address.";
    "dns" => dns: Vec<IpAddr> = Vec::new(),
        NAME_SERVERS, "auto", "An ordinary program's name servers; auto takes them from DHCP and router advertisements.";
    "ip.extra" => ip_extra: Vec<IpAddr> = Vec::new(),
        ADDRESSES, "none", "More IPv4 or IPv6 addresses to accept and never announce, for a pass-through balancer. Repeat it for more.";
    "ip.source_routes" => ip_source_routes: bool = false,
        SWITCH, "off", "Accepts and follows IPv4 source routes.";
    "port" => port: Option<u16> = None,
        PORT_OR_AUTO, "auto", "The app's port; auto is 80 for HTTP and 7 for echo.";
    "mtu" => mtu: Option<u16> = None,
        MTU, "auto", "The link MTU; auto takes it from the NIC or DHCP, or else is 1500.";
    "log" => log: LogLevel = LogLevel::Info,
        LOG_LEVEL, "info", "How much is written to the serial port.";
    "busy_poll" => busy_poll: bool = false,
        SWITCH, "off", "Never halts: quicker replies under light load, for a whole core of the host.";
    "metrics.port" => metrics_port: Option<u16> = None,
        PORT_OR_OFF, "off", "Serves /metrics and /healthz on this port.";
    "stop.delay" => stop_delay: Duration = Duration::ZERO,
        DELAY, "0s", "How long a stopping guest goes on accepting while /healthz fails, so that a load balancer notices.";
    "stop.timeout" => stop_timeout: Duration = Duration::from_secs(10),
        DELAY, "10s", "How long open connections then get to finish before they are reset.";

    "tcp.keepalive" => tcp_keepalive: Option<Duration> = Some(Duration::from_secs(60)),
        PERIOD_OR_OFF, "60s", "The silence after which an idle peer is probed.";
    "tcp.keepalive_interval" => tcp_keepalive_interval: Duration = Duration::from_secs(10),
        PERIOD, "10s", "The time between keep-alive probes.";
    "tcp.keepalive_probes" => tcp_keepalive_probes: u8 = 6,
        PROBES, "6", "The unanswered probes that end a connection.";
    "tcp.retry_timeout" => tcp_retry_timeout: Duration = Duration::from_mins(15),
        PERIOD, "15min", "How long retransmission goes on unanswered (R2 in RFC 9293).";
    "tcp.connect_timeout" => tcp_connect_timeout: Duration = Duration::from_mins(3),
        PERIOD, "3min", "The same for a handshake.";
    "tcp.user_timeout" => tcp_user_timeout: Option<Duration> = None,
        PERIOD_OR_OFF, "off", "Ends a connection whose queued data makes no progress, even if the peer answers.";
    "tcp.orphan_timeout" => tcp_orphan_timeout: Duration = Duration::from_secs(60),
        PERIOD, "60s", "How long a connection that the app has dropped waits for the peer to close.";
    "tcp.msl" => tcp_msl: Duration = Duration::from_mins(2),
        PERIOD, "2min", "The maximum segment lifetime; TIME-WAIT lasts twice as long.";
    "tcp.quiet_time" => tcp_quiet_time: Duration = Duration::ZERO,
        DELAY, "0s", "How long TCP stays silent after boot (RFC 9293 section 3.4.3).";
    "tcp.rto_min" => tcp_rto_min: Duration = Duration::from_millis(200),
        RTO, "200ms", "The least retransmission timeout.";
    "tcp.backlog" => tcp_backlog: usize = 1024,
        BACKLOG, "1024", "The half-open connections on each listener, and those that may wait to be accepted.";
    "tcp.syn_cookies" => tcp_syn_cookies: bool = true,
        SWITCH, "on", "Answers with SYN cookies when the backlog is full.";
    "tcp.connections_per_address" => tcp_connections_per_address: Option<u32> = None,
        COUNT_OR_OFF, "off", "The connections that one client address, or IPv6 /64, may have at once.";
    "tcp.fast_open" => tcp_fast_open: bool = false,
        SWITCH, "off", "TCP Fast Open (RFC 7413), for apps whose first request is safe to repeat.";
    "tcp.nodelay" => tcp_nodelay: bool = true,
        SWITCH, "on", "Sends small writes without waiting; off selects the Nagle algorithm.";
    "tcp.ttl" => tcp_ttl: u8 = 64,
        TTL, "64", "The time to live, or hop limit.";
    "tcp.dscp" => tcp_dscp: u8 = 0,
        DSCP, "0", "The Diffserv code point.";
    "tcp.receive_buffer" => tcp_receive_buffer: Option<usize> = None,
        BUFFER, "auto", "Each connection's receive buffer; auto tunes it to the path.";
    "tcp.send_buffer" => tcp_send_buffer: Option<usize> = None,
        BUFFER, "auto", "Each connection's send buffer; auto tunes it to the path.";
    "tcp.congestion" => tcp_congestion: Congestion = Congestion::Cubic,
        CONGESTION, "cubic", "The congestion control algorithm.";
    "tcp.ecn" => tcp_ecn: bool = true,
        SWITCH, "on", "Explicit congestion notification (RFC 3168).";
    "tcp.abe" => tcp_abe: bool = true,
        SWITCH, "on", "The gentler back-off for ECN marks (RFC 8511).";
    "tcp.sack" => tcp_sack: bool = true,
        SWITCH, "on", "Selective acknowledgments (RFC 2018).";
    "tcp.rack" => tcp_rack: bool = true,
        SWITCH, "on", "RACK and the tail loss probe (RFC 8985).";
    "tcp.timestamps" => tcp_timestamps: bool = true,
        SWITCH, "on", "Timestamps and PAWS (RFC 7323).";
    "tcp.pacing" => tcp_pacing: bool = true,
        SWITCH, "on", "Spreads each window over the round trip. BBR needs it.";
    "tcp.sharing" => tcp_sharing: bool = true,
        SWITCH, "on", "Starts a connection from what others learnt about its peer (RFC 9040).";
    "tcp.edo" => tcp_edo: bool = false,
        SWITCH, "off", "Offers the experimental Extended Data Offset option.";
    "tcp.seq64" => tcp_seq64: Negotiation = Negotiation::Off,
        NEGOTIATION, "off", "Offers experimental 64-bit sequence numbers; require refuses a peer without them.";

    "http.cache_control" => http_cache_control: Option<String> = None,
        FIELD_VALUE, "off", "The Cache-Control header of files.";
    "http.header" => http_header: Vec<String> = Vec::new(),
        HEADERS, "none", "An extra response header. Repeat it for more; none removes those given before.";
    "http.fallback" => http_fallback: Option<String> = None,
        SITE_PATH, "off", "The page that answers for missing paths, for a single-page app.";
    "http.clean_urls" => http_clean_urls: bool = true,
        SWITCH, "on", "Lets /about find about.html.";
    "http.proxy_protocol" => http_proxy_protocol: Vec<(IpAddr, u8)> = Vec::new(),
        PREFIXES, "off", "The balancers whose connections start with a PROXY header, of version 1 or 2.";
    "http.access_log" => http_access_log: bool = false,
        ACCESS_LOG, "off", "Logs each request to the serial port, in combined format or as JSON.";
    "http.header_timeout" => http_header_timeout: Duration = Duration::from_secs(30),
        PERIOD, "30s", "How long a client may take to send a request's header.";
    "http.idle_timeout" => http_idle_timeout: Duration = Duration::from_secs(75),
        PERIOD, "75s", "How long a connection may wait for its next request.";
    "http.send_timeout" => http_send_timeout: Duration = Duration::from_secs(60),
        PERIOD, "60s", "How long a reply may make no progress.";

    "tls.port" => tls_port: u16 = 443,
        PORT, "443", "The HTTPS port.";
    "tls.redirect" => tls_redirect: bool = true,
        SWITCH, "on", "Redirects plain HTTP to HTTPS.";
    "tls.public_port" => tls_public_port: Option<u16> = None,
        PORT_OR_AUTO, "auto", "The port that those redirects name, if a forward changes it; auto is tls.port.";
    "acme.directory" => acme_directory: Option<String> = None,
        HTTPS_URL, "auto", "The certificate authority's ACME directory; auto is Let's Encrypt.";
    "acme.email" => acme_email: Option<String> = None,
        EMAIL, "none", "The address at which the authority can reach you.";
}
