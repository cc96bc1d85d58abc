//! The file archive, which takes the site archive's place in the image of an ordinary program.
//!
//! After `EYOTFILE` and a version (4 bytes, 1) come the entries, each folder before what it holds.
//! Numbers are little-endian.
//!
//! | Size | Field |
//! |---|---|
//! | 4 | Length of the path |
//! | 4 | `st_mode`: the type and the permissions |
//! | 8 | Time of the last change, in seconds since 1970 |
//! | 8 | Length of the contents |
//! | | The absolute path, and then the contents |

use alloc::vec::Vec;

/// What an archive starts with.
pub const HEADER: &[u8; 12] = b"EYOTFILE\x01\0\0\0";
/// Where the user's folder appears, and where the program starts.
pub const WORKING_FOLDER: &str = "/app";

/// `app.program` is the program's name, its first argument.
pub const PROGRAM_KEY: &str = "program";
/// Each `app.arg` is one more argument.
pub const ARGUMENT_KEY: &str = "arg";
/// `app.env.NAME` is the environment variable `NAME`.
pub const VARIABLE_PREFIX: &str = "env.";

/// What is known of a file or a folder, apart from its contents.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry<'a> {
    /// The absolute path.
    pub path: &'a [u8],
    /// The type and the permissions.
    pub mode: u32,
    /// Seconds since 1970.
    pub modified: u64,
}

impl Entry<'_> {
    /// The bytes that go before contents of this `length`.
    pub fn encode(&self, length: u64) -> Vec<u8> {
        let fields: [&[u8]; 5] = [
            &(self.path.len() as u32).to_le_bytes(),
            &self.mode.to_le_bytes(),
            &self.modified.to_le_bytes(),
            &length.to_le_bytes(),
            self.path,
        ];
        fields.concat()
    }
}

/// Takes the first entry and its contents from `bytes`. `None` if they are cut short.
pub fn take_entry<'a>(bytes: &mut &'a [u8]) -> Option<(Entry<'a>, &'a [u8])> {
    let (path_length, rest) = bytes.split_first_chunk()?;
    let (mode, rest) = rest.split_first_chunk()?;
    let (modified, rest) = rest.split_first_chunk()?;
    let (length, rest) = rest.split_first_chunk()?;
    let (path, rest) = rest.split_at_checked(u32::from_le_bytes(*path_length) as usize)?;
    let (contents, rest) = rest.split_at_checked(u64::from_le_bytes(*length) as usize)?;
    *bytes = rest;
    let entry = Entry {
        path,
        mode: u32::from_le_bytes(*mode),
        modified: u64::from_le_bytes(*modified),
    };
    Some((entry, contents))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_is_read_back_whole_or_not_at_all() {
        let entry = Entry {
            path: b"/a",
            mode: 0o100644,
            modified: 7,
        };
        let bytes = [&entry.encode(2)[..], b"hi"].concat();
        assert_eq!(
            bytes,
            b"\x02\0\0\0\xA4\x81\0\0\x07\0\0\0\0\0\0\0\x02\0\0\0\0\0\0\0/ahi"
        );
        assert_eq!(take_entry(&mut &bytes[..]), Some((entry, &b"hi"[..])));
        assert!((0..bytes.len()).all(|end| take_entry(&mut &bytes[..end]).is_none()));
    }
}
