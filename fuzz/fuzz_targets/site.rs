//! Damaged site archives, and any bytes as an image's payload.

#![no_main]

use eyot_format::payload::Payload;
use eyot_format::site::{Date, Encoding, Entry, Site};
use eyot_fuzz::{SITE, Script};
use std::hint::black_box;

fn read(site: &Site<'_>, path: &[u8]) {
    let Some(Entry::File(file)) = site.find(path) else {
        return;
    };
    black_box(file.modified().map(|date| date.to_string()));
    let encoded = [Encoding::Gzip, Encoding::Brotli].map(|encoding| file.encoded(encoding));
    for stored in encoded.into_iter().flatten().chain([file.identity()]) {
        assert_eq!(
            stored.head().len() + stored.body().len(),
            stored.message().len()
        );
        black_box((stored.lines().count(), stored.field("ETag")));
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    black_box((
        Payload::parse(input).is_ok(),
        Site::open(input).is_ok(),
        Date::parse(input),
    ));
    let mut script: Script<'_> = Script(input);
    let mut archive: Vec<u8> = SITE.to_vec();
    script.damage(&mut archive);
    if let Ok(site) = Site::open(&archive) {
        for path in [script.0, b"", b"/", b"/index.html", b"/folder", b"/folder/"] {
            read(&site, path);
        }
    }
});
