//! What `--acme` and `--acme-root` put into an image.

use std::net::IpAddr;
use std::path::Path;

use anyhow::{Result, ensure};
use eyot_format::credentials::Credentials;
use eyot_format::settings::Settings;

use super::bundle::Bundle;
use crate::site::is_host;

/// The certificates of so many fit on a state disk.
const MAX_NAMES: usize = 50;

/// A name as the authority takes it: in lower case, with no final dot.
pub fn parse_name(word: &str) -> Result<String> {
    let name: String = word.trim().trim_end_matches('.').to_ascii_lowercase();
    ensure!(
        !name.starts_with("*."),
        "--acme cannot get the wildcard {name}, which takes a DNS challenge; name each host, or use --tls-cert"
    );
    ensure!(
        name.is_ascii(),
        "--acme: write {name} as browsers send it, in its xn-- form"
    );
    ensure!(
        is_host(&name) && !name.starts_with('[') && name.parse::<IpAddr>().is_err(),
        "--acme cannot be `{word}`; it takes a host's name alone, such as www.example.com"
    );
    Ok(name)
}

pub fn check_names(credentials: &Credentials) -> Result<()> {
    ensure!(
        credentials.acme_names.len() <= MAX_NAMES,
        "--acme takes up to {MAX_NAMES} names; use --tls-cert for more"
    );
    for name in &credentials.acme_names {
        ensure!(
            !(credentials.certificates.iter()).any(|packed| packed.names.contains(name)),
            "both --acme and --tls-cert give {name} a certificate; leave one out"
        );
    }
    Ok(())
}

/// The roots that may vouch for the authority's server: those in `file`, or else Mozilla's.
pub fn roots(file: Option<&Path>) -> Result<Vec<Vec<u8>>> {
    let Some(path) = file else {
        let roots = webpki_root_certs::TLS_SERVER_ROOT_CERTS.iter();
        return Ok(roots.map(|root| root.to_vec()).collect());
    };
    let Bundle { certificates, .. } = Bundle::read("--acme-root", path)?;
    ensure!(
        !certificates.is_empty(),
        "--acme-root {} holds no certificate",
        path.display()
    );
    Ok(certificates.into_iter().map(|root| root.der).collect())
}

/// The guest agrees to the terms in the user's name (RFC 8555 §7.3).
pub fn terms(settings: &Settings) -> String {
    match &settings.acme_directory {
        Some(url) => format!("with --acme you accept the terms of the authority at {url}"),
        None => "with --acme you accept the Subscriber Agreement of Let's Encrypt: \
                 https://letsencrypt.org/repository/"
            .into(),
    }
}
