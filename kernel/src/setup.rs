//! What this image was given: its settings and its site.

use crate::machine;
use eyot_format::payload::{Header, Payload};
use eyot_format::settings::{LogLevel, Settings};
use log::LevelFilter;
use spin::Once;

struct Setup {
    settings: Settings,
    site: &'static [u8],
}

/// Not per-CPU: it is set once at boot, and only read afterwards.
static SETUP: Once<Setup> = Once::new();

/// The packed settings, as overridden by the kernel command line.
#[inline]
pub fn settings() -> &'static Settings {
    &setup().settings
}

/// The site archive that was packed into the image; empty if there is none.
///
/// [`Site::open`](eyot_format::site::Site::open) reads it.
pub fn site() -> &'static [u8] {
    setup().site
}

/// The encoded credentials of an HTTPS image; empty in any other.
#[doc(hidden)]
pub fn credentials() -> &'static [u8] {
    let payload: &'static [u8] = machine::payload();
    Header::parse(payload)
        .and_then(|header| header.credentials(payload))
        .unwrap_or_default()
}

#[inline]
fn setup() -> &'static Setup {
    SETUP.get().expect("settings need a booted image")
}

/// Reads the payload and the command line, or ends the VM with what is wrong in them.
pub(crate) fn read() {
    let payload: Payload<'static> = match machine::payload() {
        [] => Payload::default(),
        bytes => Payload::parse(bytes).unwrap_or_else(|error| machine::fail(error)),
    };
    let mut settings = Settings::default();
    let warn = |word: &str| log::warn!("`{word}` on the command line is not a setting; ignored");
    settings
        .apply_packed(payload.settings)
        .and_then(|()| settings.apply_command_line(machine::command_line(), warn))
        .unwrap_or_else(|error| machine::fail(error));
    log::set_max_level(filter(settings.log));
    machine::log_summary();
    let site: &'static [u8] = payload.site;
    SETUP.call_once(|| Setup { settings, site });
}

fn filter(level: LogLevel) -> LevelFilter {
    match level {
        LogLevel::Off => LevelFilter::Off,
        LogLevel::Error => LevelFilter::Error,
        LogLevel::Warn => LevelFilter::Warn,
        LogLevel::Info => LevelFilter::Info,
        LogLevel::Debug => LevelFilter::Debug,
        LogLevel::Trace => LevelFilter::Trace,
    }
}
