//! Writes the files of the sites into an archive, in order.

use super::cache::CompressionCache;
use super::compress::Effort;
use super::limits::MAX_COMPRESSED_BYTES;
use super::listing::{Listing, SourceFile};
use super::prepare::{self, Prepared};
use super::progress::Progress;
use super::rules::FileRules;
use super::{media, names};
use anyhow::{Context, Result};
use eyot_format::site::{Attributes, Date, Description, Encoding, Record, Sink, Writer};
use std::collections::BTreeMap;
use std::io::{BufWriter, Write};
use std::ops::Range;
use xxhash_rust::xxh3::xxh3_128;

const CANNOT_WRITE: &str = "cannot write the site into the image";

/// `sites` starts with the default one. `hosts` gives the place in it of each host's.
pub fn pack(
    sites: &[Listing],
    hosts: &BTreeMap<String, usize>,
    cache: Option<&CompressionCache>,
    out: &mut dyn Write,
) -> Result<u64> {
    let mut out: BufWriter<&mut dyn Write> = BufWriter::with_capacity(128 << 10, out);
    let files = || sites.iter().flat_map(|site| &site.files);
    let compressible = files().filter(|file| prepare::is_compressible(file));
    let mut packer = Packer {
        effort: Effort::for_total(compressible.map(|file| file.length).sum()),
        cache,
        room_for_compressed: MAX_COMPRESSED_BYTES,
        progress: Progress::new(files().count(), files().map(|file| file.length).sum()),
    };
    let mut writer: Writer<Output<'_>> = Writer::extended(Output(&mut out))?;
    packer.site(&mut writer, &sites[0])?;
    let mut spans: Vec<Range<u64>> = Vec::new();
    for site in &sites[1..] {
        let start: u64 = writer.position();
        let mut inner: Writer<&mut Writer<Output<'_>>> = Writer::extended(&mut writer)?;
        packer.site(&mut inner, site)?;
        spans.push(start..start + inner.finish()?);
    }
    for (name, place) in hosts {
        writer.add_named_site(name, spans[place - 1].clone());
    }
    let length: u64 = writer.finish()?;
    out.flush().context(CANNOT_WRITE)?;
    Ok(length)
}

struct Output<'a>(&'a mut dyn Write);

impl Sink for Output<'_> {
    type Error = anyhow::Error;

    fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.0.write_all(bytes).context(CANNOT_WRITE)
    }
}

/// The content of one representation.
enum Data<'a> {
    Held(Vec<u8>),
    Streamed(&'a SourceFile),
}

impl Data<'_> {
    fn length(&self) -> u64 {
        match self {
            Self::Held(bytes) => bytes.len() as u64,
            Self::Streamed(file) => file.length,
        }
    }
}

struct Packer<'a> {
    effort: Effort,
    cache: Option<&'a CompressionCache>,
    room_for_compressed: u64,
    progress: Progress,
}

impl Packer<'_> {
    fn site<S: Sink<Error = anyhow::Error>>(
        &mut self,
        writer: &mut Writer<S>,
        site: &Listing,
    ) -> Result<()> {
        let mut records: Vec<Record> = Vec::with_capacity(site.files.len());
        while records.len() < site.files.len() {
            let rest: &[SourceFile] = &site.files[records.len()..];
            let done = |file: &SourceFile| self.progress.advance(1, file.length);
            let batch: Vec<Prepared> = match prepare::batch_length(rest) {
                0 => vec![Prepared::streamed(&rest[0])],
                count => prepare::prepare(&rest[..count], self.effort, self.cache, &done)?,
            };
            for (file, prepared) in rest.iter().zip(batch) {
                let rules: FileRules = site.rules.of_file(&names::paths_of(&file.path));
                records.push(self.file(writer, file, prepared, rules)?);
            }
        }
        names::add_all(writer, site, &records);
        site.rules.add_to(writer);
        Ok(())
    }

    fn file<S: Sink<Error = anyhow::Error>>(
        &mut self,
        writer: &mut Writer<S>,
        file: &SourceFile,
        prepared: Prepared,
        rules: FileRules,
    ) -> Result<Record> {
        let content_type: String = rules.content_type.unwrap_or(prepared.content_type);
        let own_coding: Option<&str> = rules.content_encoding.as_deref().or(prepared.own_coding);
        let mut bodies: Vec<(Encoding, Data<'_>)> = match own_coding {
            Some(_) => Vec::new(),
            None => self.encodings(file, prepared.compressed),
        };
        let identity: Data<'_> = prepared.content.map_or(Data::Streamed(file), Data::Held);
        bodies.insert(0, (Encoding::Identity, identity));
        let modified: Option<Date> = file.modified.map(Date::from_unix);
        // Every build has the same placeholder, so a changed file would pass for the old one.
        let mut record = Record::new(modified.filter(|date| !date.is_placeholder()));
        for (encoding, data) in &bodies {
            let mut about: Description<'_> = Description::new(&content_type, data.length(), 0);
            about.encoding = *encoding;
            about.varies = bodies.len() > 1;
            about.own_coding = own_coding.filter(|coding| *coding != Encoding::Identity.name());
            self.representation(writer, &mut record, about, data)?;
        }
        let attributes = Attributes {
            is_html: media::is_html(&content_type),
            has_cache_control: rules.has_cache_control,
            has_forced_rule: rules.has_forced_rule,
            extra_fields: &rules.fields,
        };
        writer.describe(&mut record, &attributes)?;
        Ok(record)
    }

    /// Those that came with the file and those that were made for it, if there is room for them.
    fn encodings<'a>(
        &mut self,
        file: &'a SourceFile,
        made: Vec<(Encoding, Vec<u8>)>,
    ) -> Vec<(Encoding, Data<'a>)> {
        let given = (file.encoded.iter()).map(|(encoding, copy)| (*encoding, Data::Streamed(copy)));
        let made = (made.into_iter()).map(|(encoding, bytes)| (encoding, Data::Held(bytes)));
        let mut all: Vec<(Encoding, Data<'_>)> = given.chain(made).collect();
        let added: u64 = all.iter().map(|(_, data)| data.length()).sum();
        match self.room_for_compressed.checked_sub(added) {
            Some(room) => self.room_for_compressed = room,
            None => all.clear(),
        }
        all
    }

    fn representation<S: Sink<Error = anyhow::Error>>(
        &self,
        writer: &mut Writer<S>,
        record: &mut Record,
        mut about: Description<'_>,
        data: &Data<'_>,
    ) -> Result<()> {
        let file: &SourceFile = match data {
            Data::Streamed(file) => file,
            Data::Held(bytes) => {
                about.digest = xxh3_128(bytes);
                writer.begin(record, &about)?;
                return writer.write(bytes);
            }
        };
        // It is read twice, because its entity tag comes before it. Each pass counts for half.
        let counts = about.encoding == Encoding::Identity;
        let advance = |piece: &[u8]| {
            self.progress
                .advance(0, u64::from(counts) * piece.len() as u64 / 2)
        };
        about.digest = file.read_and_hash(&mut |piece| {
            advance(piece);
            Ok(())
        })?;
        writer.begin(record, &about)?;
        let written: u128 = file.read_and_hash(&mut |piece| {
            advance(piece);
            writer.write(piece)
        })?;
        self.progress.advance(counts.into(), 0);
        file.ensure_unchanged(written == about.digest)
    }
}
