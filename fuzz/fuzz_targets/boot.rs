//! Any bytes as a loader's boot information, and as ACPI tables.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| eyot_kernel::fuzz::parse_boot_tables(input));
