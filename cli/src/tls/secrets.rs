//! Recognizes the files that an HTTPS image must not serve as pages.

use std::ffi::OsStr;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use eyot_format::credentials::Credentials;

use super::certificate::Parsed;
use super::key::Key;
use super::pem;

/// No file of keys is longer, even with a chain in it.
const MAX_KEY_FILE: u64 = 64 << 10;
const KEY_EXTENSIONS: [&str; 5] = ["", "der", "key", "p8", "pem"];
/// These hold keys that cannot be seen from outside.
const KEY_STORES: [&str; 3] = ["jks", "p12", "pfx"];
/// Those of images and state disks, which `eyot` makes private if they may hold a key.
const IMAGE_EXTENSIONS: [&str; 12] = [
    "", "elf", "gz", "img", "oci", "qcow2", "raw", "state", "tar", "tgz", "vdi", "vmdk",
];

pub struct Secrets {
    leaves: Vec<Parsed>,
}

impl Secrets {
    pub fn of(credentials: &Credentials) -> Self {
        let leaves = (credentials.certificates.iter())
            .filter_map(|certificate| Parsed::split_off(certificate.chain.first()?));
        Self {
            leaves: leaves.map(|(leaf, _)| leaf).collect(),
        }
    }

    /// Whether a file holds a key of this image, or any key under a key's name. So a page that
    /// shows a sample key is still served.
    pub fn is_key(&self, name: &Path, length: u64, read: impl FnOnce() -> Vec<u8>) -> bool {
        if has_extension(name, &KEY_STORES) {
            return true;
        }
        if length > MAX_KEY_FILE {
            return false;
        }
        let bytes: Vec<u8> = read();
        let mut blocks: Vec<pem::Block> = pem::blocks(&bytes);
        blocks.retain(|block| block.label.ends_with("PRIVATE KEY"));
        let mut keys = (blocks.iter())
            .filter_map(|block| block.contents.as_deref().ok())
            .chain([bytes.as_slice()])
            .filter_map(Key::parse);
        match has_extension(name, &KEY_EXTENSIONS) {
            true => !blocks.is_empty() || keys.next().is_some(),
            false => keys.any(|key| self.is_own(&key)),
        }
    }

    fn is_own(&self, key: &Key) -> bool {
        (self.leaves.iter()).any(|leaf| key.belongs_to(leaf.public_key()))
    }

    /// Whether this may be an earlier HTTPS image, or a state disk.
    pub fn is_private_image(path: &Path) -> bool {
        has_extension(path, &IMAGE_EXTENSIONS)
            && (path.metadata())
                .is_ok_and(|file| file.len() > MAX_KEY_FILE && file.mode() & 0o077 == 0)
    }
}

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    let own: &OsStr = path.extension().unwrap_or_default();
    (extensions.iter()).any(|extension| own.eq_ignore_ascii_case(extension))
}
