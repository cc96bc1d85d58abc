//! From the command line's flags to the credentials of an image.

use std::path::{Path, PathBuf};
use std::sync::Once;
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use eyot_format::credentials::{Certificate, Credentials};
use eyot_format::settings::{Ipv4Setting, Ipv6Setting, Settings};

use super::acme;
use super::authority::{self, Authority};
use super::bundle::Bundle;
use super::chain::Chain;
use super::key::Key;
use crate::message::say;
use crate::site::SiteOptions;

const LOCAL_NAMES: [&str; 3] = ["localhost", "127.0.0.1", "::1"];

#[derive(Debug, Default)]
pub struct TlsOptions {
    /// `--tls`
    pub is_local: bool,
    pub certificates: Vec<PathBuf>,
    pub keys: Vec<PathBuf>,
    pub acme_names: Vec<String>,
    pub acme_root: Option<PathBuf>,
}

impl TlsOptions {
    /// Whether nothing asks for HTTPS.
    pub fn is_empty(&self) -> bool {
        !self.is_local && self.certificates.is_empty() && self.acme_names.is_empty()
    }

    pub fn files(&self) -> impl Iterator<Item = &Path> {
        let files = self.certificates.iter().chain(&self.keys);
        files.chain(&self.acme_root).map(PathBuf::as_path)
    }

    /// Reads and checks the files, and tells the user what clients will make of them.
    pub fn credentials(&self, site: &SiteOptions, settings: &Settings) -> Result<Credentials> {
        let hosts = || (site.named.iter()).map(|site| site.host.trim_matches(['[', ']']));
        let mut credentials = Credentials {
            certificates: self.own_certificates()?,
            ..Credentials::default()
        };
        if self.is_local {
            let mut names: Vec<String> = local_names(hosts(), settings);
            names.retain(|name| !self.acme_names.contains(name));
            (credentials.certificates).push(Authority::open()?.issue(names)?);
        }
        if !self.acme_names.is_empty() {
            credentials.acme_names = without_repeats(self.acme_names.iter().cloned());
            acme::check_names(&credentials)?;
            credentials.acme_roots = acme::roots(self.acme_root.as_deref())?;
        }
        for host in hosts().filter(|host| !covers(&credentials, host)) {
            say(format_args!(
                "warning: no certificate covers the site {host}, so clients will refuse it"
            ));
        }
        self.advise(settings);
        Ok(credentials)
    }

    /// Keys are paired with certificates by their contents, so their order does not matter.
    fn own_certificates(&self) -> Result<Vec<Certificate>> {
        let certificate_files: Vec<(&Path, Bundle)> = read_all("--tls-cert", &self.certificates)?;
        let key_files: Vec<(&Path, Bundle)> = read_all("--tls-key", &self.keys)?;
        for (path, bundle) in &key_files {
            let path: std::path::Display<'_> = path.display();
            ensure!(
                !bundle.keys.is_empty(),
                "--tls-key {path} holds no private key; certificates go to --tls-cert"
            );
        }
        let keys: Vec<Key> = (key_files.iter().chain(&certificate_files))
            .flat_map(|(_, bundle)| bundle.keys.clone())
            .collect();
        let chains: Vec<Chain> = (certificate_files.iter())
            .map(|(path, bundle)| chain_of(path, bundle, &keys))
            .collect::<Result<_>>()?;
        let is_used = |key: &Key| -> bool { chains.iter().any(|chain| chain.has_key(key)) };
        for (path, bundle) in &key_files {
            ensure!(
                bundle.keys.iter().any(is_used),
                "--tls-key {} matches no certificate; give each certificate a --tls-cert of its own",
                path.display()
            );
        }
        Ok(chains.into_iter().map(Chain::into_certificate).collect())
    }

    /// Once, however often `--watch` packs.
    fn advise(&self, settings: &Settings) {
        static SAID: Once = Once::new();
        SAID.call_once(|| {
            if self.is_local
                && let Ok(path) = authority::certificate_path()
            {
                say(how_to_trust(&path));
            }
            if !self.acme_names.is_empty() {
                say(acme::terms(settings));
            }
        });
    }
}

fn read_all<'a>(flag: &str, paths: &'a [PathBuf]) -> Result<Vec<(&'a Path, Bundle)>> {
    (paths.iter())
        .map(|path| Ok((path.as_path(), Bundle::read(flag, path)?)))
        .collect()
}

fn chain_of(path: &Path, bundle: &Bundle, keys: &[Key]) -> Result<Chain> {
    let path: std::path::Display<'_> = path.display();
    ensure!(
        !bundle.certificates.is_empty(),
        "--tls-cert {path} holds no certificate; name the file that the authority sent, such as fullchain.pem"
    );
    let chain = Chain::assemble(&bundle.certificates, keys)
        .with_context(|| format!("--tls-cert {path}"))?;
    for warning in chain.warnings(SystemTime::now()) {
        say(format_args!("warning: the certificate {path} {warning}"));
    }
    Ok(chain)
}

fn local_names<'a>(hosts: impl Iterator<Item = &'a str>, settings: &Settings) -> Vec<String> {
    let mut names: Vec<String> = (LOCAL_NAMES.into_iter().chain(hosts).map(String::from)).collect();
    if let Ipv4Setting::Static { address, .. } = settings.ip {
        names.push(address.to_string());
    }
    if let Ipv6Setting::Static { address, .. } = settings.ip6 {
        names.push(address.to_string());
    }
    without_repeats(names)
}

fn without_repeats(names: impl IntoIterator<Item = String>) -> Vec<String> {
    let mut kept: Vec<String> = Vec::new();
    for name in names {
        if !kept.contains(&name) {
            kept.push(name);
        }
    }
    kept
}

fn covers(credentials: &Credentials, host: &str) -> bool {
    credentials.acme_names.iter().any(|name| name == host)
        || (credentials.certificates.iter()).any(|certificate| certificate.covers(host))
}

fn how_to_trust(path: &Path) -> String {
    let path: std::path::Display<'_> = path.display();
    format!(
        "the certificate is from your local authority, which clients must be told to trust:
  curl:      --cacert '{path}'
  a browser: import that file as an authority, in its certificate settings
  Debian:    sudo install -m 644 '{path}' /usr/local/share/ca-certificates/eyot.crt && sudo update-ca-certificates"
    )
}
