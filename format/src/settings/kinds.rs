//! The types that a setting can have: how each is read, and how it is described.

use super::address::{self, Ipv4Setting, Ipv6Setting};
use super::keyword::{OFF, ON, choose, is_any, parse_switch};
use super::quantity::{parse_duration, parse_size};
use alloc::string::String;
use alloc::vec::Vec;
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use core::ops::RangeInclusive;
use core::str::FromStr;
use core::time::Duration;

/// How much the guest logs. Each level includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogLevel {
    /// Only what ends the VM.
    Off,
    /// Failures.
    Error,
    /// Faults that the guest recovers from.
    Warn,
    /// Boot, addresses and stopping.
    Info,
    /// Detail for finding a fault.
    Debug,
    /// Everything.
    Trace,
}

/// A congestion control algorithm.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Congestion {
    /// CUBIC with HyStart++.
    Cubic,
    /// NewReno.
    NewReno,
    /// BBR.
    Bbr,
}

/// How much an extension is wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Negotiation {
    /// Never used.
    Off,
    /// Used if the peer agrees.
    On,
    /// A peer that does not agree is refused.
    Require,
}

pub(super) struct Kind<T> {
    /// Completes the sentence "it takes ...".
    pub expects: &'static str,
    pub parse: fn(&str) -> Option<T>,
    /// What a later word does to the value so far.
    pub merge: fn(&mut T, T),
}

const fn kind<T>(expects: &'static str, parse: fn(&str) -> Option<T>) -> Kind<T> {
    let merge: fn(&mut T, T) = |value, later| *value = later;
    Kind {
        expects,
        parse,
        merge,
    }
}

pub(super) const SWITCH: Kind<bool> = kind("on or off", parse_switch);

pub(super) const IPV4: Kind<Ipv4Setting> = kind(
    "dhcp, off, an address and prefix such as 192.0.2.2/24, or Linux's client::gateway:mask",
    address::parse_ipv4,
);

pub(super) const IPV6: Kind<Ipv6Setting> = kind(
    "auto, off, or an address and prefix such as 2001:db8::2/64",
    address::parse_ipv6,
);

pub(super) const IPV4_HOST: Kind<Option<Ipv4Addr>> = kind("an IPv4 address, or none", |text| {
    optional(text, "none off", address::parse_ipv4_host)
});

pub(super) const IPV6_HOST: Kind<Option<Ipv6Addr>> = kind("an IPv6 address, or none", |text| {
    optional(text, "none off", address::parse_ipv6_host)
});

pub(super) const NAME_SERVERS: Kind<Vec<IpAddr>> =
    kind("addresses with commas between them, or auto", |text| {
        optional(text, "auto", address::parse_hosts).map(Option::unwrap_or_default)
    });

pub(super) const PORT: Kind<u16> = kind("1 to 65535", |text| number(text, 1..=u16::MAX));

pub(super) const PORT_OR_AUTO: Kind<Option<u16>> = kind("1 to 65535, or auto", |text| {
    optional(text, "auto", |text| number(text, 1..=u16::MAX))
});

pub(super) const PORT_OR_OFF: Kind<Option<u16>> = kind("1 to 65535, or off", |text| {
    optional(text, OFF, |text| number(text, 1..=u16::MAX))
});

pub(super) const MTU: Kind<Option<u16>> = kind("576 to 9000, or auto", |text| {
    optional(text, "auto", |text| number(text, 576..=9000))
});

pub(super) const PROBES: Kind<u8> = kind("2 to 255", |text| number(text, 2..=255));
pub(super) const TTL: Kind<u8> = kind("1 to 255", |text| number(text, 1..=255));
pub(super) const DSCP: Kind<u8> = kind("0 to 63", |text| number(text, 0..=63));

pub(super) const BACKLOG: Kind<usize> = kind("1 to 65535", |text| number(text, 1..=65535));

pub(super) const COUNT_OR_OFF: Kind<Option<u32>> = kind("1 to 1000000, or off", |text| {
    optional(text, OFF, |text| number(text, 1..=1_000_000))
});

pub(super) const DELAY: Kind<Duration> = kind("a duration such as 0s, 1.5s or 2min", |text| {
    optional(text, OFF, parse_duration).map(Option::unwrap_or_default)
});

pub(super) const PERIOD: Kind<Duration> =
    kind("a duration from 1ms, such as 1.5s or 2min", parse_period);

pub(super) const PERIOD_OR_OFF: Kind<Option<Duration>> = kind(
    "a duration from 1ms, such as 1.5s or 2min, or off",
    |text| optional(text, OFF, parse_period),
);

pub(super) const RTO: Kind<Duration> = kind("a duration from 1ms to 60s", |text| {
    parse_period(text).filter(|period| *period <= Duration::from_secs(60))
});

pub(super) const BUFFER: Kind<Option<usize>> = kind("a size from 4KiB to 1GiB, or auto", |text| {
    optional(text, "auto", |text| {
        let bytes: u64 = parse_size(text).filter(|bytes| (4 << 10..=1 << 30).contains(bytes))?;
        bytes.try_into().ok()
    })
});

pub(super) const LOG_LEVEL: Kind<LogLevel> =
    kind("off, error, warn, info, debug or trace", |text| {
        let levels: [(&str, LogLevel); 6] = [
            (OFF, LogLevel::Off),
            ("error", LogLevel::Error),
            ("warn warning", LogLevel::Warn),
            ("info", LogLevel::Info),
            ("debug", LogLevel::Debug),
            ("trace", LogLevel::Trace),
        ];
        choose(text, &levels)
    });

pub(super) const CONGESTION: Kind<Congestion> = kind("cubic, newreno or bbr", |text| {
    let algorithms: [(&str, Congestion); 3] = [
        ("cubic", Congestion::Cubic),
        ("newreno new-reno new_reno reno", Congestion::NewReno),
        ("bbr", Congestion::Bbr),
    ];
    choose(text, &algorithms)
});

pub(super) const NEGOTIATION: Kind<Negotiation> = kind("on, off or require", |text| {
    let choices: [(&str, Negotiation); 3] = [
        (OFF, Negotiation::Off),
        (ON, Negotiation::On),
        ("require required", Negotiation::Require),
    ];
    choose(text, &choices)
});

pub(super) const PREFIXES: Kind<Vec<(IpAddr, u8)>> = kind(
    "addresses or prefixes such as 192.0.2.0/24,2001:db8::1, or off",
    |text| optional(text, OFF, address::parse_prefixes).map(Option::unwrap_or_default),
);

pub(super) const ACCESS_LOG: Kind<bool> = kind("on, off or json", |text| {
    parse_switch(text).or(is_json(text).then_some(true))
});

pub(super) fn is_json(text: &str) -> bool {
    is_any(text.trim_ascii(), "json")
}

pub(super) const FIELD_VALUE: Kind<Option<String>> = kind("text on one line, or off", |text| {
    optional(text, "off", |text| is_one_line(text).then(|| text.into()))
});

pub(super) const SITE_PATH: Kind<Option<String>> =
    kind("a path in the site such as /index.html, or off", |text| {
        optional(text, OFF, |text| is_one_line(text).then(|| text.into()))
    });

pub(super) const HTTPS_URL: Kind<Option<String>> = kind("an https:// URL, or auto", |text| {
    optional(text, "auto", |text| {
        (text.starts_with("https://") && is_one_line(text)).then(|| text.into())
    })
});

pub(super) const EMAIL: Kind<Option<String>> = kind("an email address, or none", |text| {
    optional(text, "none off", |text| {
        (text.as_bytes().contains(&b'@') && is_one_line(text)).then(|| text.into())
    })
});

/// Each word adds a header; `none` removes those so far.
pub(super) const HEADERS: Kind<Vec<String>> = Kind {
    expects: "a header that the server does not set itself, such as \"X-Frame-Options: DENY\", or none",
    parse: |text| optional(text, "none off", parse_header).map(Vec::from_iter),
    merge: add_or_clear,
};

/// Each word adds addresses; `none` removes those so far.
pub(super) const ADDRESSES: Kind<Vec<IpAddr>> = Kind {
    expects: "addresses with commas between them, or none",
    parse: |text| optional(text, "none off", address::parse_hosts).map(Option::unwrap_or_default),
    merge: add_or_clear,
};

fn add_or_clear<T>(list: &mut Vec<T>, mut later: Vec<T>) {
    if later.is_empty() {
        list.clear();
    }
    list.append(&mut later);
}

/// Reads a value that may be absent: empty, or spelt as in `absent`.
fn optional<T>(text: &str, absent: &str, parse: fn(&str) -> Option<T>) -> Option<Option<T>> {
    if text.is_empty() || is_any(text, absent) {
        return Some(None);
    }
    parse(text).map(Some)
}

fn number<T: FromStr + PartialOrd>(text: &str, range: RangeInclusive<T>) -> Option<T> {
    text.parse().ok().filter(|number| range.contains(number))
}

fn parse_period(text: &str) -> Option<Duration> {
    parse_duration(text).filter(|period| *period >= Duration::from_millis(1))
}

fn is_one_line(text: &str) -> bool {
    !text.contains(|character: char| character.is_control() && character != '\t')
}

/// RFC 9110 §5.1: the name is a token.
fn parse_header(text: &str) -> Option<String> {
    let (name, value) = text.split_once(':')?;
    let is_token = |byte: u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte);
    let valid = !name.is_empty() && name.bytes().all(is_token) && is_one_line(value);
    (valid && !crate::site::is_reserved_field(name))
        .then(|| [name, ": ", value.trim_ascii()].concat())
}
