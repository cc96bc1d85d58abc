//! Packs a program's working folder into a file archive. The folder is walked as a site's is.

use super::listing::{Listing, SourceFile};
use super::options::SiteOptions;
use super::scan::{Totals, scan};
use crate::program::ca_bundle;
use anyhow::{Result, ensure};
use eyot_format::files::{Entry, HEADER, WORKING_FOLDER};
use std::io::Write;
use std::path::Path;

const FOLDER_MODE: u32 = 0o040_555;
const FILE_MODE: u32 = 0o100_444;
/// Debian's place for the roots, which every TLS library tries.
const CA_BUNDLE: &str = "/etc/ssl/certs/ca-certificates.crt";

pub struct WorkingFolder {
    listing: Listing,
    has_roots: bool,
}

impl WorkingFolder {
    pub fn scan(options: &SiteOptions, has_roots: bool) -> Result<Self> {
        ensure!(
            options.named.is_empty(),
            "--site is for the http app; a program has one folder, DIR"
        );
        let options = &SiteOptions {
            skips_target: true,
            ..options.clone()
        };
        let listing = options
            .default
            .as_deref()
            .map(|folder| scan(folder, options, &mut Totals::default()));
        Ok(Self {
            listing: listing.transpose()?.unwrap_or_default(),
            has_roots,
        })
    }

    pub fn notes(&self) -> &[String] {
        &self.listing.notes
    }

    /// Keeps an earlier image out, if it was written into the folder.
    pub fn leave_out(&mut self, output: &Path) {
        self.listing.leave_out_output(output);
    }

    /// Writes the archive. What the folder has under `etc` appears in `/etc` too.
    pub fn pack(&self, writer: &mut impl Write) -> Result<()> {
        writer.write_all(HEADER)?;
        if self.has_roots {
            write_roots(writer)?;
        }
        for folder in self
            .listing
            .folders
            .iter()
            .flat_map(|folder| places(folder))
        {
            write_entry(writer, &folder, FOLDER_MODE, 0, 0)?;
        }
        self.listing
            .files
            .iter()
            .try_for_each(|file| write_file(writer, file))
    }
}

fn write_roots(writer: &mut impl Write) -> Result<()> {
    for folder in ["/etc/ssl", "/etc/ssl/certs"] {
        write_entry(writer, folder.as_bytes(), FOLDER_MODE, 0, 0)?;
    }
    let bundle: String = ca_bundle();
    write_entry(
        writer,
        CA_BUNDLE.as_bytes(),
        FILE_MODE,
        0,
        bundle.len() as u64,
    )?;
    writer.write_all(bundle.as_bytes())?;
    Ok(())
}

/// Where the guest sees what has this path in the folder.
fn places(path: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let in_etc: Option<Vec<u8>> = path.starts_with(b"/etc/").then(|| path.into());
    [[WORKING_FOLDER.as_bytes(), path].concat()]
        .into_iter()
        .chain(in_etc)
}

fn write_file(writer: &mut impl Write, file: &SourceFile) -> Result<()> {
    for path in places(&file.path) {
        write_entry(
            writer,
            &path,
            FILE_MODE,
            file.modified.unwrap_or(0),
            file.length,
        )?;
        file.read(&mut |piece| Ok(writer.write_all(piece)?))?;
    }
    Ok(())
}

fn write_entry(
    writer: &mut impl Write,
    path: &[u8],
    mode: u32,
    modified: u64,
    length: u64,
) -> Result<()> {
    Ok(writer.write_all(
        &Entry {
            path,
            mode,
            modified,
        }
        .encode(length),
    )?)
}
