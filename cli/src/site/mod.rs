//! Packs a folder into a site archive.

mod compress;
mod limits;
mod listing;
mod media;
mod names;
mod pack;
mod prepare;
mod progress;
mod scan;
mod welcome;

use anyhow::Result;
use listing::{Content, Listing};
use std::io::Write;
use std::path::Path;

/// A site that is ready to be packed.
pub struct Source(Listing);

impl Source {
    /// Lists `folder`, and refuses it at once if it cannot be packed.
    pub fn folder(folder: &Path) -> Result<Self> {
        scan::scan(folder).map(Self)
    }

    /// The site that is served when no folder is named.
    pub fn welcome() -> Self {
        Self(welcome::listing())
    }

    /// Leaves out `output`, so that an image written into its own site does not hold the last one.
    pub fn leave_out(&mut self, output: &Path) {
        if let Ok(output) = output.canonicalize() {
            self.0
                .files
                .retain(|file| !matches!(&file.content, Content::Disk(path) if *path == output));
        }
    }

    /// Whether a request for `path` would get a file.
    pub fn serves(&self, path: &str) -> bool {
        let path: String = format!("/{}", path.trim_start_matches('/'));
        self.0
            .files
            .iter()
            .any(|file| names::leads_to(path.as_bytes(), &file.path))
    }

    /// Lines for the user, on what will not be served.
    pub fn notes(&self) -> Vec<String> {
        self.0.notes.clone()
    }

    /// Writes the archive to `out`, with progress on standard error; returns its length.
    pub fn pack(&self, out: &mut dyn Write) -> Result<u64> {
        pack::pack(&self.0, out)
    }
}

#[cfg(test)]
mod tests;
