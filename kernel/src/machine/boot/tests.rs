use alloc::vec::Vec;

use super::info::{BootInfo, MULTIBOOT2_MAGIC, PVH_MAGIC};

/// Unsorted, with RAM in two pieces that touch, and a reserved range inside RAM.
const MAP: [(u64, u64, u64); 5] = [
    (1 << 32, 12 << 30, 1),
    (0x80_0000, 0x8000, 4),
    (0x10_0000, 0x30_0000, 1),
    (0, 0x9_FC00, 1),
    (0x40_0000, 0xC0_0000, 1),
];
const RAM: [(u64, u64); 4] = [
    (1 << 32, 16 << 30),
    (0x80_8000, 0x100_0000),
    (0x10_0000, 0x80_0000),
    (0, 0x9_FC00),
];

fn words(words: &[u64]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn map() -> Vec<u8> {
    words(MAP.map(<[u64; 3]>::from).as_flattened())
}

pub fn pvh() -> Vec<u8> {
    let start = words(&[
        1 << 32 | u64::from(PVH_MAGIC),
        1 << 32,
        56,
        88,
        0xA_0000,
        96,
        5,
    ]);
    [
        start,
        words(&[0x50_0000, 0x123, 0, 0]),
        b"port=81\0".into(),
        map(),
    ]
    .concat()
}

pub fn multiboot2() -> Vec<u8> {
    let tags: [(u64, &[u8]); 8] = [
        (1, b"port=81\0"),
        (2, b"a loader\0"),
        (3, &words(&[0x50_0123 << 32 | 0x50_0000, 0])),
        (3, &words(&[0x70_0000 << 32 | 0x60_0000, 0])),
        (15, &[0; 36]),
        (14, &[0; 20]),
        (6, &[words(&[24]), map()].concat()),
        (0, &[]),
    ];
    let mut bytes = words(&[0]);
    for (kind, body) in tags {
        bytes.extend(
            words(&[(body.len() as u64 + 8) << 32 | kind])
                .iter()
                .chain(body),
        );
        bytes.resize(bytes.len().next_multiple_of(8), 0);
    }
    [&words(&[bytes.len() as u64]), &bytes[8..]].concat()
}

fn check(bytes: &[u8], magic: u32, rsdp: u64) {
    let info = BootInfo::parse(bytes, magic, 0).unwrap();
    assert!(
        info.ram
            .iter()
            .map(|range| (range.start, range.end))
            .eq(RAM)
    );
    let text = info.command_line.start as usize..info.command_line.end as usize;
    assert_eq!(&bytes[text], b"port=81");
    assert_eq!((info.module, info.rsdp), (0x50_0000..0x50_0123, Some(rsdp)));
    for length in 0..bytes.len() {
        assert_eq!(BootInfo::parse(&bytes[..length], magic, 0), None);
    }
}

#[test]
fn pvh_information_is_read_whole_or_not_at_all() {
    check(&pvh(), PVH_MAGIC, 0xA_0000);
}

#[test]
fn multiboot2_information_is_read_whole_or_not_at_all() {
    check(&multiboot2(), MULTIBOOT2_MAGIC, 104);
}

#[test]
fn pvh_needs_a_memory_map_and_nothing_else() {
    let mut bytes = pvh();
    bytes[8..40].fill(0);
    let info = BootInfo::parse(&bytes[..], PVH_MAGIC, 0).unwrap();
    assert!(info.command_line.is_empty() && info.module.is_empty() && info.rsdp.is_none());
    bytes[4] = 0;
    assert_eq!(BootInfo::parse(&bytes[..], PVH_MAGIC, 0), None);
}
