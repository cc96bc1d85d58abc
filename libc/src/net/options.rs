//! The options of a socket, by their C names. All of these are `int`s.

use crate::errno::{Result, require, warn_once};
use core::ffi::c_int;
use core::ops::RangeInclusive;
use core::time::Duration;
use eyot_kernel::net::{KeepAlive, Options, default_options};
use eyot_kernel::{Settings, settings};
use libc::{IPPROTO_IP, IPPROTO_IPV6, IPPROTO_TCP, SOL_SOCKET};

/// What a buffer that is tuned to the path is said to hold.
const NOMINAL_BUFFER: usize = 128 << 10;
const BUFFER_SIZES: RangeInclusive<usize> = 4 << 10..=8 << 20;

/// They start from the `tcp.` settings.
#[derive(Clone, Copy)]
pub struct SocketOptions {
    pub is_v6_only: bool,
    pub reuses_port: bool,
    /// Only zero has an effect: closing then resets the connection.
    pub linger: Option<c_int>,
    /// Only reported, as a port can always be taken again at once.
    reuses_address: bool,
    pub may_broadcast: bool,
    no_delay: bool,
    keeps_alive: bool,
    keep_alive: KeepAlive,
    ttl: u8,
    traffic_class: u8,
    user_timeout: Option<Duration>,
    receive_buffer: Option<usize>,
    send_buffer: Option<usize>,
}

impl SocketOptions {
    pub fn new() -> Self {
        let settings: &Settings = settings();
        Self {
            is_v6_only: false,
            reuses_port: false,
            linger: None,
            reuses_address: false,
            may_broadcast: false,
            no_delay: settings.tcp_nodelay,
            keeps_alive: settings.tcp_keepalive.is_some(),
            keep_alive: KeepAlive {
                idle: settings.tcp_keepalive.unwrap_or(Duration::from_hours(2)),
                interval: settings.tcp_keepalive_interval,
                probes: settings.tcp_keepalive_probes,
            },
            ttl: settings.tcp_ttl,
            traffic_class: settings.tcp_dscp << 2,
            user_timeout: settings.tcp_user_timeout,
            receive_buffer: settings.tcp_receive_buffer,
            send_buffer: settings.tcp_send_buffer,
        }
    }

    pub fn for_stack(&self) -> Options {
        let mut options: Options = default_options();
        options.no_delay = self.no_delay;
        options.keep_alive = self.keeps_alive.then_some(self.keep_alive);
        options.ttl = self.ttl;
        options.dscp = self.traffic_class >> 2;
        options.user_timeout = self.user_timeout;
        options.receive_buffer = self.receive_buffer;
        options.send_buffer = self.send_buffer;
        options
    }

    pub fn get(&self, level: c_int, name: c_int) -> Result<c_int> {
        let buffer = |size: Option<usize>| size.unwrap_or(NOMINAL_BUFFER) as c_int;
        Ok(match (level, name) {
            (SOL_SOCKET, libc::SO_REUSEADDR) => self.reuses_address.into(),
            (SOL_SOCKET, libc::SO_REUSEPORT) => self.reuses_port.into(),
            (SOL_SOCKET, libc::SO_BROADCAST) => self.may_broadcast.into(),
            (SOL_SOCKET, libc::SO_KEEPALIVE) => self.keeps_alive.into(),
            (SOL_SOCKET, libc::SO_RCVBUF) => buffer(self.receive_buffer),
            (SOL_SOCKET, libc::SO_SNDBUF) => buffer(self.send_buffer),
            (IPPROTO_IP, libc::IP_TTL) | (IPPROTO_IPV6, libc::IPV6_UNICAST_HOPS) => self.ttl.into(),
            (IPPROTO_IP, libc::IP_TOS) | (IPPROTO_IPV6, libc::IPV6_TCLASS) => {
                self.traffic_class.into()
            }
            (IPPROTO_IPV6, libc::IPV6_V6ONLY) => self.is_v6_only.into(),
            (IPPROTO_TCP, libc::TCP_NODELAY) => self.no_delay.into(),
            (IPPROTO_TCP, libc::TCP_KEEPIDLE) => self.keep_alive.idle.as_secs() as c_int,
            (IPPROTO_TCP, libc::TCP_KEEPINTVL) => self.keep_alive.interval.as_secs() as c_int,
            (IPPROTO_TCP, libc::TCP_KEEPCNT) => self.keep_alive.probes.into(),
            (IPPROTO_TCP, libc::TCP_USER_TIMEOUT) => {
                self.user_timeout.unwrap_or_default().as_millis() as c_int
            }
            _ => return refuse(level, name),
        })
    }

    pub fn set(&mut self, level: c_int, name: c_int, value: c_int) -> Result<()> {
        let within = |range: RangeInclusive<c_int>| {
            require(range.contains(&value), libc::EINVAL).map(|()| value as u64)
        };
        // Linux doubles the size, to allow for its own records.
        let buffer: Option<usize> =
            Some((value as u32 as usize * 2).clamp(*BUFFER_SIZES.start(), *BUFFER_SIZES.end()));
        match (level, name) {
            (SOL_SOCKET, libc::SO_REUSEADDR) => self.reuses_address = value != 0,
            (SOL_SOCKET, libc::SO_REUSEPORT) => self.reuses_port = value != 0,
            (SOL_SOCKET, libc::SO_BROADCAST) => self.may_broadcast = value != 0,
            (SOL_SOCKET, libc::SO_KEEPALIVE) => self.keeps_alive = value != 0,
            (SOL_SOCKET, libc::SO_RCVBUF) => self.receive_buffer = buffer,
            (SOL_SOCKET, libc::SO_SNDBUF) => self.send_buffer = buffer,
            (IPPROTO_IP, libc::IP_TTL) | (IPPROTO_IPV6, libc::IPV6_UNICAST_HOPS) => {
                self.ttl = if value == -1 {
                    settings().tcp_ttl
                } else {
                    within(1..=255)? as u8
                }
            }
            (IPPROTO_IP, libc::IP_TOS) | (IPPROTO_IPV6, libc::IPV6_TCLASS) => {
                self.traffic_class = value as u8 & !3
            }
            (IPPROTO_IPV6, libc::IPV6_V6ONLY) => self.is_v6_only = value != 0,
            (IPPROTO_TCP, libc::TCP_NODELAY) => self.no_delay = value != 0,
            (IPPROTO_TCP, libc::TCP_KEEPIDLE) => {
                self.keep_alive.idle = Duration::from_secs(within(1..=32767)?)
            }
            (IPPROTO_TCP, libc::TCP_KEEPINTVL) => {
                self.keep_alive.interval = Duration::from_secs(within(1..=32767)?)
            }
            (IPPROTO_TCP, libc::TCP_KEEPCNT) => self.keep_alive.probes = within(1..=127)? as u8,
            (IPPROTO_TCP, libc::TCP_USER_TIMEOUT) => {
                self.user_timeout = Some(Duration::from_millis(within(0..=c_int::MAX)?))
                    .filter(|time| !time.is_zero())
            }
            // These only advise, and the stack decides for itself.
            (
                IPPROTO_TCP,
                libc::TCP_QUICKACK
                | libc::TCP_CORK
                | libc::TCP_DEFER_ACCEPT
                | libc::TCP_NOTSENT_LOWAT,
            ) => {}
            _ => return refuse(level, name),
        }
        Ok(())
    }
}

fn refuse<T>(level: c_int, name: c_int) -> Result<T> {
    warn_once!("socket option {name} of level {level} is not supported");
    Err(libc::ENOPROTOOPT)
}
