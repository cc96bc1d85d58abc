//! The settings of one image or run, checked before anything is packed or booted.

use anyhow::Result;
use eyot_format::settings::{Settings, encode};

/// Valid settings, both encoded for the guest and parsed.
#[derive(Clone, Debug, Default)]
pub struct CheckedSettings {
    pub text: String,
    pub values: Settings,
}

impl CheckedSettings {
    /// Checks the `KEY=VALUE` words of `--set`.
    pub fn from_words<'a>(words: impl IntoIterator<Item = &'a String>) -> Result<Self> {
        let mut values = Settings::default();
        let mut encoded: Vec<String> = Vec::new();
        for word in words {
            values.set_word(word)?;
            encoded.extend(word.split_once('=').map(|(key, value)| encode(key, value)));
        }
        Ok(Self {
            text: encoded.join(" "),
            values,
        })
    }

    /// These settings, overriding those that an image already holds.
    pub fn over(&self, packed: &str) -> Result<Self> {
        let text: String = format!("{packed} {}", self.text)
            .trim_matches(' ')
            .to_owned();
        let mut values = Settings::default();
        values.apply_packed(&text)?;
        Ok(Self { text, values })
    }
}
