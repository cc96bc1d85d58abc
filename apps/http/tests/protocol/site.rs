//! The site that the tests ask for.

use eyot_format::settings::Settings;
use eyot_format::site::{Date, Description, Encoding, Record, Site, Writer};
use eyot_http::Server;

pub const MODIFIED: &str = "Sun, 06 Nov 1994 08:49:37 GMT";
pub const BUDGET: usize = 128 << 10;

pub fn large() -> Vec<u8> {
    (0..100_000u32).map(|count| (count % 251) as u8).collect()
}

/// The server never looks inside an encoded body, so words can stand for them.
fn store(writer: &mut Writer<&mut Vec<u8>>, bodies: &[&[u8]]) -> Record {
    let mut record = Record::new(Date::parse(MODIFIED.as_bytes()));
    let encodings = [Encoding::Identity, Encoding::Gzip, Encoding::Brotli];
    for (body, encoding) in bodies.iter().zip(encodings) {
        let digest = (body.iter()).fold(1u128, |sum, &byte| sum.wrapping_mul(257) ^ byte as u128);
        let mut about = Description::new("text/plain", body.len() as u64, digest);
        about.encoding = encoding;
        about.varies = bodies.len() > 1;
        let Ok(()) = writer.begin(&mut record, &about);
        let Ok(()) = writer.write(body);
    }
    record
}

pub fn archive(with_404_page: bool) -> Vec<u8> {
    let mut archive = Vec::new();
    let Ok(mut writer) = Writer::new(&mut archive);
    let files: [(&str, &[&[u8]]); 11] = [
        ("/digits", &[b"0123456789"]),
        ("/empty", &[b""]),
        ("/large", &[&large()]),
        ("/all", &[b"plain", b"gzip", b"br"]),
        ("/gzip-only", &[b"plain", b"gzip"]),
        ("/a b+c#d%.txt", &[b"awkward"]),
        ("/%41", &[b"percent"]),
        ("/_redirects", &[b"/A /digits 301!"]),
        ("/main.js.gz", &[b"download"]),
        ("/A", &[b"letter"]),
        ("/caf\u{e9}", &[b"accent"]),
    ];
    for (path, bodies) in files {
        let record = store(&mut writer, bodies);
        writer.add_file(path.as_bytes(), &record);
    }
    for (folder, page) in [("", "home"), ("/docs", "docs"), ("/\\odd \r\n?", "odd")] {
        let record = store(&mut writer, &[page.as_bytes()]);
        writer.add_file(format!("{folder}/index.html").as_bytes(), &record);
        writer.add_folder(folder.as_bytes(), Some(&record));
    }
    writer.add_folder(b"/bare", None);
    if with_404_page {
        let record = store(&mut writer, &[b"lost", b"lost, gzip"]);
        writer.add_file(b"/404.html", &record);
    }
    let Ok(_) = writer.finish();
    archive
}

pub fn settings(words: &[&str]) -> Settings {
    let mut settings = Settings::default();
    for word in words {
        settings.set_word(word).unwrap();
    }
    settings
}

pub fn site(with_404_page: bool) -> Site<'static> {
    static ARCHIVES: std::sync::LazyLock<[Vec<u8>; 2]> =
        std::sync::LazyLock::new(|| [archive(false), archive(true)]);
    Site::open(&ARCHIVES[usize::from(with_404_page)]).unwrap()
}

pub fn server(words: &[&str]) -> Server {
    Server::new(site(false), &settings(words), BUDGET).unwrap()
}
