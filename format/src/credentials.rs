//! The credentials of an HTTPS image: its certificates and keys, and what it needs for ACME.
//!
//! They are a run of fields, each a tag (1 byte), a length (4 bytes, little-endian) and a value.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;

/// Starts a certificate. The next three describe the certificate that was started last.
const KEY: u8 = 1;
const CHAIN: u8 = 2;
const NAME: u8 = 3;
const NOT_AFTER: u8 = 4;
const ACME_NAME: u8 = 5;
const ACME_ROOT: u8 = 6;

/// What an HTTPS image is given.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Credentials {
    /// A client that names no host gets the first.
    pub certificates: Vec<Certificate>,
    /// The names to get certificates for, in lower case.
    pub acme_names: Vec<String>,
    /// The roots that may vouch for the ACME server, in DER.
    pub acme_roots: Vec<Vec<u8>>,
}

/// A certificate with its key. The names and the expiry are copied out, so a reader needs no X.509.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Certificate {
    /// PKCS#8, PKCS#1 or SEC1, in DER.
    pub key: Vec<u8>,
    /// In DER: the server's own certificate, and then each one's issuer.
    pub chain: Vec<Vec<u8>>,
    /// Host names in lower case, perhaps with a leading `*.`, and IP addresses.
    pub names: Vec<String>,
    /// Seconds since 1970.
    pub not_after: u64,
}

/// The credentials cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Damaged;

impl fmt::Display for Damaged {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("the packed certificates are damaged")
    }
}

impl core::error::Error for Damaged {}

impl Certificate {
    /// Whether it is valid for `host`. A wildcard stands for one whole label (RFC 9525 §6.3).
    pub fn covers(&self, host: &str) -> bool {
        let parent: Option<&str> = host.split_once('.').map(|(_, parent)| parent);
        self.names.iter().any(|name| match name.strip_prefix("*.") {
            Some(suffix) => parent.is_some_and(|parent| parent.eq_ignore_ascii_case(suffix)),
            None => name.eq_ignore_ascii_case(host),
        })
    }
}

/// Leaves the key out, so that it cannot reach a log.
impl fmt::Debug for Certificate {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Certificate")
            .field("names", &self.names)
            .field("not_after", &self.not_after)
            .finish_non_exhaustive()
    }
}

impl Credentials {
    /// Reads what [`Self::encode`] wrote.
    pub fn parse(mut bytes: &[u8]) -> Result<Self, Damaged> {
        let mut credentials = Self::default();
        while let Some((&tag, rest)) = bytes.split_first() {
            let (length, rest) = rest.split_first_chunk().ok_or(Damaged)?;
            let length = u32::from_le_bytes(*length) as usize;
            let (value, rest) = rest.split_at_checked(length).ok_or(Damaged)?;
            credentials.add_field(tag, value).ok_or(Damaged)?;
            bytes = rest;
        }
        let is_whole = (credentials.certificates.iter()).all(|entry| !entry.chain.is_empty());
        is_whole.then_some(credentials).ok_or(Damaged)
    }

    fn add_field(&mut self, tag: u8, value: &[u8]) -> Option<()> {
        let text = || -> Option<String> { str::from_utf8(value).ok().map(String::from) };
        let last: Option<&mut Certificate> = self.certificates.last_mut();
        match tag {
            KEY => self.certificates.push(Certificate {
                key: value.into(),
                ..Certificate::default()
            }),
            CHAIN => last?.chain.push(value.into()),
            NAME => last?.names.push(text()?),
            NOT_AFTER => last?.not_after = u64::from_le_bytes(value.try_into().ok()?),
            ACME_NAME => self.acme_names.push(text()?),
            ACME_ROOT => self.acme_roots.push(value.into()),
            _ => return None,
        }
        Some(())
    }

    /// The credentials as they are stored.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes: Vec<u8> = Vec::new();
        let mut put = |tag: u8, value: &[u8]| {
            bytes.push(tag);
            bytes.extend((value.len() as u32).to_le_bytes());
            bytes.extend(value);
        };
        for certificate in &self.certificates {
            put(KEY, &certificate.key);
            (certificate.chain.iter()).for_each(|der| put(CHAIN, der));
            (certificate.names.iter()).for_each(|name| put(NAME, name.as_bytes()));
            put(NOT_AFTER, &certificate.not_after.to_le_bytes());
        }
        (self.acme_names.iter()).for_each(|name| put(ACME_NAME, name.as_bytes()));
        (self.acme_roots.iter()).for_each(|der| put(ACME_ROOT, der));
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Images in the field hold such bytes, so they must never change.
    const STORED: &[u8] = b"\x01\x06\0\0\0secret\x02\x04\0\0\0leaf\x02\x02\0\0\0ca\
        \x03\x08\0\0\0*.a.test\x03\x06\0\0\0b.test\x04\x08\0\0\0\x07\0\0\0\0\0\0\0\
        \x05\x06\0\0\0c.test\x06\x04\0\0\0root";

    fn sample() -> Credentials {
        Credentials {
            certificates: vec![Certificate {
                key: b"secret".into(),
                chain: vec![b"leaf".into(), b"ca".into()],
                names: vec!["*.a.test".into(), "b.test".into()],
                not_after: 7,
            }],
            acme_names: vec!["c.test".into()],
            acme_roots: vec![b"root".into()],
        }
    }

    #[test]
    fn the_stored_form_is_read_and_written() {
        assert_eq!(Credentials::parse(STORED), Ok(sample()));
        assert_eq!(sample().encode(), STORED);
    }

    #[test]
    fn damage_is_refused() {
        let (key_alone, no_key) = STORED.split_at(11);
        let cut = &STORED[..STORED.len() - 1];
        for bytes in [
            key_alone,
            no_key,
            cut,
            b"\x09\0\0\0\0",
            b"\x05\x01\0\0\0\xFF",
        ] {
            assert_eq!(Credentials::parse(bytes), Err(Damaged));
        }
    }

    #[test]
    fn a_wildcard_covers_one_label() {
        let certificate = &sample().certificates[0];
        for host in ["x.a.test", "X.A.Test", "b.test"] {
            assert!(certificate.covers(host), "{host}");
        }
        for host in ["a.test", "x.y.a.test", "x.b.test", "xa.test", ""] {
            assert!(!certificate.covers(host), "{host}");
        }
    }

    #[test]
    fn the_key_is_not_shown() {
        let shown = format!("{:?}", sample().certificates);
        assert_eq!(
            shown,
            r#"[Certificate { names: ["*.a.test", "b.test"], not_after: 7, .. }]"#
        );
    }
}
