//! Packs a folder into a site archive.

mod compress;
mod media;
mod names;
mod pack;
mod prepare;
mod progress;
mod scan;
mod welcome;

use anyhow::Result;
use std::io::Write;
use std::path::{Path, PathBuf};

/// The most that a site's files may hold together.
///
/// An image is loaded whole below the lowest hole in a VM's memory, which q35 puts at 2 GiB.
const MAX_BYTES: u64 = 1536 << 20;
/// The most that the compressed copies may add; files past it are stored only as they are.
const MAX_COMPRESSED_BYTES: u64 = 256 << 20;
/// The most files and folders. It bounds the packer's memory, and the index in the image.
const MAX_ENTRIES: usize = 200_000;

/// What is to be packed: the names and sizes of the files, but not yet their contents.
pub struct Source {
    files: Vec<File>,
    /// Each folder's path in the site, with no final slash.
    folders: Vec<Vec<u8>>,
    /// What the user should know was passed over.
    notes: Vec<String>,
}

struct File {
    /// The path in the site, from its first slash.
    path: Vec<u8>,
    content: Content,
    length: u64,
    /// Seconds since 1970, if known.
    modified: Option<u64>,
}

enum Content {
    Disk(PathBuf),
    BuiltIn(&'static [u8]),
}

impl Source {
    /// Lists `folder`, and refuses it at once if it cannot be packed.
    pub fn folder(folder: &Path) -> Result<Self> {
        scan::scan(folder)
    }

    /// The site that is served when no folder is named.
    pub fn welcome() -> Self {
        welcome::source()
    }

    /// Leaves out `output`, so that an image written into its own site does not hold its forerunner.
    pub fn leave_out(&mut self, output: &Path) {
        if let Ok(output) = output.canonicalize() {
            self.files
                .retain(|file| !matches!(&file.content, Content::Disk(path) if *path == output));
        }
    }

    /// Whether a request for `path` would get a file.
    pub fn serves(&self, path: &str) -> bool {
        let path: String = format!("/{}", path.trim_start_matches('/'));
        self.files
            .iter()
            .any(|file| names::leads_to(path.as_bytes(), &file.path))
    }

    /// Lines for the user, on what will not be served.
    pub fn notes(&self) -> Vec<String> {
        self.notes.clone()
    }

    /// Writes the archive to `out`, with progress on standard error; returns its length.
    pub fn pack(&self, out: &mut dyn Write) -> Result<u64> {
        pack::pack(self, out)
    }
}

#[cfg(test)]
mod tests;
