//! What is to be packed: the names and sizes of the files, but not yet their contents.

use super::rules::SiteRules;
use anyhow::{Context, Result, ensure};
use eyot_format::site::Encoding;
use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use xxhash_rust::xxh3::Xxh3Default;

/// The files, folders and rules of one site.
#[derive(Default)]
pub struct Listing {
    pub files: Vec<SourceFile>,
    /// Each folder's path in the site, with no final slash.
    pub folders: Vec<Vec<u8>>,
    pub rules: SiteRules,
    /// What the user should know was passed over.
    pub notes: Vec<String>,
}

impl Listing {
    /// Removes the files that are `unwanted`, and lists them in a note that starts with `what`.
    pub fn leave_out(&mut self, what: &str, unwanted: impl Fn(&SourceFile) -> bool) {
        let removed = self.files.extract_if(.., |file| unwanted(file));
        let paths: Vec<Vec<u8>> = removed.map(|file| file.path).collect();
        self.note(what, &paths);
    }

    /// Removes `output`, so that an image written into its own folder does not hold the last one.
    pub fn leave_out_output(&mut self, output: &Path) {
        if let Ok(output) = output.canonicalize() {
            self.files
                .retain(|file| !matches!(&file.content, Content::Disk(path) if *path == output));
        }
    }

    /// Adds a note that names the first few of `paths` after `what`, unless there are none.
    pub fn note(&mut self, what: &str, paths: &[Vec<u8>]) {
        const NAMED: usize = 5;
        let mut names: Vec<String> = (paths.iter().take(NAMED))
            .map(|path| format!("{:?}", relative(path)))
            .collect();
        if paths.len() > NAMED {
            names.push(format!("and {} more", paths.len() - NAMED));
        }
        if !names.is_empty() {
            self.notes.push(format!("{what}: {}", names.join(", ")));
        }
    }
}

/// A path in the site, without its first slash.
pub fn relative(path: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(path.get(1..).unwrap_or_default()))
}

#[derive(Clone)]
pub struct SourceFile {
    /// The path in the site, from its first slash.
    pub path: Vec<u8>,
    pub content: Content,
    pub length: u64,
    /// Seconds since 1970, if known.
    pub modified: Option<u64>,
    /// The compressed copies that came with it.
    pub encoded: Vec<(Encoding, SourceFile)>,
}

#[derive(Clone)]
pub enum Content {
    Disk(PathBuf),
    /// What a compressed file unpacks to.
    Decoded(PathBuf, Encoding),
    BuiltIn(&'static [u8]),
}

impl Content {
    pub fn open(&self) -> io::Result<Box<dyn Read>> {
        const BUFFER: usize = 64 << 10;
        Ok(match self {
            Self::Disk(path) => Box::new(File::open(path)?),
            Self::Decoded(path, Encoding::Gzip) => {
                Box::new(flate2::read::MultiGzDecoder::new(File::open(path)?))
            }
            Self::Decoded(path, _) => {
                Box::new(brotli::Decompressor::new(File::open(path)?, BUFFER))
            }
            Self::BuiltIn(bytes) => Box::new(*bytes),
        })
    }
}

impl SourceFile {
    pub fn new(path: Vec<u8>, content: Content, length: u64, modified: Option<u64>) -> Self {
        Self {
            path,
            content,
            length,
            modified,
            encoded: Vec::new(),
        }
    }

    /// The file as a message names it.
    pub fn shown(&self) -> &Path {
        match &self.content {
            Content::Disk(path) | Content::Decoded(path, _) => path,
            Content::BuiltIn(_) => relative(&self.path),
        }
    }

    /// Passes the content to `take`, a piece at a time.
    pub fn read(&self, take: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let cannot_read = || -> String { format!("cannot read {:?}", self.shown()) };
        // One byte more than expected shows that the file has grown.
        let mut reader: io::Take<Box<dyn Read>> =
            (self.content.open().with_context(cannot_read)?).take(self.length + 1);
        let mut piece: Vec<u8> = vec![0; (self.length + 1).min(256 << 10) as usize];
        loop {
            match reader.read(&mut piece).with_context(cannot_read)? {
                0 => break,
                count => take(&piece[..count])?,
            }
        }
        self.ensure_unchanged(reader.limit() == 1)
    }

    /// The same, and returns the content's hash.
    pub fn read_and_hash(&self, take: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<u128> {
        let mut hasher = Xxh3Default::new();
        self.read(&mut |piece| {
            hasher.update(piece);
            take(piece)
        })?;
        Ok(hasher.digest128())
    }

    pub fn ensure_unchanged(&self, is_unchanged: bool) -> Result<()> {
        ensure!(
            is_unchanged,
            "{:?} changed while it was being packed; try again",
            self.shown()
        );
        Ok(())
    }
}
