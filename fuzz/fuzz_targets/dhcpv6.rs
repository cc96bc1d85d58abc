//! A DHCPv6 server that answers each request with a damaged reply, or late, or not at all.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    eyot_fuzz::dhcpv6(input);
});
