//! The header fields that replies share, composed once a second and not for each reply.

use crate::Host;
use crate::buffer::Buffer;
use core::time::Duration;
use eyot_format::settings::Settings;
use eyot_format::site::Date;
use eyot_net::Instant;

#[derive(Default)]
pub struct Preamble {
    /// The fields that settings add to every reply.
    extra: Buffer,
    /// The fields of every reply.
    pub common: Buffer,
    /// The field for replies that carry or confirm a file; empty if it is not set.
    pub cache_control: Buffer,
    /// The time, as the access log writes it.
    pub log_time: Buffer,
    /// When the wall clock reaches its next second.
    stale_at: Instant,
}

impl Preamble {
    pub fn new(settings: &Settings) -> Self {
        let mut preamble = Self::default();
        for field in &settings.http_header {
            preamble.extra.print(format_args!("{field}\r\n"));
        }
        if let Some(value) = &settings.http_cache_control {
            (preamble.cache_control).print(format_args!("Cache-Control: {value}\r\n"));
        }
        preamble
    }

    #[inline]
    pub fn refresh(&mut self, host: &impl Host, now: Instant) {
        if now >= self.stale_at {
            self.compose(host.wall_clock(), now);
        }
    }

    #[cold]
    fn compose(&mut self, wall_clock: Duration, now: Instant) {
        let date = Date::from_unix(wall_clock.as_secs());
        self.stale_at =
            now + Duration::from_micros((1_000_000 - wall_clock.subsec_micros()).into());
        self.common.clear();
        (self.common).print(format_args!("Server: eyot\r\nDate: {date}\r\n"));
        self.common.push(self.extra.text());
        self.log_time.clear();
        self.log_time.print(format_args!("{}", date.log_form()));
    }
}
