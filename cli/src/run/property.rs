//! The values in QEMU's comma-separated lists of properties.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStringExt;

/// In a list of properties, a comma stands for itself only if it is doubled.
pub fn escape(value: impl AsRef<OsStr>) -> OsString {
    let parts: Vec<&[u8]> = value
        .as_ref()
        .as_encoded_bytes()
        .split(|&byte| byte == b',')
        .collect();
    OsString::from_vec(parts.join(&b",,"[..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_comma_is_doubled() {
        assert_eq!(escape("a,b,,c"), "a,,b,,,,c");
    }
}
