//! Tables laid out as each VMM's source code lays them out. QEMU's own are read in booted tests.

use alloc::vec::Vec;

use super::*;

const REDUCED: (usize, &[u8]) = (112, &(1u32 << 20).to_le_bytes());

fn edge(number: u32) -> Line {
    Line {
        number,
        level: false,
        active_low: false,
    }
}

fn sized(operator: &[u8], parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    match body.len() + 2 {
        length @ ..65 => [operator, &[length as u8 - 1], &body].concat(),
        length => [
            operator,
            &[0x40 | length as u8 & 0xF, (length >> 4) as u8],
            &body,
        ]
        .concat(),
    }
}

fn device(name: &[u8], id: &str, rest: &[u8]) -> Vec<u8> {
    sized(
        b"\x5B\x82",
        &[name, b"\x08_HID\x0D", id.as_bytes(), b"\0", rest],
    )
}

fn resources(descriptors: &[&[u8]]) -> Vec<u8> {
    let all = descriptors.concat();
    sized(
        b"\x08_CRS\x11",
        &[&[0x0A, all.len() as u8 + 2], &all, b"\x79\0"],
    )
}

fn interrupt(line: u8) -> [u8; 9] {
    [0x89, 6, 0, 0b011, 1, line, 0, 0, 0]
}

fn virtio(name: &[u8], address: u32, line: u8) -> Vec<u8> {
    let window = [
        &b"\x86\x09\0\x01"[..],
        &address.to_le_bytes(),
        b"\0\x10\0\0",
    ]
    .concat();
    device(name, "LNRO0005", &resources(&[&window, &interrupt(line)]))
}

/// Memory with a root pointer at `start`. ACPI 1 has addresses of 4 bytes, and later ones of 8.
fn memory(
    start: usize,
    width: usize,
    fadt: &[(usize, &[u8])],
    tables: &[(&str, &[u8])],
) -> Vec<u8> {
    let mut memory = alloc::vec![0; start + 48];
    let mut put = |name: &str, body: &[u8], fields: &[(usize, &[u8])]| {
        let length = (36 + body.len() as u32).to_le_bytes();
        let mut table = [name.as_bytes(), &length, &[0; 28], body].concat();
        for (offset, value) in fields {
            table[*offset..][..value.len()].copy_from_slice(value);
        }
        let address = memory.len().to_le_bytes()[..width].to_vec();
        memory.extend(table);
        address
    };
    let addresses: Vec<_> = tables
        .iter()
        .map(|(name, body)| put(name, body, &[]))
        .collect();
    let (field, length) = if width == 4 { (40, 80) } else { (140, 240) };
    let fadt = put(
        "FACP",
        &[0; 240][..length],
        &[fadt, &[(field, &addresses[0])]].concat(),
    );
    let root = put("XSDT", &[fadt, addresses[1..].concat()].concat(), &[]);
    let pointer = &mut memory[start..];
    pointer[..8].copy_from_slice(b"RSD PTR ");
    pointer[15] = if width == 4 { 0 } else { 2 };
    pointer[8 + 2 * width..][..width].copy_from_slice(&root);
    pointer[8] = pointer[..20]
        .iter()
        .fold(0, |sum: u8, byte| sum.wrapping_sub(*byte));
    memory
}

pub fn firecracker(start: usize) -> Vec<u8> {
    let address = sized(b"\x08ADDR\x12", &[b"\x02\x0C\xF0\xFF\x0D\0\0"]);
    let names = b"\x08_CID\x0DVM_Gen_Counter\0\x08_DDN\x0DVM_Gen_Counter\0";
    let dsdt = [
        virtio(b"V000", 0xC000_1000, 5),
        virtio(b"V001", 0xC000_2000, 6),
        device(b"._SB_VGEN", "VMGENCTR", &[&names[..], &address].concat()),
        device(
            b"._SB_GED_",
            "ACPI0013",
            &resources(&[&interrupt(7), &interrupt(8)]),
        ),
    ];
    let madt = b"\0\0\xE0\xFE\0\0\0\0\x01\x0C\0\0\0\0\xC0\xFE\0\0\0\0\0\x08\0\0\x01\0\0\0";
    let mcfg = b"\0\0\0\0\0\0\0\0\0\0\xC0\xEE\0\0\0\0\0\0\0\0\0\0\0\0";
    let tables = [("DSDT", &dsdt.concat()[..]), ("APIC", madt), ("MCFG", mcfg)];
    memory(start, 8, &[(10, b"FIRECK"), REDUCED], &tables)
}

pub fn cloud_hypervisor() -> Vec<u8> {
    let region = b"\x5B\x80GDST\0\x0E\0\xE0\xFE\xFF\xFF\x3F\0\0\x01";
    let dsdt = [
        device(b"._SB_GEC_", "PNP0A06", region),
        device(b"._SB_GED_", "ACPI0013", &resources(&[&interrupt(13)])),
        sized(b"\x08_S5_\x12", &[b"\x01\x0A\x05"]),
    ];
    let fadt: [(usize, &[u8]); 5] = [
        REDUCED,
        (56, b"\x0C\x06"),
        (64, b"\x10\x06"),
        (208, b"\x01\x20\0\x03\x08\x06"),
        (244, b"\x01\x08\0\x01\0\x06"),
    ];
    memory(0, 8, &fadt, &[("DSDT", &dsdt.concat())])
}

/// ACPI 1, with the sleep type and the generation ID in a second table.
pub fn pc() -> Vec<u8> {
    let ssdt = [
        sized(b"\x08\\_S5_\x12", &[b"\x04\x0A\x07\0\0\0"]),
        b"\x08VGIA\x0C\0\xF0\xFF\x07".to_vec(),
        device(b"VGEN", "QEMUVGID", b"\x08_CID\x0DVM_Gen_Counter\0"),
    ];
    let madt = b"\0\0\xE0\xFE\x01\0\0\0\x02\x0A\0\0\x02\0\0\0\0\0\x02\x0A\0\x09\x09\0\0\0\x0D\0";
    let fadt: [(usize, &[u8]); 4] = [
        (46, b"\x09\0\xB2\0\0\0\xF1"),
        (56, b"\0\xB0"),
        (64, b"\x04\xB0"),
        (88, b"\x04"),
    ];
    memory(
        0,
        4,
        &fadt,
        &[("DSDT", b""), ("SSDT", &ssdt.concat()), ("APIC", madt)],
    )
}

#[test]
fn firecrackers_tables_are_found_by_a_scan() {
    let tables = Tables::parse(&firecracker(0xE_0000)[..], None);
    let device = |address, line| MmioDevice {
        address,
        size: 4096,
        line: edge(line),
    };
    assert_eq!(
        tables.virtio[..],
        [device(0xC000_1000, 5), device(0xC000_2000, 6)]
    );
    assert_eq!(
        tables.io_apics[..],
        [IoApic {
            address: 0xFEC0_0000,
            first_line: 0
        }]
    );
    assert_eq!(tables.event_lines[..], [edge(7), edge(8)]);
    assert_eq!(tables.generation_id, Some(0xD_FFF0));
    assert_eq!(tables.ecam.unwrap().address, 0xEEC0_0000);
    assert!(tables.fadt.is_firecracker);
    assert_eq!((tables.button, tables.fadt.sleep_control), (None, None));
}

#[test]
fn cloud_hypervisors_button_and_sleep_register_are_found() {
    let tables = Tables::parse(&cloud_hypervisor()[..], Some(0));
    let button = ButtonRegister {
        address: 0x3FFF_FFFE_E000,
        wide: false,
        mask: 8,
    };
    assert_eq!(
        (tables.button, &tables.event_lines[..]),
        (Some(button), &[edge(13)][..])
    );
    assert_eq!(tables.fadt.sleep_control, Some(Register::Port(0x600)));
    assert_eq!(
        (tables.off_type, tables.fadt.pm_timer),
        (Some(5), Some(0x608))
    );
}

#[test]
fn a_hardware_reduced_machines_pm1_ports_are_passed_over() {
    let fadt = Tables::parse(&cloud_hypervisor()[..], Some(0)).fadt;
    assert_eq!((fadt.pm1_event, fadt.pm1_control), (None, None));
}

#[test]
fn a_pcs_power_registers_and_overrides_are_found() {
    let tables = Tables::parse(&pc()[..], Some(0));
    assert_eq!(tables.fadt.pm1_event, Some((0xB000, 0xB002)));
    assert_eq!(tables.fadt.pm1_control, Some(0xB004));
    assert_eq!(
        (tables.fadt.acpi_enable, tables.off_type),
        (Some((0xB2, 0xF1)), Some(7))
    );
    assert_eq!(tables.generation_id, Some(0x07FF_F028));
    assert_eq!(
        (tables.line(0, false), tables.line(1, false)),
        (edge(2), edge(1))
    );
    assert_eq!(
        tables.line(tables.fadt.interrupt, true),
        Line {
            level: true,
            ..edge(9)
        }
    );
    assert_eq!(
        tables.line(11, true),
        Line {
            number: 11,
            level: true,
            active_low: true
        }
    );
}

#[test]
fn a_host_bridges_address_stands_in_for_a_missing_mcfg() {
    let dsdt = sized(b"\x14", &[b"_CBA\0\xA4\x0C\0\0\0\xE0"]);
    let tables = Tables::parse(&memory(0, 8, &[], &[("DSDT", &dsdt)])[..], Some(0));
    assert_eq!(tables.ecam.unwrap().address, 0xE000_0000);
}

#[test]
fn a_root_pointer_with_a_wrong_checksum_is_not_followed() {
    let mut memory = pc();
    memory[9] ^= 1;
    assert_eq!(Tables::parse(&memory[..], Some(0)), Tables::default());
}

#[test]
fn devices_beyond_the_lists_capacity_are_left_out() {
    let dsdt: Vec<u8> = (0..40)
        .flat_map(|slot| virtio(b"VR00", slot << 12, 5))
        .collect();
    let tables = Tables::parse(
        &memory(0, 8, &[], &[("DSDT", &dsdt), ("SSDT", &dsdt)])[..],
        Some(0),
    );
    assert!(tables.virtio.is_full());
}
