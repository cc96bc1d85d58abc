//! A disk that boots by both BIOS and UEFI.
//!
//! It has an MBR, GRUB's BIOS loader in the first MiB, an EFI system partition with the rest, and
//! a partition for the state. With no GPT there is no backup table at the end, so a cloud may grow
//! the disk as it likes.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;

use anyhow::{Result, ensure};
use eyot_format::state::{AREA_LENGTH, DISK_SIGNATURE, LABEL, PARTITION_TYPE};
use fatfs::{Dir, FatType, FileSystem, FormatVolumeOptions, FsOptions};

use super::grub::{Grub, SCRIPT};
use super::{qcow2, vdi, vmdk};

const SECTOR: u64 = 512;
const MIB: u64 = 1 << 20;
const PARTITION_START: u64 = MIB;

/// FAT32, which UEFI prescribes for fixed disks, needs at least this many clusters with a margin.
const MIN_CLUSTERS: u64 = 70_000;

/// Under UEFI, GRUB loads a module that fits below the kernel at address 0, where no program can
/// read it. A payload that is padded to this length does not fit there.
const MIN_PAYLOAD: u64 = MIB;

const CODE_LENGTH: usize = 440;
const TABLE_OFFSET: usize = 446;
const SIGNATURE: [u8; 2] = [0x55, 0xAA];

/// No image is larger than this, whatever the size of its disk.
const MAX_LOADED: u64 = 2048 * MIB;

type Sector = [u8; SECTOR as usize];

/// Lays the disk out in an empty file.
pub fn write(disk: &File, grub: &Grub, kernel: &[u8], mut payload: &File) -> Result<()> {
    ensure!(
        grub.bios_core.len() as u64 <= PARTITION_START - SECTOR,
        "GRUB's BIOS loader is too large"
    );
    payload.set_len(payload.metadata()?.len().max(MIN_PAYLOAD))?;
    let contents: u64 = (grub.efi_program.len() + kernel.len()) as u64 + payload.metadata()?.len();
    let (cluster, length): (u64, u64) = partition_shape(contents);
    disk.set_len(PARTITION_START + length)?;
    disk.write_all_at(&master_boot_record(&grub.boot_sector, length), 0)?;
    disk.write_all_at(&grub.bios_core, SECTOR)?;

    let format = FormatVolumeOptions::new()
        .fat_type(FatType::Fat32)
        .bytes_per_cluster(cluster as u32)
        .volume_label(*b"EYOT       ");
    fatfs::format_volume(Partition::open(disk)?, format)?;
    let volume: FileSystem<Partition<'_>> =
        FileSystem::new(Partition::open(disk)?, FsOptions::new())?;
    payload.rewind()?;
    add_file(&volume, "EFI/BOOT/BOOTX64.EFI", &grub.efi_program[..])?;
    add_file(&volume, "eyot/grub.cfg", SCRIPT.as_bytes())?;
    add_file(&volume, "eyot/kernel", kernel)?;
    add_file(&volume, "eyot/payload", payload)?;
    volume.unmount()?;

    // Until now the disk ended with the file system, which takes its length from that.
    disk.set_len(PARTITION_START + length + AREA_LENGTH)?;
    Ok(disk.write_all_at(&LABEL, PARTITION_START + length)?)
}

/// The cluster size and the length of a partition for so many bytes of files. Loaders read a
/// cluster at a time, so clusters are as large as they can be without making the disk larger.
fn partition_shape(contents: u64) -> (u64, u64) {
    let needed: u64 = contents + contents / 32 + MIB;
    let cluster: u64 = 1 << (needed / MIN_CLUSTERS).clamp(SECTOR, 32 << 10).ilog2();
    (
        cluster,
        needed.max(MIN_CLUSTERS * cluster).next_multiple_of(MIB),
    )
}

fn master_boot_record(boot_sector: &[u8], partition_length: u64) -> Vec<u8> {
    const ACTIVE: u8 = 0x80;
    const EFI_SYSTEM: u8 = 0xEF;
    let mut sector: Vec<u8> = [&boot_sector[..CODE_LENGTH], &DISK_SIGNATURE].concat();
    sector.resize(TABLE_OFFSET, 0);
    let state_start: u64 = PARTITION_START + partition_length;
    sector.extend(table_entry(
        ACTIVE,
        EFI_SYSTEM,
        PARTITION_START,
        partition_length,
    ));
    sector.extend(table_entry(0, PARTITION_TYPE, state_start, AREA_LENGTH));
    sector.resize(SECTOR as usize - SIGNATURE.len(), 0);
    sector.extend(SIGNATURE);
    sector
}

fn table_entry(status: u8, kind: u8, start: u64, length: u64) -> Vec<u8> {
    /// The cylinder, head and sector that mean "see the linear address".
    const NO_GEOMETRY: &[u8] = &[0xFE, 0xFF, 0xFF];
    let sectors = |bytes: u64| ((bytes / SECTOR) as u32).to_le_bytes();
    [
        &[status],
        NO_GEOMETRY,
        &[kind],
        NO_GEOMETRY,
        &sectors(start),
        &sectors(length),
    ]
    .concat()
}

fn add_file(volume: &FileSystem<Partition<'_>>, path: &str, contents: impl Read) -> io::Result<()> {
    let root: Dir<'_, Partition<'_>> = volume.root_dir();
    for (end, _) in path.match_indices('/') {
        root.create_dir(&path[..end])?;
    }
    let mut file: fatfs::File<'_, Partition<'_>> = root.create_file(path)?;
    io::copy(
        &mut io::BufReader::with_capacity(MIB as usize, contents),
        &mut file,
    )?;
    file.flush()
}

/// The disk from the partition's start to its end.
struct Partition<'a>(&'a File);

impl<'a> Partition<'a> {
    fn open(disk: &'a File) -> io::Result<Self> {
        let mut partition = Self(disk);
        partition.rewind().map(|()| partition)
    }
}

impl Read for Partition<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

impl Write for Partition<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl Seek for Partition<'_> {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        let position: SeekFrom = match position {
            SeekFrom::Start(offset) => SeekFrom::Start(PARTITION_START + offset),
            relative => relative,
        };
        Ok(self.0.seek(position)? - PARTITION_START)
    }
}

/// What a disk image's first sector says about it.
#[derive(Clone, Copy, Debug)]
pub struct Disk {
    /// QEMU's name for the format.
    pub format: &'static str,
    /// An upper bound on what its loader puts in memory.
    pub size: u64,
}

impl Disk {
    /// Recognizes a raw, qcow2, VMDK or VDI disk.
    pub fn identify(file: &File) -> Option<Self> {
        let sector: Sector = read_sector(file, 0)?;
        for (format, size) in [
            ("vmdk", vmdk::virtual_size(&sector)),
            ("vdi", vdi::virtual_size(&sector)),
        ] {
            if let Some(size) = size {
                let size: u64 = size.min(MAX_LOADED);
                return Some(Self { format, size });
            }
        }
        if !sector.starts_with(qcow2::MAGIC) {
            return partition_length(&sector).map(|size| Self {
                format: "raw",
                size,
            });
        }
        // The partition is the better bound, as the disk around it may have been grown.
        let size: u64 = qcow2::first_cluster(file)
            .and_then(|offset| partition_length(&read_sector(file, offset)?))
            .or_else(|| Some(qcow2::virtual_size(file)?.min(MAX_LOADED)))?;
        Some(Self {
            format: "qcow2",
            size,
        })
    }
}

fn read_sector(file: &File, offset: u64) -> Option<Sector> {
    let mut sector: Sector = [0; SECTOR as usize];
    file.read_exact_at(&mut sector, offset).ok()?;
    Some(sector)
}

/// The length of the partition, if `sector` is a master boot record that `eyot` wrote.
fn partition_length(sector: &Sector) -> Option<u64> {
    let sectors = u32::from_le_bytes(*sector[TABLE_OFFSET + 12..].first_chunk()?);
    let is_ours =
        sector.ends_with(&SIGNATURE) && sector[CODE_LENGTH..].starts_with(&DISK_SIGNATURE);
    is_ours.then_some(u64::from(sectors) * SECTOR)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::file::unnamed;

    #[test]
    fn contents_of_any_size_get_a_fat32_volume_that_holds_them() {
        for contents in [
            0,
            33 * MIB,
            34 * MIB,
            65 * MIB,
            66 * MIB,
            133 * MIB,
            1024 * MIB,
            1800 * MIB,
        ] {
            let (cluster, length) = partition_shape(contents);
            let disk = unnamed(&std::env::temp_dir()).unwrap();
            disk.set_len(PARTITION_START + length).unwrap();
            let format = FormatVolumeOptions::new()
                .fat_type(FatType::Fat32)
                .bytes_per_cluster(cluster as u32);
            fatfs::format_volume(Partition::open(&disk).unwrap(), format).unwrap();
            let volume =
                FileSystem::new(Partition::open(&disk).unwrap(), FsOptions::new()).unwrap();
            assert_eq!(volume.fat_type(), FatType::Fat32);
            let free = u64::from(volume.stats().unwrap().free_clusters()) * cluster;
            assert!(free >= contents + 8 * cluster, "{contents} bytes in {free}");
        }
    }
}
