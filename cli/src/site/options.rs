//! The folders to pack, as the command line names them.

use super::cache::CompressionCache;
use anyhow::{Result, bail, ensure};
use std::ffi::OsStr;
use std::net::Ipv6Addr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The longest name in the DNS.
const MAX_HOST_NAME: usize = 253;

#[derive(Clone, Debug, Default)]
pub struct SiteOptions {
    /// For any host that is not named.
    pub default: Option<PathBuf>,
    pub named: Vec<NamedSite>,
    /// `--follow-links`
    pub follows_links: bool,
    /// `--hidden`
    pub packs_hidden: bool,
    /// Leaves out a `target` folder that is beside a `Cargo.toml`.
    pub skips_target: bool,
    /// For folders that will be packed again.
    pub cache: Option<Arc<CompressionCache>>,
}

impl SiteOptions {
    pub fn folders(&self) -> impl Iterator<Item = &Path> {
        let named = self.named.iter().map(|site| site.folder.as_path());
        self.default.as_deref().into_iter().chain(named)
    }

    /// Whether a file or folder that is called `name` belongs in a site.
    pub fn packs(&self, name: &OsStr) -> bool {
        let is_hidden = name.as_bytes().starts_with(b".") && name != ".well-known";
        !is_hidden || (self.packs_hidden && !is_secret(name.as_bytes()))
    }

    /// Whether no folder is named.
    pub fn is_empty(&self) -> bool {
        self.folders().next().is_none()
    }
}

/// Whether `name` is one that holds a history or secrets, and that no flag packs.
fn is_secret(name: &[u8]) -> bool {
    let name: Vec<u8> = name.to_ascii_lowercase();
    let names: [&[u8]; 7] = [
        b".env",
        b".envrc",
        b".git",
        b".hg",
        b".htpasswd",
        b".ssh",
        b".svn",
    ];
    names.contains(&&name[..]) || name.starts_with(b".env.")
}

/// `--site NAME=DIR`
#[derive(Clone, Debug)]
pub struct NamedSite {
    /// In lower case, with no port and no final dot.
    pub host: String,
    pub folder: PathBuf,
}

impl NamedSite {
    pub fn parse(word: &OsStr) -> Result<Self> {
        let mut parts = word.as_bytes().splitn(2, |&byte| byte == b'=');
        let (Some(name), Some(folder @ [_, ..])) = (parts.next(), parts.next()) else {
            bail!("--site cannot be {word:?}; it takes NAME=DIR, such as example.org=./site");
        };
        let name: String = String::from_utf8_lossy(name).to_ascii_lowercase();
        let host: &str = match name.rsplit_once(':') {
            Some((host, port)) if port.parse::<u16>().is_ok() => host,
            _ => &name,
        };
        let host: &str = host.strip_suffix('.').unwrap_or(host);
        ensure!(
            host.is_ascii(),
            "--site: write {name} as browsers send it, in its xn-- form"
        );
        ensure!(
            is_host(host),
            "--site: `{name}` is not a host's name, such as example.org"
        );
        Ok(Self {
            host: host.into(),
            folder: OsStr::from_bytes(folder).into(),
        })
    }
}

pub fn is_host(text: &str) -> bool {
    let is_label = |label: &str| -> bool {
        !label.is_empty()
            && label
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    match text
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
    {
        Some(address) => address.parse::<Ipv6Addr>().is_ok(),
        None => text.len() <= MAX_HOST_NAME && text.split('.').all(is_label),
    }
}
