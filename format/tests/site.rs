//! The site archive: what is written is found, and format 1 stays as it is.

use eyot_format::site::{Date, Description, Encoding, Entry, Error, File, Record, Site, Writer};
use fastrand::Rng;
use std::collections::HashMap;

/// Written by [`sample`] when the format was new. It must open for ever: never replace it.
const FORMAT_1: &[u8] = include_bytes!("fixtures/format-1.site");
const MODIFIED: u64 = 784_111_777;

fn store(writer: &mut Writer<&mut Vec<u8>>, modified: Option<u64>, bodies: &[&[u8]]) -> Record {
    let mut record = Record::new(modified.map(Date::from_unix));
    let encodings = [Encoding::Identity, Encoding::Gzip, Encoding::Brotli];
    for (body, encoding) in bodies.iter().zip(encodings) {
        let mut about = Description::new("text/html", body.len() as u64, body.len() as u128);
        about.encoding = encoding;
        about.varies = bodies.len() > 1;
        let Ok(()) = writer.begin(&mut record, &about);
        let Ok(()) = writer.write(body);
    }
    record
}

fn sample() -> Vec<u8> {
    let mut archive = Vec::new();
    let Ok(mut writer) = Writer::new(&mut archive);
    let home = store(&mut writer, Some(MODIFIED), &[b"plain", b"gzip", b"br"]);
    writer.add_file(b"/index.html", &home);
    writer.add_folder(b"", Some(&home));
    let empty = store(&mut writer, None, &[b""]);
    writer.add_file(b"/folder/a rather long name, not in UTF-8: \xff", &empty);
    writer.add_folder(b"/folder", None);
    let Ok(length) = writer.finish();
    assert_eq!(length, archive.len() as u64);
    archive
}

fn file<'a>(site: &Site<'a>, path: &[u8]) -> Option<File<'a>> {
    match site.find(path)? {
        Entry::File(file) => Some(file),
        _ => None,
    }
}

#[test]
fn format_1_opens() {
    let site = Site::open(FORMAT_1).unwrap();
    let home = file(&site, b"/").unwrap();
    assert_eq!(home.modified(), Some(Date::from_unix(MODIFIED)));
    assert_eq!(home.encoded(Encoding::Brotli).unwrap().body(), b"br");
    assert_eq!(
        str::from_utf8(home.encoded(Encoding::Gzip).unwrap().message()).unwrap(),
        "ETag: \"00000000000000000000000000000004\"\r\n\
         Last-Modified: Sun, 06 Nov 1994 08:49:37 GMT\r\n\
         Vary: Accept-Encoding\r\nContent-Encoding: gzip\r\nContent-Type: text/html\r\n\
         Content-Length: 4\r\nAccept-Ranges: bytes\r\n\r\ngzip"
    );
    let page = file(&site, b"/index.html").unwrap().identity();
    assert_eq!(page.body(), b"plain");
    assert_eq!(page.field("Content-Type"), Some(&b"text/html"[..]));

    let empty = file(&site, b"/folder/a rather long name, not in UTF-8: \xff").unwrap();
    assert_eq!(
        (empty.identity().body(), empty.modified()),
        (&b""[..], None)
    );
    assert!(empty.encoded(Encoding::Gzip).is_none());
    assert!(matches!(site.find(b"/folder"), Some(Entry::Folder)));
    assert!(matches!(site.find(b"/folder/"), Some(Entry::NoIndex)));
    assert!(site.find(b"/missing").is_none());
}

#[test]
fn format_1_is_what_is_written() {
    assert_eq!(sample(), FORMAT_1);
}

#[test]
fn what_cannot_be_opened_says_why() {
    assert_eq!(Site::open(b"").err(), Some(Error::NotAnArchive));
    let mut later = sample();
    later[8] = 2;
    assert_eq!(Site::open(&later).err(), Some(Error::UnknownVersion(2)));
    for length in 8..FORMAT_1.len() {
        assert_eq!(Site::open(&FORMAT_1[..length]).err(), Some(Error::Damaged));
    }
}

#[test]
fn lookups_agree_with_a_map() {
    for seed in 0..100 {
        let mut random = Rng::with_seed(seed);
        let count = random.usize(0..300);
        let mut path = || -> Vec<u8> {
            let length = random.usize(0..14);
            (0..length).map(|_| random.u8(0..2)).collect()
        };
        let mut model = HashMap::new();
        let mut archive = Vec::new();
        let Ok(mut writer) = Writer::new(&mut archive);
        for number in 0..count {
            let (path, body) = (path(), number.to_string().into_bytes());
            let record = store(&mut writer, None, &[&body]);
            writer.add_file(&path, &record);
            model.entry(path).or_insert(body);
        }
        let Ok(_) = writer.finish();
        let site = Site::open(&archive).unwrap();
        for path in model.keys().cloned().chain((0..100).map(|_| path())) {
            let found = file(&site, &path).map(|file| file.identity().body().to_vec());
            assert_eq!(found.as_ref(), model.get(&path), "seed {seed}");
        }
    }
}

#[test]
fn no_damaged_byte_causes_a_panic() {
    let mut found = 0;
    for place in 0..FORMAT_1.len() {
        for value in [0, 1, 0x7f, 0xff] {
            let mut damaged = FORMAT_1.to_vec();
            damaged[place] = value;
            let Ok(site) = Site::open(&damaged) else {
                continue;
            };
            for file in [&b"/"[..], b"/folder", b"/missing"]
                .map(|path| file(&site, path))
                .iter()
                .flatten()
            {
                for stored in file
                    .encoded(Encoding::Brotli)
                    .into_iter()
                    .chain([file.identity()])
                {
                    assert_eq!([stored.head(), stored.body()].concat(), stored.message());
                    found += usize::from(stored.field("Content-Length").is_some());
                }
            }
        }
    }
    assert!(found > FORMAT_1.len());
}
