//! What the loader says about the machine, by the PVH protocol or by Multiboot2.

use core::ops::Range;

use crate::machine::bytes::{Fields, Physical};
use crate::machine::memory::Regions;

pub const PVH_MAGIC: u32 = 0x336E_C578;
pub const MULTIBOOT2_MAGIC: u32 = 0x36D7_6289;

/// Cloud Hypervisor's limit, the highest of any VMM's.
const MAX_COMMAND_LINE: u64 = 65_536;
/// Both protocols describe memory as the BIOS does: address, length and this type for RAM.
const RAM_TYPE: u32 = 1;
const MAP_ENTRY_SIZE: usize = 24;

/// Everything is given by physical address.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct BootInfo {
    pub ram: Regions,
    /// Without the terminator.
    pub command_line: Range<u64>,
    /// The first module; empty if there is none.
    pub module: Range<u64>,
    /// ACPI's root pointer.
    pub rsdp: Option<u64>,
}

impl BootInfo {
    /// Reads the structure at `address`. None if it is malformed or has no memory map.
    pub fn parse(memory: &(impl Physical + ?Sized), magic: u32, address: u64) -> Option<Self> {
        let info: Self = match magic {
            PVH_MAGIC => Self::parse_pvh(memory, address)?,
            MULTIBOOT2_MAGIC => Self::parse_multiboot2(memory, address)?,
            _ => return None,
        };
        (info.ram.size() != 0).then_some(info)
    }

    /// Xen's `hvm_start_info`. Version 1 added the memory map.
    fn parse_pvh(memory: &(impl Physical + ?Sized), address: u64) -> Option<Self> {
        let start: &[u8] = memory.bytes(address, 56)?;
        if start.u32_at(0)? != PVH_MAGIC || start.u32_at(4)? < 1 {
            return None;
        }
        let map_size: usize = start.u32_at(48)? as usize * MAP_ENTRY_SIZE;
        let mut info = Self {
            ram: usable(memory.bytes(start.u64_at(40)?, map_size)?, MAP_ENTRY_SIZE),
            rsdp: start.u64_at(32).filter(|&rsdp| rsdp != 0),
            ..Self::default()
        };
        if let text @ 1.. = start.u64_at(24)? {
            info.command_line = string(memory, text)?;
        }
        if start.u32_at(12)? != 0 {
            info.module = extent(memory.bytes(start.u64_at(16)?, 16)?)?;
        }
        Some(info)
    }

    /// Multiboot2 §3.6: a size, then tags on 8-byte boundaries.
    fn parse_multiboot2(memory: &(impl Physical + ?Sized), address: u64) -> Option<Self> {
        let all: &[u8] = memory.bytes(address, memory.bytes(address, 4)?.u32_at(0)? as usize)?;
        let mut info = Self::default();
        let mut offset: usize = 8;
        loop {
            let size: usize = all.u32_at(offset + 4)? as usize;
            let body: &[u8] = all.get(offset + 8..offset + size)?;
            let body_address: u64 = address + offset as u64 + 8;
            match all.u32_at(offset)? {
                0 => return Some(info),
                1 => info.command_line = string(memory, body_address)?,
                3 if info.module.is_empty() => {
                    info.module = body.u32_at(0)?.into()..body.u32_at(4)?.into();
                }
                6 => {
                    let entry_size: usize = body.u32_at(0)? as usize;
                    info.ram = usable(body.get(8..)?, entry_size.max(MAP_ENTRY_SIZE));
                }
                // Copies of the root pointer, in its first form and in its second.
                14 => info.rsdp = info.rsdp.or(Some(body_address)),
                15 => info.rsdp = Some(body_address),
                _ => {}
            }
            offset += size.next_multiple_of(8);
        }
    }
}

/// The RAM in a memory map. Where entries overlap, the one that is not RAM wins.
fn usable(map: &[u8], entry_size: usize) -> Regions {
    let entries = |ram: bool| {
        map.chunks_exact(entry_size)
            .filter(move |entry| (entry.u32_at(16) == Some(RAM_TYPE)) == ram)
            .filter_map(extent)
    };
    let mut regions = Regions::default();
    entries(true).for_each(|range| regions.add(range));
    entries(false).for_each(|range| regions.remove(range));
    regions
}

/// An address followed by a length.
fn extent(entry: &[u8]) -> Option<Range<u64>> {
    let start: u64 = entry.u64_at(0)?;
    Some(start..start.saturating_add(entry.u64_at(8)?))
}

fn string(memory: &(impl Physical + ?Sized), start: u64) -> Option<Range<u64>> {
    for end in start..=start.checked_add(MAX_COMMAND_LINE)? {
        if memory.bytes(end, 1)? == [0] {
            return Some(start..end);
        }
    }
    None
}
