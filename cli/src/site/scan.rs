//! Walks a folder, and decides what belongs to the site.

use super::limits::{MAX_BYTES, MAX_ENTRIES, MAX_PATH};
use super::listing::{Content, Listing, SourceFile};
use super::names;
use anyhow::{Context, Result, anyhow, bail, ensure};
use std::ffi::OsString;
use std::fs::{self, Metadata};
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

pub fn scan(folder: &Path) -> Result<Listing> {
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
        bytes: 0,
        files: Vec::new(),
        folders: Vec::new(),
        hidden: Vec::new(),
        special: Vec::new(),
    };
    walk.folder(root.clone(), Vec::new())?;
    Ok(Listing {
        notes: walk.notes(),
        files: walk.files,
        folders: walk.folders,
    })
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
    bytes: u64,
    files: Vec<SourceFile>,
    folders: Vec<Vec<u8>>,
    hidden: Vec<Vec<u8>>,
    special: Vec<Vec<u8>>,
}

impl Walk<'_> {
    fn folder(&mut self, real: PathBuf, path: Vec<u8>) -> Result<()> {
        let mut children: Vec<OsString> = fs::read_dir(&real)
            .and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect())
            .with_context(|| format!("cannot read the folder {:?}", self.shown(&path)))?;
        // The order of a listing differs between file systems; the archive must not.
        children.sort();
        self.folders.push(path.clone());
        self.ancestors.push(real.clone());
        for name in children {
            let child: Vec<u8> = [&path, b"/".as_slice(), name.as_bytes()].concat();
            if name.as_bytes().starts_with(b".") && name != ".well-known" {
                self.hidden.push(child);
            } else {
                self.entry(real.join(name), child)?;
            }
        }
        self.ancestors.pop();
        Ok(())
    }

    fn entry(&mut self, mut real: PathBuf, path: Vec<u8>) -> Result<()> {
        self.check_limits(&path)?;
        let mut metadata: Metadata = self.metadata(&real, &path)?;
        if metadata.is_symlink() {
            real = self.follow(&real, &path)?;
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
            self.files.len() + self.folders.len() + self.special.len() <= MAX_ENTRIES,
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
        self.bytes = self.bytes.saturating_add(metadata.len());
        ensure!(
            self.bytes <= MAX_BYTES,
            "{:?} holds more than {} MiB, the limit of a site (passed at {:?}); serve a part of it",
            self.named,
            MAX_BYTES >> 20,
            self.shown(&path)
        );
        let modified: Option<u64> = metadata.mtime().try_into().ok();
        self.files.push(SourceFile {
            path,
            content: Content::Disk(real),
            length: metadata.len(),
            modified: modified.map(|seconds| seconds.min(self.latest)),
        });
        Ok(())
    }

    fn metadata(&self, real: &Path, path: &[u8]) -> Result<Metadata> {
        fs::symlink_metadata(real).with_context(|| format!("cannot read {:?}", self.shown(path)))
    }

    /// The real path that a link leads to, if the site may hold it.
    fn follow(&self, link: &Path, path: &[u8]) -> Result<PathBuf> {
        const TOO_MANY_LINKS: i32 = if cfg!(target_os = "linux") { 40 } else { 62 };
        let shown: PathBuf = self.shown(path);
        match link.canonicalize() {
            Ok(target) if !target.starts_with(self.root) => bail!(
                "the link {shown:?} leads outside the folder, to {target:?}; \
                 copy its target in, or remove it"
            ),
            Ok(target) if self.ancestors.iter().any(|open| open.starts_with(&target)) => {
                bail!("the link {shown:?} loops back to a folder that holds it; remove it")
            }
            Ok(target) => Ok(target),
            Err(error) if error.raw_os_error() == Some(TOO_MANY_LINKS) => {
                bail!("the link {shown:?} loops; remove it")
            }
            Err(error) => bail!("the link {shown:?} leads nowhere: {error}; mend or remove it"),
        }
    }

    fn shown(&self, path: &[u8]) -> PathBuf {
        self.named.join(relative(path))
    }

    fn notes(&self) -> Vec<String> {
        let has_index: bool = self
            .files
            .iter()
            .any(|file| matches!(names::index_page_of(&file.path), Some((b"", _))));
        let no_index =
            || -> String { format!("{:?} has no index.html, so / will answer 403", self.named) };
        [
            left_out("names that start with a dot", &self.hidden),
            left_out("what is neither file nor folder", &self.special),
            (!has_index).then(no_index),
        ]
        .into_iter()
        .flatten()
        .collect()
    }
}

fn relative(path: &[u8]) -> &Path {
    Path::new(std::ffi::OsStr::from_bytes(
        path.get(1..).unwrap_or_default(),
    ))
}

fn left_out(what: &str, paths: &[Vec<u8>]) -> Option<String> {
    const NAMED: usize = 5;
    let mut names: Vec<String> = (paths.iter().take(NAMED))
        .map(|path| format!("{:?}", relative(path)))
        .collect();
    if paths.len() > NAMED {
        names.push(format!("and {} more", paths.len() - NAMED));
    }
    (!names.is_empty()).then(|| format!("left out {what}: {}", names.join(", ")))
}
