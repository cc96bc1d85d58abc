//! Just enough of the qcow2 format to read the start of the disk that a file holds.

use std::fs::File;
use std::os::unix::fs::FileExt;

pub const MAGIC: &[u8] = b"QFI\xFB";

/// Offsets of fields in the header.
const VIRTUAL_SIZE: u64 = 24;
const L1_TABLE: u64 = 40;

/// Bits 9 to 55 of an L1 or L2 entry are an offset in the file.
const OFFSET_MASK: u64 = 0x00FF_FFFF_FFFF_FE00;
const COMPRESSED: u64 = 1 << 62;

/// The length of the disk, which has no relation to that of the file.
pub fn virtual_size(file: &File) -> Option<u64> {
    read_u64(file, VIRTUAL_SIZE)
}

/// Where the disk's first cluster is in the file, unless it is compressed or in a backing file.
pub fn first_cluster(file: &File) -> Option<u64> {
    let follow = |table: u64| -> Option<u64> {
        let entry: u64 = read_u64(file, table)?;
        let offset: u64 = entry & OFFSET_MASK;
        (entry & COMPRESSED == 0 && offset != 0).then_some(offset)
    };
    let l2_table: u64 = follow(read_u64(file, L1_TABLE)?)?;
    follow(l2_table)
}

fn read_u64(file: &File, offset: u64) -> Option<u64> {
    let mut bytes: [u8; 8] = [0; 8];
    file.read_exact_at(&mut bytes, offset).ok()?;
    Some(u64::from_be_bytes(bytes))
}
