//! Writes an archive in one pass, holding only its index.

use super::date::Date;
use super::layout::{
    ATTRIBUTES_LENGTH, Encoding, FLAG_CACHE_CONTROL, FLAG_FIELDS, FLAG_FORCED_RULE, FLAG_HTML,
    KIND_EXTENSION, KIND_FILE, KIND_FOLDER, KIND_NO_INDEX, MAGIC, RECORD_LENGTH, VERSION, hash,
    put_string, rules_bit, split_entry,
};
use super::rules::{RuleKind, RuleSpec};
use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::vec::Vec;
use alloc::{format, vec};
use core::convert::Infallible;
use core::ops::Range;

/// Where an archive is written.
pub trait Sink {
    /// Why a write may fail.
    type Error;

    /// Appends all of `bytes`.
    fn append(&mut self, bytes: &[u8]) -> Result<(), Self::Error>;
}

impl Sink for &mut Vec<u8> {
    type Error = Infallible;

    fn append(&mut self, bytes: &[u8]) -> Result<(), Infallible> {
        self.extend_from_slice(bytes);
        Ok(())
    }
}

/// For an archive within another.
impl<S: Sink> Sink for &mut Writer<S> {
    type Error = S::Error;

    fn append(&mut self, bytes: &[u8]) -> Result<(), S::Error> {
        self.write(bytes)
    }
}

/// What the header fields of one representation say.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Description<'a> {
    /// The media type, with any parameters.
    pub content_type: &'a str,
    /// The length of the body.
    pub length: u64,
    /// A hash of the body, which becomes its entity tag.
    pub digest: u128,
    /// The body's encoding. Default: none.
    pub encoding: Encoding,
    /// Whether the file is stored in more than one encoding. Default: false.
    pub varies: bool,
    /// The content coding that the file has as it is, such as that of an `.svgz`. Default: none.
    pub own_coding: Option<&'a str>,
}

impl<'a> Description<'a> {
    /// Describes a file that is stored only as it is.
    pub fn new(content_type: &'a str, length: u64, digest: u128) -> Self {
        Self {
            content_type,
            length,
            digest,
            encoding: Encoding::Identity,
            varies: false,
            own_coding: None,
        }
    }

    fn head(&self, modified: Option<Date>) -> String {
        // The tag is the field that a server looks for most, so it comes first.
        let mut head: String = format!("ETag: \"{:032x}\"\r\n", self.digest);
        if let Some(date) = modified {
            head += &format!("Last-Modified: {date}\r\n");
        }
        if self.varies {
            head += "Vary: Accept-Encoding\r\n";
        }
        let coding: Option<&str> = match self.encoding {
            Encoding::Identity => self.own_coding,
            encoding => Some(encoding.name()),
        };
        if let Some(coding) = coding {
            head += &format!("Content-Encoding: {coding}\r\n");
        }
        head + &format!(
            "Content-Type: {}\r\nContent-Length: {}\r\nAccept-Ranges: bytes\r\n\r\n",
            self.content_type, self.length
        )
    }
}

/// What an extended archive says of a file, beside its representations.
#[derive(Clone, Copy, Debug, Default)]
pub struct Attributes<'a> {
    /// See [`File::is_html`](crate::site::File::is_html).
    pub is_html: bool,
    /// See [`File::has_cache_control`](crate::site::File::has_cache_control).
    pub has_cache_control: bool,
    /// See [`File::has_forced_rule`](crate::site::File::has_forced_rule).
    pub has_forced_rule: bool,
    /// See [`File::extra_fields`](crate::site::File::extra_fields).
    pub extra_fields: &'a [u8],
}

/// Where the representations of one file lie. Several paths may share it.
#[derive(Clone, Debug)]
pub struct Record {
    modified: Option<Date>,
    bytes: [u8; RECORD_LENGTH],
    attributes: [u8; ATTRIBUTES_LENGTH],
}

impl Record {
    /// A file with no representations yet. It needs [`Encoding::Identity`] to be found.
    pub fn new(modified: Option<Date>) -> Self {
        let seconds: u64 = modified.map_or(0, Date::unix);
        let mut bytes: [u8; RECORD_LENGTH] = [0; RECORD_LENGTH];
        bytes[..8].copy_from_slice(&seconds.to_le_bytes());
        Self {
            modified: modified.filter(|_| seconds != 0),
            bytes,
            attributes: [0; ATTRIBUTES_LENGTH],
        }
    }
}

/// Writes an archive.
///
/// For each file, call [`begin`](Self::begin) and [`write`](Self::write) for each of its
/// encodings, then [`add_file`](Self::add_file) for each of its paths. If a path is added twice,
/// the first one is found. Rules come after all files and folders.
///
/// # Panics
///
/// If a path is 64 KiB long, or the entries reach 4 GiB.
pub struct Writer<S> {
    sink: S,
    length: u64,
    entries: Vec<u8>,
    offsets: Vec<u32>,
    /// The contents of the extension's entry; empty if the archive is not extended.
    extension: Vec<u8>,
    /// Where each list of extra fields was written. Most files share theirs.
    field_lists: BTreeMap<Vec<u8>, u64>,
}

impl<S: Sink> Writer<S> {
    /// Starts an archive.
    pub fn new(sink: S) -> Result<Self, S::Error> {
        let mut writer = Self {
            sink,
            length: 0,
            entries: Vec::new(),
            offsets: Vec::new(),
            extension: Vec::new(),
            field_lists: BTreeMap::new(),
        };
        writer.write(MAGIC)?;
        writer.write(&VERSION.to_le_bytes())?;
        Ok(writer)
    }

    /// Starts an archive that may have attributes, rules and named sites.
    pub fn extended(sink: S) -> Result<Self, S::Error> {
        let extension: Vec<u8> = vec![0];
        Ok(Self {
            extension,
            ..Self::new(sink)?
        })
    }

    /// How much has been written.
    pub fn position(&self) -> u64 {
        self.length
    }

    /// Notes `attributes` in `record`. It may write, so no body may be unfinished.
    pub fn describe(
        &mut self,
        record: &mut Record,
        attributes: &Attributes<'_>,
    ) -> Result<(), S::Error> {
        let fields: &[u8] = attributes.extra_fields;
        if !self.field_lists.contains_key(fields) {
            self.field_lists.insert(fields.into(), self.length);
            self.write(fields)?;
        }
        record.attributes[0] = (u8::from(attributes.is_html) * FLAG_HTML)
            | (u8::from(!fields.is_empty()) * FLAG_FIELDS)
            | (u8::from(attributes.has_cache_control) * FLAG_CACHE_CONTROL)
            | (u8::from(attributes.has_forced_rule) * FLAG_FORCED_RULE);
        record.attributes[1..9].copy_from_slice(&self.field_lists[fields].to_le_bytes());
        record.attributes[9..].copy_from_slice(&(fields.len() as u32).to_le_bytes());
        Ok(())
    }

    /// Starts a representation, and notes it in `record`. Exactly its length must be written next.
    pub fn begin(&mut self, record: &mut Record, about: &Description<'_>) -> Result<(), S::Error> {
        let head: String = about.head(record.modified);
        let span: &mut [u8] = &mut record.bytes[about.encoding.span_offset()..];
        span[..8].copy_from_slice(&self.length.to_le_bytes());
        span[8..16].copy_from_slice(&(head.len() as u64 + about.length).to_le_bytes());
        span[16..20].copy_from_slice(&(head.len() as u32).to_le_bytes());
        self.write(head.as_bytes())
    }

    /// Writes a body, or the next part of one.
    pub fn write(&mut self, bytes: &[u8]) -> Result<(), S::Error> {
        self.length += bytes.len() as u64;
        self.sink.append(bytes)
    }

    /// Gives a file the name `path`, which starts with a slash.
    pub fn add_file(&mut self, path: &[u8], record: &Record) {
        self.add(path, KIND_FILE, &record.bytes);
        if !self.extension.is_empty() {
            self.entries.extend(record.attributes);
        }
    }

    /// Adds a folder. `path` has no final slash, so that of the root is empty.
    pub fn add_folder(&mut self, path: &[u8], index_page: Option<&Record>) {
        if !path.is_empty() {
            self.add(path, KIND_FOLDER, &[]);
        }
        let with_slash: Vec<u8> = [path, b"/"].concat();
        match index_page {
            Some(record) => self.add_file(&with_slash, record),
            None => self.add(&with_slash, KIND_NO_INDEX, &[]),
        }
    }

    /// Adds all rules of one kind to an extended archive. Of two that match, the earlier wins.
    pub fn add_rules(&mut self, kind: RuleKind, rules: &[RuleSpec]) {
        let mut lists: BTreeMap<&[u8], Vec<u8>> = BTreeMap::new();
        for (rank, rule) in (0..).zip(rules) {
            rule.encode(rank, lists.entry(rule.pattern.key()).or_default());
            self.extension[0] |= rules_bit(kind as u8);
        }
        for (key, list) in lists {
            self.add_list(key, kind as u8, &list);
        }
    }

    /// Makes the archive that was written at `span` the site of the host `name`, which is in lower
    /// case. Names must be added in order, to an extended archive.
    pub fn add_named_site(&mut self, name: &str, span: Range<u64>) {
        put_string(&mut self.extension, name.as_bytes());
        self.extension.extend(span.start.to_le_bytes());
        self.extension.extend((span.end - span.start).to_le_bytes());
    }

    fn add_list(&mut self, path: &[u8], kind: u8, list: &[u8]) {
        self.add(path, kind, &(list.len() as u32).to_le_bytes());
        self.entries.extend(list);
    }

    fn add(&mut self, path: &[u8], kind: u8, contents: &[u8]) {
        let offset: u32 = self.entries.len().try_into().expect("entries fit 4 GiB");
        self.offsets.push(offset);
        put_string(&mut self.entries, path);
        self.entries.push(kind);
        self.entries.extend(contents);
    }

    /// Writes the index; returns the length of the whole archive.
    pub fn finish(mut self) -> Result<u64, S::Error> {
        let extension: Vec<u8> = core::mem::take(&mut self.extension);
        if !extension.is_empty() {
            self.add_list(b"", KIND_EXTENSION, &extension);
        }
        let table: Vec<[u8; 4]> = self.table();
        let entries: Vec<u8> = core::mem::take(&mut self.entries);
        let entries_offset: u64 = self.length;
        self.write(&entries)?;
        let table_offset: u64 = self.length;
        self.write(table.as_flattened())?;
        self.write(&entries_offset.to_le_bytes())?;
        self.write(&table_offset.to_le_bytes())?;
        self.write(MAGIC)?;
        Ok(self.length)
    }

    /// At most half full, so that a lookup takes two probes or so whatever the site's size.
    fn table(&self) -> Vec<[u8; 4]> {
        let slots: usize = (2 * self.offsets.len()).next_power_of_two();
        let mut table: Vec<[u8; 4]> = vec![[0; 4]; slots];
        for &offset in &self.offsets {
            let (path, _): (&[u8], &[u8]) =
                split_entry(&self.entries, offset as usize).expect("an entry starts here");
            let mut slot: usize = hash(path) % slots;
            while table[slot] != [0; 4] {
                slot = (slot + 1) % slots;
            }
            table[slot] = (offset + 1).to_le_bytes();
        }
        table
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A miss walks to the end of its run of full slots, so the longest run bounds every lookup.
    #[test]
    fn names_that_are_much_alike_do_not_cluster() {
        let mut archive = Vec::new();
        let Ok(mut writer) = Writer::new(&mut archive);
        for number in 0..65_536 {
            let path = format!("/photos/{:03}/{number}.jpg", number / 200);
            writer.add_file(path.as_bytes(), &Record::new(None));
        }
        let table = writer.table();
        let runs = || table.split(|slot| *slot == [0; 4]).map(<[_]>::len);
        assert!(runs().max().unwrap() < 64);
        let probes: usize = runs().map(|run| (run + 1) * (run + 2) / 2).sum();
        assert!(probes < 3 * table.len());
    }
}
