//! Just enough of VMware's sparse format to recognize a file, and to tell it its own name.

use std::fs::File;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result, ensure};

const MAGIC: &[u8] = b"KDMV";
const SECTOR: u64 = 512;

/// Offsets of fields in the header. Each counts sectors.
const CAPACITY: usize = 12;
const DESCRIPTOR_OFFSET: usize = 28;
const DESCRIPTOR_LENGTH: usize = 36;

/// The length of the disk, if `header` starts a VMDK file.
pub fn virtual_size(header: &[u8]) -> Option<u64> {
    field(header, CAPACITY)
}

/// The descriptor names the file that holds the data, which is this one. `qemu-img` knew it only
/// by a temporary name.
pub fn set_name(file: &File, name: &str) -> Result<()> {
    ensure!(
        !name.contains(['"', '\n']),
        "a VMDK file's name cannot have a quote or a line break"
    );
    let mut header: [u8; 64] = [0; 64];
    file.read_exact_at(&mut header, 0)?;
    let (offset, length): (u64, u64) = field(&header, DESCRIPTOR_OFFSET)
        .zip(field(&header, DESCRIPTOR_LENGTH))
        .context("qemu-img wrote no VMDK header")?;
    let mut bytes: Vec<u8> = vec![0; length as usize];
    file.read_exact_at(&mut bytes, offset)?;
    let text = String::from_utf8_lossy(&bytes);
    let (before, after): (&str, &str) = text
        .split_once(" SPARSE \"")
        .and_then(|(before, rest)| Some((before, rest.split_once('"')?.1)))
        .context("qemu-img wrote no VMDK extent")?;
    let mut renamed: Vec<u8> = format!("{before} SPARSE \"{name}\"{after}").into();
    // What is cut off is padding.
    renamed.resize(bytes.len(), 0);
    Ok(file.write_all_at(&renamed, offset)?)
}

fn field(header: &[u8], offset: usize) -> Option<u64> {
    let bytes: &[u8; 8] = header.get(offset..)?.first_chunk()?;
    u64::from_le_bytes(*bytes)
        .checked_mul(SECTOR)
        .filter(|_| header.starts_with(MAGIC))
}
