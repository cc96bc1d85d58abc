//! Looks paths up in an archive. No offset is trusted: a damaged entry is simply not found.

use super::date::Date;
use super::layout::{
    Encoding, HEADER_LENGTH, KIND_FILE, KIND_FOLDER, KIND_NO_INDEX, MAGIC, RECORD_LENGTH,
    TRAILER_LENGTH, VERSION, hash, split_entry,
};
use core::fmt;

/// Why an archive cannot be opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The bytes do not start as an archive does.
    NotAnArchive,
    /// The archive is in this version of the format, which is not known here.
    UnknownVersion(u32),
    /// The archive is cut short, or its index is out of place.
    Damaged,
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotAnArchive => formatter.write_str("there is no site archive"),
            Self::UnknownVersion(version) => write!(
                formatter,
                "the site archive is in format {version}, and only format {VERSION} is known"
            ),
            Self::Damaged => formatter.write_str("the site archive is cut short or damaged"),
        }
    }
}

impl core::error::Error for Error {}

/// An open archive.
#[derive(Clone, Copy)]
pub struct Site<'a> {
    messages: &'a [u8],
    entries: &'a [u8],
    table: &'a [[u8; 4]],
}

/// What a path names.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Entry<'a> {
    /// A file, or, for a path that ends in a slash, the folder's index page.
    File(File<'a>),
    /// A folder, named without its final slash.
    Folder,
    /// A folder that has no index page, named with its final slash.
    NoIndex,
}

impl<'a> Site<'a> {
    /// Opens `archive`, which must end exactly where the archive does.
    pub fn open(archive: &'a [u8]) -> Result<Self, Error> {
        if !archive.starts_with(MAGIC) {
            return Err(Error::NotAnArchive);
        }
        match bytes_at(archive, MAGIC.len()).map(u32::from_le_bytes) {
            Some(VERSION) => Self::split(archive).ok_or(Error::Damaged),
            Some(version) => Err(Error::UnknownVersion(version)),
            None => Err(Error::Damaged),
        }
    }

    fn split(archive: &'a [u8]) -> Option<Self> {
        let (rest, trailer): (&[u8], &[u8; TRAILER_LENGTH]) = archive.split_last_chunk()?;
        let (rest, table): (&[u8], &[u8]) = rest.split_at_checked(size_at(trailer, 8)?)?;
        let (messages, entries): (&[u8], &[u8]) = rest.split_at_checked(size_at(trailer, 0)?)?;
        let (table, excess): (&[[u8; 4]], &[u8]) = table.as_chunks();
        let whole = trailer.ends_with(MAGIC)
            && messages.len() >= HEADER_LENGTH
            && table.len().is_power_of_two()
            && excess.is_empty();
        whole.then_some(Self {
            messages,
            entries,
            table,
        })
    }

    /// Finds `path`, which starts with a slash and is neither percent-encoded nor has dot segments.
    #[inline]
    pub fn find(&self, path: &[u8]) -> Option<Entry<'a>> {
        let first: usize = hash(path);
        for probe in 0..self.table.len() {
            let slot: [u8; 4] = self.table[first.wrapping_add(probe) & (self.table.len() - 1)];
            let offset: usize = (u32::from_le_bytes(slot) as usize).checked_sub(1)?;
            let (name, rest): (&[u8], &[u8]) = split_entry(self.entries, offset)?;
            if name == path {
                return self.entry(rest);
            }
        }
        None
    }

    #[inline]
    fn entry(&self, bytes: &'a [u8]) -> Option<Entry<'a>> {
        match bytes.split_first()? {
            (&KIND_FILE, rest) => File::new(self.messages, rest.first_chunk()?).map(Entry::File),
            (&KIND_FOLDER, _) => Some(Entry::Folder),
            (&KIND_NO_INDEX, _) => Some(Entry::NoIndex),
            _ => None,
        }
    }
}

/// A file, in one encoding or several.
#[derive(Clone, Copy)]
pub struct File<'a> {
    messages: &'a [u8],
    record: &'a [u8; RECORD_LENGTH],
    identity: Representation<'a>,
}

impl<'a> File<'a> {
    #[inline]
    fn new(messages: &'a [u8], record: &'a [u8; RECORD_LENGTH]) -> Option<Self> {
        let identity: Representation<'a> =
            Representation::new(messages, record, Encoding::Identity)?;
        Some(Self {
            messages,
            record,
            identity,
        })
    }

    /// When the file last changed, if that is known.
    pub fn modified(&self) -> Option<Date> {
        let seconds = u64::from_le_bytes(bytes_at(self.record, 0)?);
        (seconds != 0).then(|| Date::from_unix(seconds))
    }

    /// The file as it is.
    #[inline]
    pub fn identity(&self) -> Representation<'a> {
        self.identity
    }

    /// The file in `encoding`, if it was packed so.
    #[inline]
    pub fn encoded(&self, encoding: Encoding) -> Option<Representation<'a>> {
        Representation::new(self.messages, self.record, encoding)
    }
}

/// A file in one encoding, with the header fields that describe it (RFC 9110 §3.2).
#[derive(Clone, Copy)]
pub struct Representation<'a> {
    message: &'a [u8],
    head_length: usize,
}

impl<'a> Representation<'a> {
    #[inline]
    fn new(messages: &'a [u8], record: &[u8; RECORD_LENGTH], encoding: Encoding) -> Option<Self> {
        let span: &[u8] = &record[encoding.span_offset()..];
        let offset: usize = size_at(span, 0).filter(|&offset| offset != 0)?;
        let message: &[u8] = messages.get(offset..)?.get(..size_at(span, 8)?)?;
        let head_length: usize = u32::from_le_bytes(bytes_at(span, 16)?) as usize;
        (head_length <= message.len()).then_some(Self {
            message,
            head_length,
        })
    }

    /// The head and then the body: the end of a `200` reply, in one piece.
    #[inline]
    pub fn message(&self) -> &'a [u8] {
        self.message
    }

    /// The header fields, and the empty line that ends them.
    #[inline]
    pub fn head(&self) -> &'a [u8] {
        &self.message[..self.head_length]
    }

    /// The content.
    #[inline]
    pub fn body(&self) -> &'a [u8] {
        &self.message[self.head_length..]
    }

    /// Each header field's line, with its CRLF.
    pub fn lines(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        self.head()
            .split_inclusive(|&byte| byte == b'\n')
            .take_while(|&line| line != b"\r\n")
    }

    /// The value of the field `name`, spelt as the RFC spells it.
    pub fn field(&self, name: &str) -> Option<&'a [u8]> {
        self.lines().find_map(|line| {
            line.strip_prefix(name.as_bytes())?
                .strip_prefix(b": ")?
                .strip_suffix(b"\r\n")
        })
    }
}

#[inline]
fn bytes_at<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

#[inline]
fn size_at(bytes: &[u8], offset: usize) -> Option<usize> {
    u64::from_le_bytes(bytes_at(bytes, offset)?).try_into().ok()
}
