//! Walks a folder, and decides what belongs to the site.

use super::limits::{MAX_BYTES, MAX_ENTRIES, MAX_PATH};
use super::listing::{Content, Listing, SourceFile, relative};
use super::options::SiteOptions;
use anyhow::{Context, Result, anyhow, bail, ensure};
use std::ffi::OsString;
use std::fs::{self, Metadata};
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// What the sites so far hold together. The limits are on these.
#[derive(Default)]
pub struct Totals {
    pub bytes: u64,
    entries: usize,
}

pub fn scan(folder: &Path, options: &SiteOptions, totals: &mut Totals) -> Result<Listing> {
    let root: PathBuf = folder.canonicalize().map_err(|error| match error.kind() {
        ErrorKind::NotFound => anyhow!("the folder {folder:?} does not exist; check its name"),
        _ => anyhow!("cannot open the folder {folder:?}: {error}"),
    })?;
    ensure!(
        root.is_dir(),
        "{folder:?} is a file; name the folder that holds the site"
    );
    let mut walk: Walk<'_> = Walk {
        named: folder,
        root: &root,
        latest: source_date_epoch()?,
        ancestors: Vec::new(),
        options,
        totals,
        listing: Listing::default(),
        hidden: Vec::new(),
        special: Vec::new(),
        outside: Vec::new(),
    };
    walk.folder(root.clone(), Vec::new())?;
    walk.finish()
}

/// The convention of reproducible builds: no time in the output is later than this.
fn source_date_epoch() -> Result<u64> {
    match std::env::var("SOURCE_DATE_EPOCH") {
        Ok(text) if !text.is_empty() => text
            .parse()
            .map_err(|_| anyhow!("SOURCE_DATE_EPOCH is {text:?}; set it to seconds since 1970")),
        _ => Ok(u64::MAX),
    }
}

struct Walk<'a> {
    /// The root as the user named it, for messages.
    named: &'a Path,
    root: &'a Path,
    latest: u64,
    /// The real paths of the folders being walked. A link to one of them is a loop.
    ancestors: Vec<PathBuf>,
    options: &'a SiteOptions,
    totals: &'a mut Totals,
    listing: Listing,
    hidden: Vec<Vec<u8>>,
    special: Vec<Vec<u8>>,
    /// What to say of each link that leads out of the folder.
    outside: Vec<String>,
}

impl Walk<'_> {
    fn folder(&mut self, real: PathBuf, path: Vec<u8>) -> Result<()> {
        let mut children: Vec<OsString> = fs::read_dir(&real)
            .and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect())
            .with_context(|| format!("cannot read the folder {:?}", self.shown(&path)))?;
        // The order of a listing differs between file systems; the archive must not.
        children.sort();
        self.listing.folders.push(path.clone());
        self.ancestors.push(real.clone());
        for name in children {
            let child: Vec<u8> = [&path, b"/".as_slice(), name.as_bytes()].concat();
            if self.options.skips_target && name == "target" && real.join("Cargo.toml").exists() {
                self.listing.note("left out what Cargo builds", &[child]);
            } else if self.options.packs(&name) {
                self.entry(real.join(name), child)?;
            } else {
                self.hidden.push(child);
            }
        }
        self.ancestors.pop();
        Ok(())
    }

    fn entry(&mut self, mut real: PathBuf, path: Vec<u8>) -> Result<()> {
        self.totals.entries += 1;
        self.check_limits(&path)?;
        let mut metadata: Metadata = self.metadata(&real, &path)?;
        if metadata.is_symlink() {
            let Some(target) = self.follow(&real, &path)? else {
                return Ok(());
            };
            real = target;
            metadata = self.metadata(&real, &path)?;
        }
        if metadata.is_dir() {
            self.folder(real, path)
        } else if metadata.is_file() {
            self.file(real, path, &metadata)
        } else {
            self.special.push(path);
            Ok(())
        }
    }

    fn check_limits(&self, path: &[u8]) -> Result<()> {
        ensure!(
            self.totals.entries <= MAX_ENTRIES,
            "{:?} holds more than {MAX_ENTRIES} files and folders, the limit of a site; \
             serve a part of it",
            self.named
        );
        ensure!(
            path.len() <= MAX_PATH,
            "the path {:?} is longer than {MAX_PATH} bytes, the limit in a site; shorten it",
            self.shown(path)
        );
        Ok(())
    }

    fn file(&mut self, real: PathBuf, path: Vec<u8>, metadata: &Metadata) -> Result<()> {
        self.totals.bytes = self.totals.bytes.saturating_add(metadata.len());
        ensure!(
            self.totals.bytes <= MAX_BYTES,
            "{:?} holds more than {} MiB, the limit of a site (passed at {:?}); serve a part of it",
            self.named,
            MAX_BYTES >> 20,
            self.shown(&path)
        );
        let modified: Option<u64> = metadata.mtime().try_into().ok();
        let modified: Option<u64> = modified.map(|seconds| seconds.min(self.latest));
        let file = SourceFile::new(path, Content::Disk(real), metadata.len(), modified);
        self.listing.files.push(file);
        Ok(())
    }

    fn metadata(&self, real: &Path, path: &[u8]) -> Result<Metadata> {
        fs::symlink_metadata(real).with_context(|| format!("cannot read {:?}", self.shown(path)))
    }

    /// The real path that a link leads to, if the site may hold it.
    fn follow(&mut self, link: &Path, path: &[u8]) -> Result<Option<PathBuf>> {
        let shown: PathBuf = self.shown(path);
        match link.canonicalize() {
            Ok(target) if !target.starts_with(self.root) && !self.options.follows_links => {
                (self.outside).push(format!(
                    "the link {shown:?} leads outside the folder, to {target:?}"
                ));
                Ok(None)
            }
            Ok(target) if self.ancestors.iter().any(|open| open.starts_with(&target)) => {
                bail!("the link {shown:?} loops back to a folder that holds it; remove it")
            }
            Ok(target) => Ok(Some(target)),
            Err(error) if error.raw_os_error() == Some(nix::libc::ELOOP) => {
                bail!("the link {shown:?} loops; remove it")
            }
            Err(error) => bail!("the link {shown:?} leads nowhere: {error}; mend or remove it"),
        }
    }

    fn shown(&self, path: &[u8]) -> PathBuf {
        self.named.join(relative(path))
    }

    fn finish(mut self) -> Result<Listing> {
        match &self.outside[..] {
            [] => {}
            [link] => bail!("{link}; pass --follow-links to pack its target, or remove it"),
            links => bail!(
                "{} links lead outside the folder; pass --follow-links to pack their targets, or remove them:\n  {}",
                links.len(),
                links.join("\n  ")
            ),
        }
        let hidden: &str = match self.options.packs_hidden {
            true => "left out what may hold secrets, even with --hidden",
            false => {
                "left out names that start with a dot (--hidden packs all but .git, .env and the like)"
            }
        };
        self.listing.note(hidden, &self.hidden);
        (self.listing).note("left out what is neither file nor folder", &self.special);
        Ok(self.listing)
    }
}
