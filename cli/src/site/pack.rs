//! Writes the files of a site into an archive, in order.

use super::compress::Effort;
use super::limits::MAX_COMPRESSED_BYTES;
use super::listing::{Listing, SourceFile};
use super::prepare::{self, Prepared};
use super::progress::Progress;
use super::{media, names};
use anyhow::{Context, Result, ensure};
use eyot_format::site::{Date, Description, Encoding, Record, Sink, Writer};
use std::io::{BufWriter, Write};
use xxhash_rust::xxh3::{Xxh3Default, xxh3_128};

const CANNOT_WRITE: &str = "cannot write the site into the image";

pub fn pack(listing: &Listing, out: &mut dyn Write) -> Result<u64> {
    let mut out: BufWriter<&mut dyn Write> = BufWriter::with_capacity(128 << 10, out);
    let compressible = listing
        .files
        .iter()
        .filter(|file| prepare::is_compressible(file));
    let mut packer: Packer<'_> = Packer {
        writer: Writer::new(Output(&mut out))?,
        records: Vec::with_capacity(listing.files.len()),
        effort: Effort::for_total(compressible.map(|file| file.length).sum()),
        room_for_compressed: MAX_COMPRESSED_BYTES,
        progress: Progress::new(&listing.files),
    };
    while packer.records.len() < listing.files.len() {
        let rest: &[SourceFile] = &listing.files[packer.records.len()..];
        match prepare::batch_length(rest) {
            0 => packer.stream(&rest[0])?,
            count => packer.batch(&rest[..count])?,
        }
    }
    names::add_all(&mut packer.writer, listing, &packer.records);
    let length: u64 = packer.writer.finish()?;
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

struct Packer<'a> {
    writer: Writer<Output<'a>>,
    /// One for each file written so far.
    records: Vec<Record>,
    effort: Effort,
    room_for_compressed: u64,
    progress: Progress,
}

impl Packer<'_> {
    fn batch(&mut self, files: &[SourceFile]) -> Result<()> {
        let done = |file: &SourceFile| self.progress.advance(1, file.length);
        let batch: Vec<Prepared> = prepare::prepare(files, self.effort, &done)?;
        (files.iter().zip(batch)).try_for_each(|(file, prepared)| self.store(file, prepared))
    }

    fn store(&mut self, file: &SourceFile, prepared: Prepared) -> Result<()> {
        let mut bodies: Vec<(Encoding, Vec<u8>)> = prepared.compressed;
        let added: u64 = bodies.iter().map(|(_, body)| body.len() as u64).sum();
        match self.room_for_compressed.checked_sub(added) {
            Some(room) => self.room_for_compressed = room,
            None => bodies.clear(),
        }
        bodies.insert(0, (Encoding::Identity, prepared.content));
        let mut record = Record::new(file.modified.map(Date::from_unix));
        for (encoding, body) in &bodies {
            let mut about: Description<'_> =
                Description::new(&prepared.content_type, body.len() as u64, xxh3_128(body));
            about.encoding = *encoding;
            about.varies = bodies.len() > 1;
            self.writer.begin(&mut record, &about)?;
            self.writer.write(body)?;
        }
        self.records.push(record);
        Ok(())
    }

    /// Reads the file twice, because its entity tag comes before it.
    fn stream(&mut self, file: &SourceFile) -> Result<()> {
        let digest: u128 = read_and_hash(file, &self.progress, &mut |_| Ok(()))?;
        let about: Description<'_> =
            Description::new(media::media_type(&file.path), file.length, digest);
        let mut record = Record::new(file.modified.map(Date::from_unix));
        self.writer.begin(&mut record, &about)?;
        let written: u128 =
            read_and_hash(file, &self.progress, &mut |piece| self.writer.write(piece))?;
        ensure!(
            written == digest,
            "{:?} changed while it was being packed; try again",
            String::from_utf8_lossy(&file.path[1..])
        );
        self.progress.advance(1, 0);
        self.records.push(record);
        Ok(())
    }
}

/// One of the two passes over a streamed file, each of which counts for half.
fn read_and_hash(
    file: &SourceFile,
    progress: &Progress,
    take: &mut dyn FnMut(&[u8]) -> Result<()>,
) -> Result<u128> {
    let mut hasher = Xxh3Default::new();
    file.read(&mut |piece| {
        hasher.update(piece);
        progress.advance(0, piece.len() as u64 / 2);
        take(piece)
    })?;
    Ok(hasher.digest128())
}
