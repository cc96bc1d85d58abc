//! Reads and compresses files, a batch at a time on all cores.

use super::cache::CompressionCache;
use super::compress::{Effort, Encoded};
use super::listing::SourceFile;
use super::media;
use anyhow::Result;
use eyot_format::site::Encoding;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

/// The most that is held at once. A larger file is streamed, and so not compressed.
const BATCH_BYTES: u64 = 32 << 20;
const BATCH_FILES: usize = 1024;
const MAX_THREADS: usize = 8;

/// A file that is ready to be written.
pub struct Prepared {
    pub content_type: String,
    /// The content coding that it has as it is.
    pub own_coding: Option<&'static str>,
    /// `None` if it is too large to hold.
    pub content: Option<Vec<u8>>,
    pub compressed: Encoded,
}

impl Prepared {
    pub fn streamed(file: &SourceFile) -> Self {
        Self {
            content_type: media::media_type(&file.path).into(),
            own_coding: media::own_coding(&file.path, None),
            content: None,
            compressed: Vec::new(),
        }
    }
}

/// Whether `file` is of a type that shrinks, and small enough to hold.
pub fn is_compressible(file: &SourceFile) -> bool {
    file.length <= BATCH_BYTES && media::is_compressible(media::media_type(&file.path))
}

fn prepare_one(
    file: &SourceFile,
    effort: Effort,
    cache: Option<&CompressionCache>,
) -> Result<Prepared> {
    let mut content: Vec<u8> = Vec::with_capacity(file.length as usize);
    file.read(&mut |piece| {
        content.extend_from_slice(piece);
        Ok(())
    })?;
    let given: Vec<Encoding> = file.encoded.iter().map(|(encoding, _)| *encoding).collect();
    Ok(Prepared {
        own_coding: media::own_coding(&file.path, Some(&content)),
        content_type: media::content_type(media::media_type(&file.path), &content),
        compressed: match cache {
            _ if !is_compressible(file) => Vec::new(),
            Some(cache) => cache.compress(effort, &content, &given)?,
            None => effort.compress(&content, &given)?,
        },
        content: Some(content),
    })
}

/// How many of the first of `files` can be held together: none, if the first is streamed.
pub fn batch_length(files: &[SourceFile]) -> usize {
    let mut bytes: u64 = 0;
    let fits = |file: &&SourceFile| -> bool {
        bytes += file.length;
        bytes <= BATCH_BYTES
    };
    files.iter().take(BATCH_FILES).take_while(fits).count()
}

/// Prepares each of `files`, telling `done` as it goes. The results are in the same order.
pub fn prepare(
    files: &[SourceFile],
    effort: Effort,
    cache: Option<&CompressionCache>,
    done: &(dyn Fn(&SourceFile) + Sync),
) -> Result<Vec<Prepared>> {
    let results: Vec<OnceLock<Result<Prepared>>> = files.iter().map(|_| OnceLock::new()).collect();
    let next = AtomicUsize::new(0);
    let work = || {
        loop {
            let index: usize = next.fetch_add(1, Ordering::Relaxed);
            let Some(file) = files.get(index) else { break };
            results[index].get_or_init(|| prepare_one(file, effort, cache));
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
