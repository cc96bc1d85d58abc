//! Damaged site archives, and any bytes as an image's payload.

#![no_main]

use eyot_format::payload::Payload;
use eyot_format::site::rules::{Piece, RuleKind};
use eyot_format::site::{Date, Encoding, Entry, Site};
use eyot_fuzz::{EXTENDED_SITE, SITE, Script};
use std::hint::black_box;

fn apply_rules(site: &Site<'_>, path: &[u8]) {
    if let Some((rule, captures)) = site
        .rules(RuleKind::Redirect)
        .and_then(|rules| rules.first(path))
    {
        assert!(captures.concat().len() <= path.len());
        black_box(Piece::all_of(&rule).count());
    }
    if let Some(rules) = site.rules(RuleKind::Header) {
        rules.each_directive(&[path, b"/"], &mut Vec::new(), &mut |directive| {
            black_box(directive);
        });
    }
}

fn read(site: &Site<'_>, path: &[u8]) {
    let Some(Entry::File(file)) = site.find(path) else {
        return;
    };
    black_box(file.extra_fields());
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
    let mut archive: Vec<u8> = [SITE, EXTENDED_SITE][script.below(2)].to_vec();
    script.damage(&mut archive);
    let Ok(site) = Site::open(&archive) else {
        return;
    };
    for site in site.named_sites().map(|(_, site)| site).chain([site]) {
        for path in [
            script.0,
            b"",
            b"/",
            b"/index.html",
            b"/folder",
            b"/folder/",
            b"/folder/old",
            b"/go/a/b.x",
        ] {
            read(&site, path);
            apply_rules(&site, path);
        }
    }
});
