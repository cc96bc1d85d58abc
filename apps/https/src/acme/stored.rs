//! What outlives the VM, as the JSON that docs/formats.md describes.

use super::challenge::Method;
use super::failure::Outcome;
use super::schedule::{Backoff, Window};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
pub struct Stored {
    version: u32,
    /// By the URL of the directory.
    pub accounts: BTreeMap<String, StoredAccount>,
    pub names: BTreeMap<String, Record>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct StoredAccount {
    pub url: String,
    pub key: Key,
    pub email: Option<String>,
}

/// All that is known of one name.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Record {
    /// The authority that the other fields are about, except `certificate`, which names its own.
    pub directory: String,
    pub backoff: Backoff,
    pub outcome: Option<Outcome>,
    /// The challenge to try next.
    pub method: Method,
    pub order: Option<OpenOrder>,
    pub certificate: Option<StoredCertificate>,
}

/// Kept from before it is finalized, so that no certificate is issued and then lost.
#[derive(Clone, Serialize, Deserialize)]
pub struct OpenOrder {
    pub url: String,
    pub key: Key,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct StoredCertificate {
    /// The authority that issued it.
    pub directory: String,
    pub key: Key,
    /// In PEM, as it came.
    pub chain: String,
    pub obtained: u64,
    pub window: Option<Window>,
}

/// PKCS#8, in base64. It has no `Debug`, so that it cannot reach the log.
#[derive(Clone, Serialize, Deserialize)]
pub struct Key(String);

impl Key {
    pub fn new(der: &[u8]) -> Self {
        Self(BASE64_STANDARD.encode(der))
    }

    /// Empty if it is damaged, which whatever loads the key then reports.
    pub fn der(&self) -> Vec<u8> {
        BASE64_STANDARD.decode(&self.0).unwrap_or_default()
    }
}

impl Default for Stored {
    fn default() -> Self {
        Self {
            version: VERSION,
            accounts: BTreeMap::new(),
            names: BTreeMap::new(),
        }
    }
}

impl Stored {
    /// `None` for what another program or a later release wrote.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        if bytes.is_empty() {
            return Some(Self::default());
        }
        (serde_json::from_slice(bytes).ok()).filter(|stored: &Self| stored.version == VERSION)
    }

    pub fn encode(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("every key is a string")
    }
}

impl Record {
    /// Starts afresh if the record is for another authority, but keeps its certificate until a
    /// new one comes.
    pub fn for_directory(self, directory: &str) -> Self {
        if self.directory == directory {
            return self;
        }
        Self {
            directory: directory.into(),
            certificate: self.certificate,
            ..Self::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Disks in the field hold such text, so it must always open. Its keys are only words.
    const FORMAT_1: &str = include_str!("../../tests/fixtures/acme-1.json");
    const DIRECTORY: &str = "https://ca.test/dir";

    #[test]
    fn format_1_opens_and_is_written_again_whole() {
        let stored = Stored::parse(FORMAT_1.as_bytes()).unwrap();
        assert_eq!(stored.accounts[DIRECTORY].key.der(), b"account");
        assert_eq!(stored.names["a.test"].backoff.until(1000), 1020);
        let json = |bytes: &[u8]| serde_json::from_slice::<serde_json::Value>(bytes).unwrap();
        assert_eq!(json(&stored.encode()), json(FORMAT_1.as_bytes()));
    }

    #[test]
    fn other_contents_are_not_taken() {
        let later = FORMAT_1.replace(r#""version": 1"#, r#""version": 2"#);
        for text in [&later, "{}", "words", &FORMAT_1[..100]] {
            assert!(Stored::parse(text.as_bytes()).is_none(), "{text}");
        }
    }

    #[test]
    fn another_authority_starts_afresh_with_the_old_certificate() {
        let record = Stored::parse(FORMAT_1.as_bytes()).unwrap().names["a.test"].clone();
        assert_eq!(record.clone().for_directory(DIRECTORY).backoff.failures, 2);
        let moved = record.for_directory("https://other.test/dir");
        assert_eq!(moved.backoff, Backoff::default());
        assert!(moved.order.is_none());
        assert_eq!(moved.certificate.unwrap().directory, DIRECTORY);
    }
}
