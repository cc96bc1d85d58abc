//! The format of `/etc/hosts`.

use alloc::vec::Vec;
use core::net::IpAddr;

/// The addresses that `text` gives for `name`.
pub fn find(text: &str, name: &str) -> Vec<IpAddr> {
    let address = |line: &str| -> Option<IpAddr> {
        let mut words = line.split('#').next()?.split_ascii_whitespace();
        let address: IpAddr = words.next()?.parse().ok()?;
        words
            .any(|word| word.eq_ignore_ascii_case(name))
            .then_some(address)
    };
    text.lines().filter_map(address).collect()
}
