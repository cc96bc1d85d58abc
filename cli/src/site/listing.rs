//! What is to be packed: the names and sizes of the files, but not yet their contents.

use anyhow::{Context, Result, ensure};
use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

/// The files and folders of one site.
pub struct Listing {
    pub files: Vec<SourceFile>,
    /// Each folder's path in the site, with no final slash.
    pub folders: Vec<Vec<u8>>,
    /// What the user should know was passed over.
    pub notes: Vec<String>,
}

pub struct SourceFile {
    /// The path in the site, from its first slash.
    pub path: Vec<u8>,
    pub content: Content,
    pub length: u64,
    /// Seconds since 1970, if known.
    pub modified: Option<u64>,
}

pub enum Content {
    Disk(PathBuf),
    BuiltIn(&'static [u8]),
}

impl SourceFile {
    /// Passes the content to `take`, a piece at a time.
    pub fn read(&self, take: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
        match &self.content {
            Content::BuiltIn(content) => take(content),
            Content::Disk(path) => read_exactly(path, self.length, take),
        }
    }
}

fn read_exactly(path: &Path, length: u64, take: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
    let cannot_read = || -> String { format!("cannot read {path:?}") };
    // One byte more than expected shows that the file has grown.
    let mut file: io::Take<fs::File> = fs::File::open(path)
        .with_context(cannot_read)?
        .take(length + 1);
    let mut piece: Vec<u8> = vec![0; (length + 1).min(256 << 10) as usize];
    loop {
        match file.read(&mut piece).with_context(cannot_read)? {
            0 => break,
            count => take(&piece[..count])?,
        }
    }
    ensure!(
        file.limit() == 1,
        "{path:?} changed while it was being packed; try again"
    );
    Ok(())
}
