//! The paths by which files are found: their own, their folder's, and other Unicode spellings.

use super::listing::Listing;
use eyot_format::site::{Record, Sink, Writer};
use std::collections::HashMap;
use unicode_normalization::UnicodeNormalization;

/// In order of preference.
const INDEX_PAGES: [&[u8]; 2] = [b"/index.html", b"/index.htm"];

/// If `path` is an index page: its folder, and its rank among the index pages.
fn index_page_of(path: &[u8]) -> Option<(&[u8], usize)> {
    (INDEX_PAGES.iter().enumerate())
        .find_map(|(rank, name)| Some((path.strip_suffix(*name)?, rank)))
}

/// Adds every path of `listing`, whose files were stored as `records`.
///
/// macOS saves `é` as two characters and links spell it as one, or the other way about. Both
/// spellings are put in the index here, so that the guest needs no Unicode tables. The names on
/// disk go first, and so win when a folder holds both.
pub fn add_all<S: Sink>(writer: &mut Writer<S>, listing: &Listing, records: &[Record]) {
    let files = || listing.files.iter().map(|file| &file.path).zip(records);
    let index_pages: HashMap<(&[u8], usize), &Record> = files()
        .filter_map(|(path, record)| Some((index_page_of(path)?, record)))
        .collect();
    let index_page = |folder: &[u8]| -> Option<&Record> {
        (0..INDEX_PAGES.len()).find_map(|rank| index_pages.get(&(folder, rank)).copied())
    };
    for spellings in [as_on_disk, normalised] {
        for (path, record) in files() {
            for spelling in spellings(path) {
                writer.add_file(&spelling, record);
            }
        }
        for folder in &listing.folders {
            for spelling in spellings(folder) {
                writer.add_folder(&spelling, index_page(folder));
            }
        }
    }
}

/// Every path that may lead to the file at `file`, its clean URL among them.
pub fn paths_of(file: &[u8]) -> Vec<Vec<u8>> {
    let folder: Option<Vec<u8>> = index_page_of(file).map(|(folder, _)| [folder, b"/"].concat());
    let clean: Option<&[u8]> = file
        .strip_suffix(b".html")
        .filter(|path| !path.ends_with(b"/"));
    let paths = [Some(file), folder.as_deref(), clean].into_iter().flatten();
    paths
        .flat_map(|path| [as_on_disk(path), normalised(path)].concat())
        .collect()
}

/// Whether `path` is one of those by which the index finds the file at `file`.
pub fn leads_to(path: &[u8], file: &[u8]) -> bool {
    let is_spelling = |path: &[u8], name: &[u8]| -> bool {
        path == name || normalised(name).iter().any(|other| other == path)
    };
    match path.strip_suffix(b"/") {
        Some(folder) => index_page_of(file).is_some_and(|(own, _)| is_spelling(folder, own)),
        None => is_spelling(path, file),
    }
}

fn as_on_disk(path: &[u8]) -> Vec<Vec<u8>> {
    vec![path.to_vec()]
}

/// The composed and decomposed forms of `path`, where they differ from it.
fn normalised(path: &[u8]) -> Vec<Vec<u8>> {
    let Some(text) = str::from_utf8(path).ok().filter(|text| !text.is_ascii()) else {
        return Vec::new();
    };
    let forms: [String; 2] = [text.nfc().collect(), text.nfd().collect()];
    let others = forms.into_iter().filter(|form| form != text);
    others.map(String::into_bytes).collect()
}
