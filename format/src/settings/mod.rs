//! Settings: `KEY=VALUE` words, packed into an image or given on the kernel command line.
//!
//! ```
//! use eyot_format::settings::Settings;
//!
//! let mut settings = Settings::default();
//! settings.set("port", "80")?;
//! assert_eq!(settings.port, Some(80));
//! # Ok::<(), eyot_format::settings::Error>(())
//! ```

mod address;
mod error;
#[doc(hidden)]
pub mod exhaustive;
mod keyword;
mod kinds;
mod quantity;
mod spelling;
mod table;
#[cfg(test)]
mod tests;
mod timeouts;
mod words;

pub use address::{Ipv4Setting, Ipv6Setting};
pub use error::Error;
pub use kinds::{Congestion, LogLevel, Negotiation};
pub use quantity::{parse_duration, parse_size};
pub use table::Settings;
#[doc(hidden)]
pub use table::{KEYS, Key};
#[doc(hidden)]
pub use words::encode;

use error::Problem;

/// Keys that start with this are left to the app.
const APP_PREFIX: &str = "app.";

impl Settings {
    /// Sets one key. On an error nothing changes.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), Error> {
        if let Some(name) = key.strip_prefix(APP_PREFIX).filter(|name| !name.is_empty()) {
            self.app.push((name.into(), value.into()));
            return Ok(());
        }
        self.set_from_table(key, value).unwrap_or_else(|| {
            let nearest: &str = spelling::nearest(key);
            Err(Error::new(key, Problem::UnknownKey { nearest }))
        })?;
        if key == "ip" {
            self.gateway = address::linux_gateway(value).or(self.gateway);
        } else if key == "http.access_log" {
            self.http_access_log_json = kinds::is_json(value);
        }
        Ok(())
    }

    /// Sets one key from `KEY=VALUE`, which is taken as it is: quotes mean nothing here.
    #[doc(hidden)]
    pub fn set_word(&mut self, word: &str) -> Result<(), Error> {
        match word.split_once('=') {
            Some((key, value)) => self.set(key, value),
            None => Err(Error::new(word, Problem::NoValue)),
        }
    }

    /// Applies words made by [`encode`] and joined by white space. Each must be a setting.
    #[doc(hidden)]
    pub fn apply_packed(&mut self, text: &str) -> Result<(), Error> {
        words::split(text).try_for_each(|word| self.set_word(&word?))
    }

    /// Applies a kernel command line, which may also hold words that are meant for Linux.
    ///
    /// Those that VMMs and boot loaders are known to add are passed over in silence. A word that
    /// looks like a misspelt setting is an error. Any other goes to `unknown`.
    #[doc(hidden)]
    pub fn apply_command_line(
        &mut self,
        text: &str,
        mut unknown: impl FnMut(&str),
    ) -> Result<(), Error> {
        for word in words::split(text) {
            let word: alloc::string::String = word?;
            let key: &str = word.split_once('=').map_or(&word, |(key, _)| key);
            if spelling::is_for_linux(key) {
                continue;
            }
            if key.starts_with(APP_PREFIX) || spelling::resembles_setting(key) {
                self.set_word(&word)?;
            } else {
                unknown(&word);
            }
        }
        Ok(())
    }

    /// The value of `app.NAME`, a setting of the app's own.
    pub fn app(&self, name: &str) -> Option<&str> {
        let (_, value) = self.app.iter().rfind(|(key, _)| key == name)?;
        Some(value)
    }

    /// Every `app.NAME` setting as its name and value, in the order given, repeats included.
    #[doc(hidden)]
    pub fn app_entries(&self) -> impl Iterator<Item = (&str, &str)> {
        self.app.iter().map(|(name, value)| (&name[..], &value[..]))
    }
}
