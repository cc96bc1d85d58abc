//! The payload: the settings and the site that the host command adds to a prebuilt image.
//!
//! It is one loadable segment, at the first multiple of [`ALIGNMENT`] at or after the end of the
//! image's own segments. Numbers are little-endian.
//!
//! | Offset | Size | Field |
//! |---|---|---|
//! | 0 | 8 | `EYOTLOAD` |
//! | 8 | 4 | Format version, 1 |
//! | 12 | 4 | Length of the settings |
//! | 16 | 8 | Length of the site archive; 0 for none |
//! | 24 | | The settings, as UTF-8 text |
//! | The next multiple of 64 | | The site archive |
//!
//! An HTTPS image has version 2. There the length at 12 also covers what precedes the settings: the
//! length of the credentials (4 bytes), and the credentials.

use alloc::vec::Vec;
use core::fmt;

/// The payload's address is a multiple of this.
pub const ALIGNMENT: u64 = 4096;

const MAGIC: [u8; 8] = *b"EYOTLOAD";
const PLAIN: u32 = 1;
const WITH_CREDENTIALS: u32 = 2;
const SITE_ALIGNMENT: u64 = 64;

/// Why bytes are not a payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The magic number is missing: nothing was packed into this image.
    Absent,
    /// The payload has a format version that this build does not read.
    Version(u32),
    /// The payload is shorter than its header says.
    Truncated,
    /// The settings are not UTF-8.
    SettingsNotText,
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Absent => formatter.write_str("the image has no payload"),
            Self::Version(version) => write!(
                formatter,
                "the payload has format {version}, and this build reads formats 1 and 2"
            ),
            Self::Truncated => formatter.write_str("the payload is cut short"),
            Self::SettingsNotText => formatter.write_str("the packed settings are not UTF-8"),
        }
    }
}

impl core::error::Error for Error {}

/// The fixed start of a payload. It gives the payload's extent before the rest is touched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    version: u32,
    /// With the credentials, if there are any.
    settings_length: u32,
    site_length: u64,
}

impl Header {
    /// The size of an encoded header. The settings follow it.
    pub const SIZE: usize = 24;

    /// The header for settings and a site archive of these lengths.
    pub fn new(settings_length: u32, site_length: u64) -> Self {
        Self {
            version: PLAIN,
            settings_length,
            site_length,
        }
    }

    /// The header of a payload with no site yet, and the bytes that follow it. `None` if they are
    /// too many. Without credentials it is version 1, which every release reads.
    #[doc(hidden)]
    pub fn with_contents(settings: &str, credentials: &[u8]) -> Option<(Self, Vec<u8>)> {
        let length: [u8; 4] = u32::try_from(credentials.len()).ok()?.to_le_bytes();
        let (version, length): (u32, &[u8]) = match credentials {
            [] => (PLAIN, &[]),
            _ => (WITH_CREDENTIALS, &length),
        };
        let contents: Vec<u8> = [length, credentials, settings.as_bytes()].concat();
        let header = Self::new(contents.len().try_into().ok()?, 0);
        Some((Self { version, ..header }, contents))
    }

    /// This header, for a site archive of this length.
    #[doc(hidden)]
    pub fn with_site(self, site_length: u64) -> Self {
        Self {
            site_length,
            ..self
        }
    }

    /// Reads the header at the start of `bytes`.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let mut rest: &[u8] = bytes.strip_prefix(&MAGIC).ok_or(Error::Absent)?;
        let version = u32::from_le_bytes(take(&mut rest)?);
        if !matches!(version, PLAIN | WITH_CREDENTIALS) {
            return Err(Error::Version(version));
        }
        Ok(Self {
            version,
            settings_length: u32::from_le_bytes(take(&mut rest)?),
            site_length: u64::from_le_bytes(take(&mut rest)?),
        })
    }

    /// The header as it is stored.
    pub fn encode(&self) -> [u8; Self::SIZE] {
        let mut bytes: [u8; Self::SIZE] = [0; Self::SIZE];
        bytes[..8].copy_from_slice(&MAGIC);
        bytes[8..12].copy_from_slice(&self.version.to_le_bytes());
        bytes[12..16].copy_from_slice(&self.settings_length.to_le_bytes());
        bytes[16..].copy_from_slice(&self.site_length.to_le_bytes());
        bytes
    }

    /// Where the site archive starts, from the start of the payload.
    pub fn site_offset(&self) -> u64 {
        self.settings_end().next_multiple_of(SITE_ALIGNMENT)
    }

    /// The length of the whole payload, this header included. It saturates rather than wraps.
    pub fn total_length(&self) -> u64 {
        self.site_offset().saturating_add(self.site_length)
    }

    /// The settings, from the bytes that start with this header. The site need not be among them.
    pub fn settings<'a>(&self, bytes: &'a [u8]) -> Result<&'a str, Error> {
        let (_, text) = self.split(bytes)?;
        str::from_utf8(text).map_err(|_| Error::SettingsNotText)
    }

    /// The same for the credentials; empty if there are none.
    #[doc(hidden)]
    pub fn credentials<'a>(&self, bytes: &'a [u8]) -> Result<&'a [u8], Error> {
        self.split(bytes).map(|(credentials, _)| credentials)
    }

    /// The credentials and the settings.
    fn split<'a>(&self, bytes: &'a [u8]) -> Result<(&'a [u8], &'a [u8]), Error> {
        let mut rest: &[u8] = bytes
            .get(Self::SIZE..self.settings_end() as usize)
            .ok_or(Error::Truncated)?;
        let length: u32 = match self.version {
            PLAIN => 0,
            _ => u32::from_le_bytes(take(&mut rest)?),
        };
        rest.split_at_checked(length as usize)
            .ok_or(Error::Truncated)
    }

    fn settings_end(&self) -> u64 {
        Self::SIZE as u64 + u64::from(self.settings_length)
    }
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N], Error> {
    let (field, rest) = bytes.split_first_chunk::<N>().ok_or(Error::Truncated)?;
    *bytes = rest;
    Ok(*field)
}

/// The parts of a payload. The default is what an image without one has: nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Payload<'a> {
    /// `KEY=VALUE` words, written as on a kernel command line.
    pub settings: &'a str,
    /// The site archive; empty if there is none.
    pub site: &'a [u8],
}

impl<'a> Payload<'a> {
    /// Reads the payload at the start of `bytes`.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        let header = Header::parse(bytes)?;
        if (bytes.len() as u64) < header.total_length() {
            return Err(Error::Truncated);
        }
        Ok(Self {
            settings: header.settings(bytes)?,
            site: &bytes[header.site_offset() as usize..header.total_length() as usize],
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Images in the field hold these bytes, so they must never change.
    const FORMAT_1: &[u8; 68] = b"EYOTLOAD\x01\0\0\0\x10\0\0\0\x04\0\0\0\0\0\0\0port=81 log=warn\
        \0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0SITE";

    #[test]
    fn format_1_is_read() {
        let payload = Payload::parse(FORMAT_1).unwrap();
        assert_eq!(payload.settings, "port=81 log=warn");
        assert_eq!(payload.site, b"SITE");
    }

    #[test]
    fn format_1_is_written() {
        let header = Header::new(16, 4);
        assert_eq!(header.encode(), FORMAT_1[..Header::SIZE]);
        assert_eq!((header.site_offset(), header.total_length()), (64, 68));
    }

    #[test]
    fn credentials_make_it_format_2() {
        const FORMAT_2: &[u8; 68] = b"EYOTLOAD\x02\0\0\0\x0F\0\0\0\x04\0\0\0\0\0\0\0\x04\0\0\0KEYS\
            port=81\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0SITE";
        let payload = Payload::parse(FORMAT_2).unwrap();
        assert_eq!((payload.settings, payload.site), ("port=81", &b"SITE"[..]));

        let (header, contents) = Header::with_contents("port=81", b"KEYS").unwrap();
        let written = [&header.with_site(4).encode()[..], &contents].concat();
        assert_eq!(written, FORMAT_2[..39]);
        assert_eq!(header.credentials(FORMAT_2), Ok(&b"KEYS"[..]));

        let (plain, _) = Header::with_contents("port=81 log=warn", b"").unwrap();
        assert_eq!(plain.with_site(4).encode(), FORMAT_1[..Header::SIZE]);
        assert_eq!(plain.credentials(FORMAT_1), Ok(&b""[..]));

        let mut damaged = *FORMAT_2;
        damaged[24] = 12;
        assert_eq!(Payload::parse(&damaged), Err(Error::Truncated));
    }

    #[test]
    fn every_cut_is_refused() {
        for length in 0..FORMAT_1.len() {
            let expected = if length < 8 {
                Error::Absent
            } else {
                Error::Truncated
            };
            assert_eq!(Payload::parse(&FORMAT_1[..length]), Err(expected));
        }
    }

    #[test]
    fn damage_is_named() {
        let damaged = |range: core::ops::Range<usize>, byte| {
            let mut bytes = *FORMAT_1;
            bytes[range].fill(byte);
            Payload::parse(&bytes).unwrap_err()
        };
        assert_eq!(damaged(0..8, 0), Error::Absent);
        assert_eq!(damaged(8..9, 3), Error::Version(3));
        assert_eq!(damaged(12..16, 0xFF), Error::Truncated);
        assert_eq!(damaged(16..24, 0xFF), Error::Truncated);
        assert_eq!(damaged(24..25, 0xFF), Error::SettingsNotText);
    }
}
