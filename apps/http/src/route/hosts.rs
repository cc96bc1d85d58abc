//! Virtual hosts: which site a request is for.

use crate::message::target::host_name;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use eyot_format::settings::Settings;
use eyot_format::site::{Entry, File, Site};

/// `http.fallback` names no file of any site.
#[derive(Debug)]
pub struct NoFallback(String);

impl fmt::Display for NoFallback {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            formatter,
            "http.fallback: the site has no file {}; name one, such as /index.html",
            self.0
        )
    }
}

impl core::error::Error for NoFallback {}

/// A site, and the settings that say how its paths are found.
pub struct VirtualHost {
    pub site: Site<'static>,
    pub has_clean_urls: bool,
    /// The path and the page of `http.fallback`, if this site has it.
    pub fallback: Option<(Vec<u8>, File<'static>)>,
}

impl VirtualHost {
    fn new(site: Site<'static>, settings: &Settings) -> Self {
        let mut host = Self {
            site,
            has_clean_urls: settings.http_clean_urls,
            fallback: None,
        };
        if let Some(path) = &settings.http_fallback {
            let path: Vec<u8> = [b"/", path.trim_start_matches('/').as_bytes()].concat();
            if let Some(Entry::File(file)) = host.find(&path) {
                host.fallback = Some((path, file));
            }
        }
        host
    }

    /// [`Site::find`] as a call, for wherever size matters more than speed.
    #[inline(never)]
    pub fn find(&self, path: &[u8]) -> Option<Entry<'static>> {
        self.site.find(path)
    }
}

pub struct VirtualHosts {
    default: VirtualHost,
    /// In the order of their names.
    named: Vec<(&'static [u8], VirtualHost)>,
}

impl VirtualHosts {
    pub fn new(site: Site<'static>, settings: &Settings) -> Result<Self, NoFallback> {
        let default = VirtualHost::new(site, settings);
        let mut has_fallback: bool = default.fallback.is_some();
        let mut named: Vec<(&[u8], VirtualHost)> = Vec::new();
        for (name, site) in site.named_sites() {
            let host = VirtualHost::new(site, settings);
            has_fallback |= host.fallback.is_some();
            named.push((name, host));
        }
        match &settings.http_fallback {
            Some(path) if !has_fallback => Err(NoFallback(path.clone())),
            _ => Ok(Self { default, named }),
        }
    }

    /// The site for the request's `authority`, which is asked for only if there is a choice.
    #[inline]
    pub fn choose<'r>(&self, authority: impl FnOnce() -> Option<&'r [u8]>) -> &VirtualHost {
        match self.named.is_empty() {
            true => &self.default,
            false => self.by_name(host_name(authority().unwrap_or_default())),
        }
    }

    fn by_name(&self, wanted: &[u8]) -> &VirtualHost {
        let lower = || wanted.iter().map(u8::to_ascii_lowercase);
        match (self.named).binary_search_by(|(name, _)| name.iter().copied().cmp(lower())) {
            Ok(index) => &self.named[index].1,
            Err(_) => &self.default,
        }
    }
}
