//! The header fields that all responses share, composed once a second and not for each response.

use super::field_list::{FieldBuffer, FieldList};
use core::time::Duration;
use eyot_format::settings::Settings;
use eyot_format::site::Date;
use eyot_net::Instant;

pub struct CommonFields {
    /// Those of `http.header`.
    configured: FieldBuffer,
    all: FieldBuffer,
    date: Date,
    max_modified: Date,
    /// When the wall clock reaches its next second.
    stale_at: Instant,
}

impl CommonFields {
    pub fn new(settings: &Settings) -> Self {
        let mut configured = FieldBuffer::default();
        for field in &settings.http_header {
            let (name, value): (&str, &str) = field.split_once(':').unwrap_or_default();
            configured.add(name, value.as_bytes().trim_ascii());
        }
        Self {
            configured,
            all: FieldBuffer::default(),
            date: Date::from_unix(0),
            max_modified: Date::from_unix(0),
            stale_at: Instant::ZERO,
        }
    }

    #[inline]
    pub fn list(&self) -> FieldList<'_> {
        self.all.list()
    }

    #[inline]
    pub fn date(&self) -> Date {
        self.date
    }

    /// The latest Last-Modified that may go with these fields.
    #[inline]
    pub fn max_modified(&self) -> Date {
        self.max_modified
    }

    #[inline]
    pub fn refresh(&mut self, wall_clock: impl FnOnce() -> Duration, now: Instant) {
        if now >= self.stale_at {
            self.compose(wall_clock(), now);
        }
    }

    #[cold]
    fn compose(&mut self, wall_clock: Duration, now: Instant) {
        let date = Date::from_unix(wall_clock.as_secs());
        self.date = date;
        self.stale_at =
            now + Duration::from_micros((1_000_000 - wall_clock.subsec_micros()).into());
        self.all.clear();
        self.all.add("Server", b"eyot");
        // RFC 9110 §6.6.1: a server without a clock sends no Date.
        self.max_modified = Date::from_unix(u64::MAX);
        if !date.is_placeholder() {
            self.all.add_date("Date", date);
            self.max_modified = date;
        }
        self.all.add_all(self.configured.list());
    }
}
