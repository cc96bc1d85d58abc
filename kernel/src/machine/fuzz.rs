//! The parsers of boot information and ACPI tables, for a fuzzer and for property tests.

use super::acpi::Tables;
use super::boot::info::{BootInfo, MULTIBOOT2_MAGIC, PVH_MAGIC};

/// Reads `bytes` in every way that boot would: as physical memory with either loader's
/// information or ACPI's root pointer at address 0, and as a single table.
///
/// # Panics
///
/// If a parser has a fault.
pub fn parse_boot_tables(bytes: &[u8]) {
    for magic in [PVH_MAGIC, MULTIBOOT2_MAGIC] {
        let Some(info) = BootInfo::parse(bytes, magic, 0) else {
            continue;
        };
        assert!(info.command_line.end <= bytes.len() as u64);
        for (index, range) in info.ram.iter().enumerate() {
            let mut others = info.ram.iter().skip(index + 1);
            assert!(others.all(|other| other.end < range.start || range.end < other.start));
        }
        Tables::parse(bytes, info.rsdp);
    }
    Tables::parse(bytes, Some(0)).read_table(bytes);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::machine::random::Random;
    use crate::machine::{acpi, boot};

    #[test]
    fn damaged_tables_never_panic_a_parser() {
        let samples = [
            boot::tests::pvh(),
            boot::tests::multiboot2(),
            acpi::tests::firecracker(0),
            acpi::tests::cloud_hypervisor(),
            acpi::tests::pc(),
        ];
        for seed in 0..20_000 {
            let mut random = Random::new(seed);
            let mut bytes = samples[random.index(samples.len())].clone();
            for _ in 0..=random.below(6) {
                let start = random.index(bytes.len());
                let end = bytes.len().min(start + (1 << random.below(4)));
                let value = [0, 0xFF, random.below(256) as u8][random.index(3)];
                bytes[start..end].fill(value);
            }
            if random.below(4) == 0 {
                bytes.truncate(random.index(bytes.len()));
            }
            let outcome = std::panic::catch_unwind(|| parse_boot_tables(&bytes));
            assert!(outcome.is_ok(), "seed {seed}");
        }
    }
}
