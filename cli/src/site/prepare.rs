//! Reads and compresses files, a batch at a time on all cores.

use super::compress::Effort;
use super::{Content, File, media};
use anyhow::{Context, Result, ensure};
use eyot_format::site::Encoding;
use std::io::{self, Read};
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{fs, thread};

/// The most that is held at once. A larger file is streamed, and so not compressed.
const BATCH_BYTES: u64 = 32 << 20;
const BATCH_FILES: usize = 1024;
const MAX_THREADS: usize = 8;

/// A file in memory, ready to be written.
pub struct Prepared {
    pub content_type: String,
    pub content: Vec<u8>,
    pub compressed: Vec<(Encoding, Vec<u8>)>,
}

impl File {
    /// Whether the file is too large to hold.
    pub fn is_streamed(&self) -> bool {
        self.length > BATCH_BYTES
    }

    pub fn is_compressible(&self) -> bool {
        !self.is_streamed() && media::is_compressible(media::media_type(&self.path))
    }

    /// Passes the content to `take`, a piece at a time.
    pub fn read(&self, take: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
        match &self.content {
            Content::BuiltIn(content) => take(content),
            Content::Disk(path) => read_exactly(path, self.length, take),
        }
    }

    fn prepare(&self, effort: Effort) -> Result<Prepared> {
        let mut content: Vec<u8> = Vec::with_capacity(self.length as usize);
        self.read(&mut |piece| {
            content.extend_from_slice(piece);
            Ok(())
        })?;
        Ok(Prepared {
            content_type: media::content_type(media::media_type(&self.path), &content),
            compressed: match self.is_compressible() {
                true => effort.compress(&content)?,
                false => Vec::new(),
            },
            content,
        })
    }
}

fn read_exactly(path: &Path, length: u64, take: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
    let cannot_read = || -> String { format!("cannot read {path:?}") };
    // One byte more than expected shows that the file has grown.
    let mut file: io::Take<fs::File> = fs::File::open(path)
        .with_context(cannot_read)?
        .take(length + 1);
    let mut piece: Vec<u8> = vec![0; (length + 1).min(256 << 10) as usize];
    loop {
        match file.read(&mut piece).with_context(cannot_read)? {
            0 => break,
            count => take(&piece[..count])?,
        }
    }
    ensure!(
        file.limit() == 1,
        "{path:?} changed while it was being packed; try again"
    );
    Ok(())
}

/// How many of the first of `files` can be held together: none, if the first is streamed.
pub fn batch_length(files: &[File]) -> usize {
    let mut bytes: u64 = 0;
    let fits = |file: &&File| -> bool {
        bytes += file.length;
        bytes <= BATCH_BYTES
    };
    files.iter().take(BATCH_FILES).take_while(fits).count()
}

/// Prepares each of `files`, telling `done` as it goes. The results are in the same order.
pub fn prepare(
    files: &[File],
    effort: Effort,
    done: &(dyn Fn(&File) + Sync),
) -> Result<Vec<Prepared>> {
    let results: Vec<OnceLock<Result<Prepared>>> = files.iter().map(|_| OnceLock::new()).collect();
    let next = AtomicUsize::new(0);
    let work = || {
        loop {
            let index: usize = next.fetch_add(1, Ordering::Relaxed);
            let Some(file) = files.get(index) else { break };
            results[index].get_or_init(|| file.prepare(effort));
            done(file);
        }
    };
    let threads: usize = thread::available_parallelism().map_or(1, usize::from);
    thread::scope(|scope| {
        for _ in 0..threads.min(MAX_THREADS) {
            scope.spawn(work);
        }
    });
    results
        .into_iter()
        .filter_map(OnceLock::into_inner)
        .collect()
}
