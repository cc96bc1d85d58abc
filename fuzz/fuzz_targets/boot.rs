//! Any bytes as a loader's boot information, as ACPI tables, and as the kernel's other input.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    eyot_kernel::fuzz::parse_boot_tables(input);
    eyot_kernel::fuzz::parse_text(input);
});
