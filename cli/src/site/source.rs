//! The sites of one image, listed and checked, and ready to be packed.

use super::cache::CompressionCache;
use super::listing::{Listing, SourceFile, relative};
use super::options::SiteOptions;
use super::rules::SiteRules;
use super::scan::{self, Totals};
use super::{names, pack, precompressed, welcome};
use crate::tls::Secrets;
use anyhow::{Result, ensure};
use std::cell::LazyCell;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub struct Source {
    /// The default site, and then the named ones.
    sites: Vec<Listing>,
    /// The place in `sites` of each host's.
    hosts: BTreeMap<String, usize>,
    cache: Option<Arc<CompressionCache>>,
}

impl Source {
    /// Lists the folders, and refuses them at once if they cannot be packed.
    pub fn scan(options: &SiteOptions) -> Result<Self> {
        let mut totals = Totals::default();
        let default: Listing = match &options.default {
            Some(folder) => list(folder, options, &mut totals)?,
            None => Listing {
                notes: vec!["no DIR is given, so a host that --site does not name gets 404".into()],
                ..Listing::default()
            },
        };
        let mut source = Self::of(default);
        source.cache = options.cache.clone();
        // Hosts that share a folder share one copy of it.
        let mut places: HashMap<PathBuf, usize> = HashMap::new();
        for site in &options.named {
            let real: PathBuf = site.folder.canonicalize().unwrap_or(site.folder.clone());
            let place: usize = *places.entry(real).or_insert(source.sites.len());
            if place == source.sites.len() {
                source.sites.push(list(&site.folder, options, &mut totals)?);
            }
            let earlier: Option<usize> = source.hosts.insert(site.host.clone(), place);
            ensure!(
                earlier.is_none_or(|earlier| earlier == place),
                "--site gives {} two folders; leave one out",
                site.host
            );
        }
        Ok(source)
    }

    /// The site that is served when no folder is named.
    pub fn welcome() -> Self {
        Self::of(welcome::listing())
    }

    fn of(default: Listing) -> Self {
        Self {
            sites: vec![default],
            hosts: BTreeMap::new(),
            cache: None,
        }
    }

    /// Keeps an earlier image out, if it was written into a site's folder.
    pub fn leave_out(&mut self, output: &Path) {
        for site in &mut self.sites {
            site.leave_out_output(output);
        }
    }

    /// Leaves out private keys, and the images that may hold one.
    pub fn leave_out_secrets(&mut self, secrets: &Secrets) {
        let is_key = |file: &SourceFile| -> bool {
            secrets.is_key(relative(&file.path), file.length, || {
                let mut bytes: Vec<u8> = Vec::new();
                // Packing reports a file that cannot be read.
                let _ = (file.content.open()).and_then(|mut open| open.read_to_end(&mut bytes));
                bytes
            })
        };
        for site in &mut self.sites {
            site.leave_out("left out private keys", is_key);
            site.leave_out(
                "left out what may be an image with a key, as only its owner can read it",
                |file| Secrets::is_private_image(file.shown()),
            );
        }
    }

    /// Whether `path` names a file of some site.
    pub fn serves(&self, path: &str) -> bool {
        let path: String = format!("/{}", path.trim_start_matches('/'));
        let mut files = self.sites.iter().flat_map(|site| &site.files);
        files.any(|file| names::leads_to(path.as_bytes(), &file.path))
    }

    /// Whether there are rules or named sites, which a kernel of the first release passes over.
    pub fn has_rules_or_hosts(&self) -> bool {
        !self.hosts.is_empty() || !self.sites[0].rules.is_empty()
    }

    /// Lines for the user, on what will not be served.
    pub fn notes(&self) -> Vec<String> {
        self.sites
            .iter()
            .flat_map(|site| site.notes.clone())
            .collect()
    }

    /// Writes the archive to `out`, with progress on standard error; returns its length.
    pub fn pack(&self, out: &mut dyn Write) -> Result<u64> {
        let length: u64 = pack::pack(&self.sites, &self.hosts, self.cache.as_deref(), out)?;
        if let Some(cache) = &self.cache {
            cache.evict_unused();
        }
        Ok(length)
    }
}

fn list(folder: &Path, options: &SiteOptions, totals: &mut Totals) -> Result<Listing> {
    let mut listing: Listing = scan::scan(folder, options, totals)?;
    let rule_files: [Option<PathBuf>; 2] =
        SiteRules::FILES.map(|path| remove(&mut listing, path).then(|| folder.join(&path[1..])));
    precompressed::attach(&mut listing, &mut totals.bytes)?;
    listing.rules = read_rules(&listing.files, &rule_files, &mut listing.notes)?;
    let has_index: bool = (listing.files.iter()).any(|file| names::leads_to(b"/", &file.path));
    if !has_index && !listing.rules.redirects(b"/") {
        (listing.notes).push(format!(
            "{folder:?} has no index.html, so / will answer 403"
        ));
    }
    Ok(listing)
}

/// Removes the file at `path`, and any compressed copy of it; returns whether it was there.
fn remove(listing: &mut Listing, path: &str) -> bool {
    let was_there: bool = listing
        .files
        .iter()
        .any(|file| file.path == path.as_bytes());
    if was_there {
        listing.files.retain(|file| {
            let suffix: Option<&[u8]> = file.path.strip_prefix(path.as_bytes());
            !matches!(suffix, Some(b"" | b".gz" | b".br"))
        });
    }
    was_there
}

fn read_rules(
    files: &[SourceFile],
    rule_files: &[Option<PathBuf>; 2],
    notes: &mut Vec<String>,
) -> Result<SiteRules> {
    let paths = LazyCell::new(|| -> HashSet<Vec<u8>> {
        (files.iter().flat_map(|file| names::paths_of(&file.path))).collect()
    });
    let exists =
        |path: &[u8]| -> bool { paths.contains(path) || paths.contains(&[path, b"/"].concat()) };
    SiteRules::read(rule_files.each_ref().map(Option::as_deref), &exists, notes)
}
