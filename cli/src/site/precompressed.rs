//! `main.js.gz` and `main.js.br`, as bundlers write them, become the encodings of `main.js`.
//!
//! Each also stays a file of its own.

use super::limits::{MAX_BYTES, MAX_COMPRESSED_BYTES};
use super::listing::{Content, Listing, SourceFile};
use super::media;
use anyhow::Result;
use eyot_format::site::Encoding;
use std::collections::{HashMap, HashSet};
use std::io::{self, Read};
use std::path::Path;
use xxhash_rust::xxh3::Xxh3Default;

/// In order of preference, for a file that is there only in these.
const SUFFIXES: [(&[u8], Encoding); 2] = [(b".gz", Encoding::Gzip), (b".br", Encoding::Brotli)];
/// The most that a file may be unpacked to. A larger one is likelier a download than a page's part.
const MAX_DECODED: u64 = 128 << 20;

/// The length and the hash of some content.
type Digest = (u64, u128);

/// `used` is how many bytes the sites hold, to which it adds.
pub fn attach(listing: &mut Listing, used: &mut u64) -> Result<()> {
    let mut places: HashMap<Vec<u8>, usize> =
        (listing.files.iter().map(|file| file.path.clone()).zip(0..)).collect();
    let folders: HashSet<Vec<u8>> = listing.folders.iter().cloned().collect();
    let max_used: u64 = MAX_BYTES.min(*used + MAX_COMPRESSED_BYTES);
    let (mut stale, mut not_unpacked): (Vec<Vec<u8>>, Vec<Vec<u8>>) = Default::default();
    for (path, encoding, copy) in candidates(listing) {
        if !places.contains_key(&path) {
            if folders.contains(&path) || !media::is_compressible(media::media_type(&path)) {
                continue;
            }
            let Some(file) = unpacked(&path, &copy, encoding, MAX_DECODED.min(max_used - *used))
            else {
                not_unpacked.push(copy.path);
                continue;
            };
            *used += file.length;
            places.insert(path.clone(), listing.files.len());
            listing.files.push(file);
        }
        let file: &mut SourceFile = &mut listing.files[places[&path]];
        match decoded_digest(&copy, encoding, file.length) == Some(digest(file)?) {
            true => file.encoded.push((encoding, copy)),
            false => stale.push(copy.path),
        }
    }
    listing.note(
        "served only by their own names, as they no longer match their originals",
        &stale,
    );
    listing.note(
        "served only by their own names, as they are damaged or too large to unpack",
        &not_unpacked,
    );
    Ok(())
}

/// Each compressed file, with the path and the encoding that its name implies.
fn candidates(listing: &Listing) -> Vec<(Vec<u8>, Encoding, SourceFile)> {
    let mut found: Vec<(Vec<u8>, Encoding, SourceFile)> = Vec::new();
    for (suffix, encoding) in SUFFIXES {
        for file in &listing.files {
            // A browser would save an encoded archive unpacked, under a name that says otherwise.
            if let Some(path) = file
                .path
                .strip_suffix(suffix)
                .filter(|path| !path.ends_with(b".tar"))
            {
                found.push((path.into(), encoding, file.clone()));
            }
        }
    }
    found
}

/// The file at `path` that `copy` unpacks to, if that is at most `limit` long.
fn unpacked(path: &[u8], copy: &SourceFile, encoding: Encoding, limit: u64) -> Option<SourceFile> {
    let content = Content::Decoded(disk_path(copy)?.into(), encoding);
    let length: u64 = io::copy(&mut content.open().ok()?.take(limit + 1), &mut io::sink()).ok()?;
    (length <= limit).then(|| SourceFile::new(path.into(), content, length, copy.modified))
}

/// What a browser would make of `copy`: of gzip, it reads only the first member.
fn decoded_digest(copy: &SourceFile, encoding: Encoding, limit: u64) -> Option<Digest> {
    let decoder: Box<dyn Read> = match encoding {
        Encoding::Gzip => Box::new(flate2::read::GzDecoder::new(copy.content.open().ok()?)),
        _ => Content::Decoded(disk_path(copy)?.into(), encoding)
            .open()
            .ok()?,
    };
    let mut hasher = Xxh3Default::new();
    let length: u64 = io::copy(&mut decoder.take(limit + 1), &mut hasher).ok()?;
    Some((length, hasher.digest128()))
}

fn digest(file: &SourceFile) -> Result<Digest> {
    Ok((file.length, file.read_and_hash(&mut |_| Ok(()))?))
}

fn disk_path(file: &SourceFile) -> Option<&Path> {
    match &file.content {
        Content::Disk(path) if file.length > 0 => Some(path),
        _ => None,
    }
}
