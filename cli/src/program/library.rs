//! The C library, which this command carries and writes out for the linker.

use std::fs;
use std::io::Result;
use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::Xxh3Default;

pub const OBJECT: &str = "eyot-libc.o";
pub const SCRIPT: &str = "program.ld";

const EMPTY_ARCHIVE: &[u8] = b"!<arch>\n";

/// The archives take the place of the host's, which `std` asks for by these names. The unwinder
/// is the one that a static program has on Linux.
const FILES: [(&str, &[u8]); 9] = [
    (
        OBJECT,
        include_bytes!(concat!(env!("OUT_DIR"), "/eyot-libc.o")),
    ),
    (SCRIPT, include_bytes!("../../../libc/link/program.ld")),
    ("libgcc_s.a", b"INPUT(-lgcc_eh -lgcc)\n"),
    ("libc.a", EMPTY_ARCHIVE),
    ("libdl.a", EMPTY_ARCHIVE),
    ("libm.a", EMPTY_ARCHIVE),
    ("libpthread.a", EMPTY_ARCHIVE),
    ("librt.a", EMPTY_ARCHIVE),
    ("libutil.a", EMPTY_ARCHIVE),
];

/// Gives a folder that holds the files. Its name follows from them, so Cargo links again when
/// they change.
pub fn write(target_folder: &Path) -> Result<PathBuf> {
    let mut hasher = Xxh3Default::new();
    FILES.iter().for_each(|(_, bytes)| hasher.update(bytes));
    let folder: PathBuf = target_folder.join(format!("eyot-libc/{:016x}", hasher.digest()));
    if !folder.is_dir() {
        let partial: PathBuf = folder.with_extension(std::process::id().to_string());
        fs::create_dir_all(&partial)?;
        FILES
            .iter()
            .try_for_each(|(name, bytes)| fs::write(partial.join(name), bytes))?;
        // Another `eyot` may have been quicker.
        fs::rename(&partial, &folder).or_else(|_| fs::remove_dir_all(&partial))?;
    }
    Ok(folder)
}
