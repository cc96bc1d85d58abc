//! From the certificates of one file, in any order, to the chain that a server sends.

use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use eyot_format::credentials::Certificate;

use super::certificate::Parsed;
use super::key::{self, Key};

pub struct Chain {
    key: Key,
    leaf: Parsed,
    issuers: Vec<Parsed>,
}

impl Chain {
    /// The server's own certificate is the one that has its key among `keys`.
    pub fn assemble(certificates: &[Parsed], keys: &[Key]) -> Result<Self> {
        let with_key = |leaf: &Parsed| -> Option<(Parsed, Key)> {
            let key: &Key = keys.iter().find(|key| key.belongs_to(leaf.public_key()))?;
            Some((leaf.clone(), key.clone()))
        };
        // A renewed certificate may have been added to the file of the old one.
        let (leaf, key): (Parsed, Key) = (certificates.iter().filter_map(with_key))
            .max_by_key(|(leaf, _)| (!leaf.is_authority(), leaf.not_after().to_unix_duration()))
            .context(match keys {
                [] => "it has no key; name the key's file with --tls-key",
                _ => {
                    "the key does not match it; give --tls-key the key that it was requested with, \
                     and keep a certificate and its issuers in one file"
                }
            })?;
        let has_issued = |other: &Parsed| other.der != leaf.der && other.names_as_issuer(&leaf);
        ensure!(
            !(leaf.is_authority()
                && certificates
                    .iter()
                    .any(|other| has_issued(other) && !other.is_authority())),
            "the key is an authority's; give --tls-key that of the server's own certificate"
        );
        key::check_kind(leaf.public_key())?;
        let issuers: Vec<Parsed> = issuers_of(&leaf, certificates);
        Ok(Self { key, leaf, issuers })
    }

    pub fn has_key(&self, key: &Key) -> bool {
        key.belongs_to(self.leaf.public_key())
    }

    /// Why clients may refuse it.
    pub fn warnings(&self, now: SystemTime) -> Vec<String> {
        let (start, end) = (self.leaf.not_before(), self.leaf.not_after());
        let lacks_issuer = self.issuers.is_empty() && self.leaf.points_to_issuer();
        [
            (end.to_system_time() < now).then(|| format!("expired at {end}; renew it")),
            (start.to_system_time() > now).then(|| format!("is not valid until {start}")),
            (self.leaf.names().is_empty())
                .then(|| "has no subject alternative name, so browsers will refuse it".into()),
            lacks_issuer.then(|| {
                "lacks its issuer, which some clients need; name the full chain's file".into()
            }),
        ]
        .into_iter()
        .flatten()
        .collect()
    }

    pub fn into_certificate(self) -> Certificate {
        let mut names: Vec<String> = self.leaf.names();
        if names.is_empty() {
            names.extend(self.leaf.common_name());
        }
        Certificate {
            key: self.key.der().to_vec(),
            names,
            not_after: self.leaf.not_after().to_unix_duration().as_secs(),
            chain: ([self.leaf].into_iter().chain(self.issuers))
                .map(|certificate| certificate.der)
                .collect(),
        }
    }
}

/// Each certificate that leads up from `leaf`, once, nearest first. Cross-signed ones all stay.
fn issuers_of(leaf: &Parsed, certificates: &[Parsed]) -> Vec<Parsed> {
    let mut chain: Vec<&Parsed> = vec![leaf];
    let mut next: usize = 0;
    while let Some(&subject) = chain.get(next) {
        for candidate in certificates {
            let is_new = chain.iter().all(|known| known.der != candidate.der);
            if is_new && subject.names_as_issuer(candidate) {
                chain.push(candidate);
            }
        }
        next += 1;
    }
    chain.into_iter().skip(1).cloned().collect()
}
