//! The answers that an ACME server is to find while it validates a name.

use crate::tls;
use eyot_format::credentials::Certificate;
use rustls::sign::CertifiedKey;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// RFC 8737 §6.2.
pub const ALPN: &[u8] = b"acme-tls/1";
/// RFC 8555 §8.3.
const HTTP_PREFIX: &[u8] = b"/.well-known/acme-challenge/";

#[derive(Debug, Default)]
pub struct Challenges(Mutex<BTreeMap<String, Answer>>);

#[derive(Debug)]
enum Answer {
    Http {
        token: String,
        authorization: String,
    },
    TlsAlpn(Arc<CertifiedKey>),
}

impl Challenges {
    /// Answers HTTP-01 for `name`, ahead of the redirect and the site. A name has one answer at a time.
    pub fn set_http(&self, name: &str, token: String, authorization: String) {
        (self.answers()).insert(
            name.into(),
            Answer::Http {
                token,
                authorization,
            },
        );
    }

    /// Answers TLS-ALPN-01 for `name`, which is in lower case.
    pub fn set_tls_alpn(&self, name: &str, certificate: &Certificate) -> Result<(), rustls::Error> {
        let answer = Answer::TlsAlpn(tls::certified_key(certificate)?);
        self.answers().insert(name.into(), answer);
        Ok(())
    }

    pub fn clear(&self, name: &str) {
        self.answers().remove(name);
    }

    /// The body for a request of `path`, if that names an open challenge.
    pub(crate) fn for_path(&self, path: &[u8]) -> Option<String> {
        let wanted: &[u8] = path.strip_prefix(HTTP_PREFIX)?;
        self.answers().values().find_map(|answer| match answer {
            Answer::Http {
                token,
                authorization,
            } if token.as_bytes() == wanted => Some(authorization.clone()),
            _ => None,
        })
    }

    pub(crate) fn certificate(&self, name: &str) -> Option<Arc<CertifiedKey>> {
        match self.answers().get(name)? {
            Answer::TlsAlpn(key) => Some(key.clone()),
            Answer::Http { .. } => None,
        }
    }

    fn answers(&self) -> MutexGuard<'_, BTreeMap<String, Answer>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
