//! Where things are in a state area, and a record's header.

use super::disk::BLOCK;

/// The length of a state area, and so the least length of a state disk.
pub const AREA_LENGTH: u64 = 1 << 20;

/// How a state area starts: a magic number, and the version.
pub const LABEL: [u8; 12] = *b"EYOTSTAT\x01\0\0\0";
pub(super) const MAGIC_LENGTH: usize = 8;

/// The label and the zeros after it. Some file systems leave a disk's first sector alone, but the
/// common ones all put a superblock within this.
pub(super) const LABEL_LENGTH: usize = 128 << 10;

/// The MBR disk signature of a disk that `eyot image` wrote.
pub const DISK_SIGNATURE: [u8; 4] = *b"EYOT";
/// The type of such a disk's state partition: "non-file-system data".
pub const PARTITION_TYPE: u8 = 0xDA;

const SLOT_LENGTH: usize = (AREA_LENGTH as usize - LABEL_LENGTH) / 2;

/// The most bytes that can be saved.
pub const MAX_LENGTH: usize = SLOT_LENGTH - BLOCK;

/// The offset, in the area, of a slot's header. The contents follow in the next block.
pub(super) fn slot_offset(slot: usize) -> u64 {
    (LABEL_LENGTH + slot * SLOT_LENGTH) as u64
}

pub(super) fn is_zero(bytes: &[u8]) -> bool {
    // With no early exit, this is compiled to wide loads.
    bytes.iter().fold(0, |all, byte| all | byte) == 0
}

/// The start of a slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Header {
    pub sequence: u64,
    pub length: usize,
    checksum: u32,
}

impl Header {
    pub fn new(sequence: u64, contents: &[u8]) -> Self {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(&sequence.to_le_bytes());
        hasher.update(&(contents.len() as u32).to_le_bytes());
        hasher.update(contents);
        Self {
            sequence,
            length: contents.len(),
            checksum: hasher.finalize(),
        }
    }

    /// `None` if no save could have written it. The last number is left out, as none follows it.
    pub fn parse(block: &[u8]) -> Option<Self> {
        let header = Self {
            sequence: u64::from_le_bytes(*block.first_chunk()?),
            length: u32::from_le_bytes(*block.get(8..)?.first_chunk()?) as usize,
            checksum: u32::from_le_bytes(*block.get(12..)?.first_chunk()?),
        };
        ((1..u64::MAX).contains(&header.sequence) && header.length <= MAX_LENGTH).then_some(header)
    }

    pub fn encode(self) -> [u8; 16] {
        let mut bytes: [u8; 16] = [0; 16];
        bytes[..8].copy_from_slice(&self.sequence.to_le_bytes());
        bytes[8..12].copy_from_slice(&(self.length as u32).to_le_bytes());
        bytes[12..].copy_from_slice(&self.checksum.to_le_bytes());
        bytes
    }
}
