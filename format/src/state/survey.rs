//! Whether a disk may hold the state, and where. Nothing here writes.

use alloc::vec;
use alloc::vec::Vec;
use core::fmt;

use super::disk::{BLOCK, Disk};
use super::layout::{
    AREA_LENGTH, DISK_SIGNATURE, LABEL, LABEL_LENGTH, MAGIC_LENGTH, PARTITION_TYPE, is_zero,
};

/// A disk is blank if so much at each end is zeros. RAID and GPT keep their marks at the far end.
const BLANK_MARGIN: u64 = 32 << 20;

/// Offsets in a master boot record.
const SIGNATURE_OFFSET: usize = 440;
const TABLE_OFFSET: usize = 446;
const BOOT_MARK_OFFSET: usize = 510;
const SECTOR: u64 = 512;

/// A part of a disk that the state may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Area {
    pub(super) start: u64,
    pub(super) is_blank: bool,
}

impl Area {
    /// Whether it is the partition of a disk image, and not a disk of its own.
    pub fn is_partition(self) -> bool {
        self.start != 0
    }

    /// Whether it has no label yet.
    pub fn is_blank(self) -> bool {
        self.is_blank
    }
}

/// Why a disk must be left alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal<E> {
    /// It is shorter than [`AREA_LENGTH`].
    TooSmall,
    /// It holds something else, at this offset.
    Foreign(u64),
    /// It is a disk image without a state partition.
    NoPartition,
    /// Its state has this version, which is not known.
    Version(u32),
    /// It could not be read.
    Disk(E),
}

impl<E> From<E> for Refusal<E> {
    fn from(error: E) -> Self {
        Self::Disk(error)
    }
}

impl<E: fmt::Display> fmt::Display for Refusal<E> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooSmall => formatter.write_str("it is smaller than 1 MiB"),
            Self::Foreign(offset) => write!(
                formatter,
                "it is not blank, and what it holds at byte {offset} is not Eyot's state"
            ),
            Self::NoPartition => formatter.write_str("it is an image with no state partition"),
            Self::Version(version) => write!(
                formatter,
                "its state has version {version}, which needs a newer image"
            ),
            Self::Disk(error) => error.fmt(formatter),
        }
    }
}

/// Finds the disk's state area: its start if that is labelled or the disk is blank, or else the
/// state partition of a disk image.
pub async fn survey<D: Disk>(disk: &mut D) -> Result<Area, Refusal<D::Error>> {
    let length: u64 = disk.length() / BLOCK as u64 * BLOCK as u64;
    if length < AREA_LENGTH {
        return Err(Refusal::TooSmall);
    }
    let mut buffer: Vec<u8> = vec![0; LABEL_LENGTH];
    disk.read(0, &mut buffer[..BLOCK]).await?;
    let (start, end): (u64, u64) = match is_image(&buffer) {
        true => find_partition(&buffer, length).ok_or(Refusal::NoPartition)?,
        false => (0, length),
    };
    disk.read(start, &mut buffer).await?;
    let is_blank: bool = !is_labelled(&buffer, start)?;
    if is_blank {
        let head_end: u64 = end.min(start + BLANK_MARGIN);
        let tail_start: u64 = end.saturating_sub(BLANK_MARGIN).max(head_end);
        require_zeros(disk, start + LABEL_LENGTH as u64, head_end, &mut buffer).await?;
        require_zeros(disk, tail_start, end, &mut buffer).await?;
    }
    Ok(Area { start, is_blank })
}

fn is_image(sector: &[u8]) -> bool {
    sector[SIGNATURE_OFFSET..].starts_with(&DISK_SIGNATURE)
        && sector[BOOT_MARK_OFFSET..].starts_with(&[0x55, 0xAA])
}

/// The start and the end of the state area in a master boot record's partitions.
fn find_partition(sector: &[u8], disk_length: u64) -> Option<(u64, u64)> {
    let (entries, _): (&[[u8; 16]], &[u8]) = sector[TABLE_OFFSET..BOOT_MARK_OFFSET].as_chunks();
    let entry: &[u8; 16] = entries.iter().find(|entry| entry[4] == PARTITION_TYPE)?;
    let bytes = |field: usize| -> Option<u64> {
        Some(u64::from(u32::from_le_bytes(*entry[field..].first_chunk()?)) * SECTOR)
    };
    let (start, length): (u64, u64) = (bytes(8)?, bytes(12)?);
    let is_usable = start != 0
        && start.is_multiple_of(BLOCK as u64)
        && length >= AREA_LENGTH
        && start + length <= disk_length;
    is_usable.then_some((start, start + AREA_LENGTH))
}

/// False if there are only zeros, or as much of a label as a power cut may have left among them.
fn is_labelled<E>(bytes: &[u8], offset: u64) -> Result<bool, Refusal<E>> {
    let (label, rest): (&[u8], &[u8]) = bytes.split_at(LABEL.len());
    let is_partial = |(&found, wanted): (&u8, u8)| found == 0 || found == wanted;
    if label.iter().zip(LABEL).all(is_partial) {
        require_zero_bytes(rest, offset + LABEL.len() as u64)?;
        return Ok(label == LABEL);
    }
    Err(match label.strip_prefix(&LABEL[..MAGIC_LENGTH]) {
        Some(&[a, b, c, d]) => Refusal::Version(u32::from_le_bytes([a, b, c, d])),
        _ => Refusal::Foreign(offset),
    })
}

async fn require_zeros<D: Disk>(
    disk: &mut D,
    start: u64,
    end: u64,
    buffer: &mut [u8],
) -> Result<(), Refusal<D::Error>> {
    for offset in (start..end).step_by(buffer.len()) {
        let length: usize = (end - offset).min(buffer.len() as u64) as usize;
        disk.read(offset, &mut buffer[..length]).await?;
        require_zero_bytes(&buffer[..length], offset)?;
    }
    Ok(())
}

fn require_zero_bytes<E>(bytes: &[u8], offset: u64) -> Result<(), Refusal<E>> {
    if is_zero(bytes) {
        return Ok(());
    }
    let zeros: usize = bytes.iter().take_while(|&&byte| byte == 0).count();
    Err(Refusal::Foreign(offset + zeros as u64))
}
