//! The kinds of file that `eyot image` writes.

use std::ffi::OsString;
use std::path::Path;

use anyhow::{Result, bail};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Elf,
    Raw,
    Qcow2,
    Vmdk,
    Vdi,
    Gce,
    Oci,
}

impl Format {
    /// The format that a file's name suggests.
    pub fn of(path: &Path) -> Result<Self> {
        let extension: OsString = path.extension().unwrap_or_default().to_ascii_lowercase();
        Ok(match extension.to_str() {
            Some("raw" | "img") => Self::Raw,
            Some("qcow2") => Self::Qcow2,
            Some("vmdk") => Self::Vmdk,
            Some("vdi") => Self::Vdi,
            Some("oci") => Self::Oci,
            Some("tar") if matches!(Self::of(&path.with_extension("")), Ok(Self::Oci)) => Self::Oci,
            Some("gz" | "tgz") if is_gce_name(path) => Self::Gce,
            Some("gz" | "tgz") => bail!(
                "Google would refuse the name {}; end it in .tar.gz, or add --format gce to keep it",
                path.display()
            ),
            _ => Self::Elf,
        })
    }
}

/// Whether Google Compute Engine imports a file of this name.
pub fn is_gce_name(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().ends_with(b".tar.gz")
}
