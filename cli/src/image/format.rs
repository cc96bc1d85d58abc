//! The kinds of file that `eyot image` writes.

use std::path::Path;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Elf,
    Raw,
    Qcow2,
    Gce,
}

impl Format {
    /// The format that a file's name suggests.
    pub fn of(path: &Path) -> Self {
        match path
            .extension()
            .unwrap_or_default()
            .to_ascii_lowercase()
            .to_str()
        {
            Some("raw" | "img") => Self::Raw,
            Some("qcow2") => Self::Qcow2,
            Some("gz" | "tgz") => Self::Gce,
            _ => Self::Elf,
        }
    }
}
