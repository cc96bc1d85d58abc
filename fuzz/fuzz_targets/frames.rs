//! Any bytes as a script for two stacks with open connections, their apps and their link.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| eyot_fuzz::two_stacks(input));
