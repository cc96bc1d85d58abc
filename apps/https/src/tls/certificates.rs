//! The server's certificates, and which one a client gets.

use super::provider;
use eyot_format::credentials::{Certificate, Credentials};
use eyot_kernel::platform::{Exposition, MetricKind};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use rustls::{Error, SignatureScheme};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

#[derive(Debug)]
pub struct Certificates {
    entries: Mutex<Vec<Entry>>,
    /// The names whose certificates are to come from ACME.
    awaited: Vec<String>,
}

#[derive(Debug)]
struct Entry {
    /// Only its names and its expiry.
    about: Certificate,
    key: Arc<CertifiedKey>,
}

/// Whether the key suits the certificate was checked when they were packed or issued.
pub fn certified_key(certificate: &Certificate) -> Result<Arc<CertifiedKey>, Error> {
    let key = PrivateKeyDer::try_from(certificate.key.clone())
        .map_err(|error| Error::General(error.into()))?;
    let chain = certificate.chain.iter().cloned().map(CertificateDer::from);
    Ok(Arc::new(CertifiedKey::new(
        chain.collect(),
        provider().key_provider.load_private_key(key)?,
    )))
}

impl Entry {
    fn new(certificate: &Certificate) -> Result<Self, Error> {
        Ok(Self {
            key: certified_key(certificate)?,
            about: Certificate {
                names: certificate.names.clone(),
                not_after: certificate.not_after,
                ..Certificate::default()
            },
        })
    }

    /// Lower is better: the exact name, then a wildcard, then any other.
    fn distance(&self, name: Option<&str>) -> u8 {
        match name {
            Some(name) if self.about.names.iter().any(|own| own == name) => 0,
            Some(name) if self.about.covers(name) => 1,
            _ => 2,
        }
    }
}

impl Certificates {
    pub(crate) fn new(credentials: &Credentials) -> Result<Self, String> {
        let load = |certificate: &Certificate| {
            Entry::new(certificate).map_err(|error| {
                format!(
                    "the key for {} cannot be used: {error}",
                    certificate.names.join(", ")
                )
            })
        };
        let entries: Result<Vec<Entry>, String> =
            credentials.certificates.iter().map(load).collect();
        Ok(Self {
            entries: Mutex::new(entries?),
            awaited: credentials.acme_names.clone(),
        })
    }

    /// Uses `certificate` from the next handshake on, in place of any for the same names.
    pub fn install(&self, certificate: &Certificate) -> Result<(), Error> {
        let entry = Entry::new(certificate)?;
        let entries: &mut Vec<Entry> = &mut self.entries();
        let is_replaced = |old: &Entry| old.about.names == certificate.names;
        let place: usize = entries
            .iter()
            .position(is_replaced)
            .unwrap_or(entries.len());
        entries.retain(|old| !is_replaced(old));
        entries.insert(place, entry);
        Ok(())
    }

    /// The first of the closest to `name`, among those whose signatures the client can verify.
    pub(crate) fn choose(
        &self,
        name: Option<&str>,
        schemes: &[SignatureScheme],
    ) -> Option<Arc<CertifiedKey>> {
        let name: Option<&str> = name.map(|name| name.trim_end_matches('.'));
        let entries: &[Entry] = &self.entries();
        let closest: u8 = entries.iter().map(|entry| entry.distance(name)).min()?;
        // If any certificate covers the name, exactly or by a wildcard, only those may be sent.
        let suited = entries
            .iter()
            .filter(|entry| entry.distance(name) <= closest.max(1));
        let usable = suited.filter(|entry| entry.key.key.choose_scheme(schemes).is_some());
        let chosen: &Entry = usable.min_by_key(|entry| entry.distance(name))?;
        Some(chosen.key.clone())
    }

    /// Whether to send a client of `host` to HTTPS. Not while its certificate has yet to come.
    pub(crate) fn is_ready_for(&self, host: &str) -> bool {
        let entries: &[Entry] = &self.entries();
        match (self.awaited.iter()).any(|name| name.eq_ignore_ascii_case(host)) {
            true => entries.iter().any(|entry| entry.about.covers(host)),
            false => !entries.is_empty(),
        }
    }

    pub(crate) fn describe(&self, page: &mut Exposition) {
        let help: &str = "When each certificate expires, in seconds since 1970.";
        page.family(
            "eyot_tls_certificate_expiry_seconds",
            MetricKind::Gauge,
            help,
        );
        for (index, entry) in self.entries().iter().enumerate() {
            let name: &str = entry.about.names.first().map_or("", String::as_str);
            page.sample(
                &[("name", name), ("index", &index.to_string())],
                entry.about.not_after,
            );
        }
    }

    fn entries(&self) -> MutexGuard<'_, Vec<Entry>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
