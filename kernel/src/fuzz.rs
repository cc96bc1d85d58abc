//! The kernel's parsers, for a fuzzer and for property tests.

use crate::metrics::request::Request;
use crate::virtio::command_line;

#[cfg(fuzzing)]
pub use crate::machine::fuzz::parse_boot_tables;

/// Reads `bytes` as a request to the metrics server, and as a command line that names devices.
///
/// # Panics
///
/// If a parser has a fault.
pub fn parse_text(bytes: &[u8]) {
    let (mut whole, mut cut): (Request, Request) = Default::default();
    let has_ended: bool = bytes.chunks(3).any(|piece| cut.feed(piece));
    assert_eq!(whole.feed(bytes), has_ended);
    assert_eq!((whole.method(), whole.path()), (cut.method(), cut.path()));

    let value = alloc::string::String::from_utf8_lossy(bytes);
    for device in command_line::devices(&["virtio_mmio.device=", &value].concat()) {
        assert!(device.address.is_multiple_of(4));
    }
}

#[test]
fn any_text_is_read_or_passed_over() {
    let pieces = [
        "GET", " ", "/metrics", "?", "\r", "\n", "4", "K", "@", ":", "0x", "ffffffff", "é", "-",
    ];
    let mut dice = eyot_sim::network::Dice::new(1);
    for _ in 0..20_000 {
        let text = (0..dice.below(16)).map(|_| dice.pick(&pieces));
        parse_text(text.collect::<alloc::string::String>().as_bytes());
    }
}
