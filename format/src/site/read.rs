//! Looks paths up in an archive. No offset is trusted: a damaged entry is simply not found.

use super::date::Date;
use super::index::Index;
use super::layout::{
    ATTRIBUTES_LENGTH, Encoding, FLAG_CACHE_CONTROL, FLAG_FORCED_RULE, FLAG_HTML, HEADER_LENGTH,
    KIND_EXTENSION, KIND_FILE, KIND_FOLDER, KIND_NO_INDEX, MAGIC, RECORD_LENGTH, TRAILER_LENGTH,
    VERSION, rules_bit, take_string,
};
use super::rules::{RuleKind, Rules};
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
    index: Index<'a>,
    /// Which kinds of rules there are, and the named sites. Empty if the archive is not extended.
    extension: &'a [u8],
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
        let index: Index<'a> = whole.then_some(Index { entries, table })?;
        Some(Self {
            messages,
            index,
            extension: index.find_list(b"", KIND_EXTENSION).unwrap_or_default(),
        })
    }

    /// Finds `path`, which starts with a slash and is neither percent-encoded nor has dot segments.
    #[inline]
    pub fn find(&self, path: &[u8]) -> Option<Entry<'a>> {
        match self.index.find(path, None)? {
            (KIND_FILE, contents) => self.file(contents).map(Entry::File),
            (KIND_FOLDER, _) => Some(Entry::Folder),
            (KIND_NO_INDEX, _) => Some(Entry::NoIndex),
            _ => None,
        }
    }

    #[inline]
    fn file(&self, contents: &'a [u8]) -> Option<File<'a>> {
        let (record, rest): (&[u8; RECORD_LENGTH], &[u8]) = contents.split_first_chunk()?;
        Some(File {
            messages: self.messages,
            record,
            attributes: match self.extension {
                [] => &[0; ATTRIBUTES_LENGTH],
                _ => rest.first_chunk()?,
            },
            identity: Representation::new(self.messages, record, Encoding::Identity)?,
        })
    }

    /// The rules of one kind, if there are any.
    #[doc(hidden)]
    #[inline]
    pub fn rules(&self, kind: RuleKind) -> Option<Rules<'a>> {
        let index: Index<'a> = self.index;
        (self.extension.first()? & rules_bit(kind as u8) != 0).then_some(Rules { index, kind })
    }

    /// The sites that are for one host each, by their names in lower case, in order.
    #[doc(hidden)]
    pub fn named_sites(&self) -> impl Iterator<Item = (&'a [u8], Self)> + use<'a> {
        let messages: &[u8] = self.messages;
        let mut list: &[u8] = self.extension.get(1..).unwrap_or_default();
        core::iter::from_fn(move || {
            let name: &[u8] = take_string(&mut list)?;
            let span: &[u8] = list.split_off(..16)?;
            let archive: &[u8] = messages
                .get(size_at(span, 0)?..)?
                .get(..size_at(span, 8)?)?;
            Some((name, Self::open(archive).ok()?))
        })
    }
}

/// A file, in one encoding or several.
#[derive(Clone, Copy)]
pub struct File<'a> {
    messages: &'a [u8],
    record: &'a [u8; RECORD_LENGTH],
    attributes: &'a [u8; ATTRIBUTES_LENGTH],
    identity: Representation<'a>,
}

impl<'a> File<'a> {
    /// When the file last changed, if that is known.
    #[inline]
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

    /// Whether the file is an HTML page.
    #[doc(hidden)]
    #[inline]
    pub fn is_html(&self) -> bool {
        self.attributes[0] & FLAG_HTML != 0
    }

    /// Whether a rule adds or removes a field of the file, or may take its place.
    #[doc(hidden)]
    #[inline]
    pub fn has_rules(&self) -> bool {
        self.attributes[0] & !FLAG_HTML != 0
    }

    /// Whether a forced rule of `_redirects` matches one of the file's paths.
    #[doc(hidden)]
    #[inline]
    pub fn has_forced_rule(&self) -> bool {
        self.attributes[0] & FLAG_FORCED_RULE != 0
    }

    /// Whether `_headers` sets or removes the file's Cache-Control.
    #[doc(hidden)]
    #[inline]
    pub fn has_cache_control(&self) -> bool {
        self.attributes[0] & FLAG_CACHE_CONTROL != 0
    }

    /// The lines of the fields that `_headers` adds to the file.
    #[doc(hidden)]
    #[inline]
    pub fn extra_fields(&self) -> &'a [u8] {
        let find = || -> Option<&'a [u8]> {
            let length = u32::from_le_bytes(bytes_at(self.attributes, 9)?);
            self.messages
                .get(size_at(self.attributes, 1)?..)?
                .get(..length as usize)
        };
        find().unwrap_or_default()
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
    #[inline]
    pub fn lines(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        self.head()
            .split_inclusive(|&byte| byte == b'\n')
            .take_while(|&line| line != b"\r\n")
    }

    /// The value of the field `name`, spelt as the RFC spells it.
    #[inline]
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
