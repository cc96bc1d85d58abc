//! What is packed, and under which names and types.

use super::support::{Folder, body, field, file, pack};
use crate::site::Source;
use crate::site::limits::MAX_BYTES;
use eyot_format::site::{Encoding, Entry, Site};
use std::ffi::OsStr;
use std::fs;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::os::unix::net::UnixListener;

#[test]
fn folders_have_index_pages_or_none() {
    let files: [(&str, &[u8]); 4] = [
        ("index.htm", b"second"),
        ("index.html", b"first"),
        ("old/index.htm", b"old"),
        ("odd/index.html/x", b""),
    ];
    let folder = Folder::new("index", &files);
    fs::create_dir(folder.0.join("empty")).unwrap();
    let site = folder.site();
    assert_eq!(
        (body(&site, "/"), body(&site, "/old/")),
        (&b"first"[..], &b"old"[..])
    );
    assert!(matches!(site.find(b"/empty"), Some(Entry::Folder)));
    assert!(matches!(site.find(b"/empty/"), Some(Entry::NoIndex)));
    assert!(matches!(site.find(b"/odd/"), Some(Entry::NoIndex)));
    assert_eq!(
        field(&site, "/", "Last-Modified"),
        "Sun, 06 Nov 1994 08:49:37 GMT"
    );
    assert!(folder.source().notes().is_empty());
}

#[test]
fn accents_are_found_in_either_spelling() {
    let files: [(&str, &[u8]); 4] = [
        ("cafe\u{301}/index.html", b"decomposed"),
        ("\u{d55c}.txt", b"composed"),
        ("\u{f1}", b"one"),
        ("n\u{303}", b"two"),
    ];
    let folder = Folder::new("accents", &files);
    folder.write(OsStr::from_bytes(b"latin\xe9"), b"not UTF-8");
    let site = folder.site();
    for path in ["/caf\u{e9}/", "/cafe\u{301}/", "/caf\u{e9}/index.html"] {
        assert_eq!(body(&site, path), b"decomposed");
    }
    assert!(matches!(
        site.find("/caf\u{e9}".as_bytes()),
        Some(Entry::Folder)
    ));
    assert_eq!(body(&site, "/\u{1112}\u{1161}\u{11ab}.txt"), b"composed");
    assert_eq!(
        [body(&site, "/\u{f1}"), body(&site, "/n\u{303}")],
        [b"one", b"two"]
    );
    assert_eq!(body(&site, b"/latin\xe9"), b"not UTF-8");
}

#[test]
fn a_charset_is_claimed_only_when_the_content_shows_it() {
    let cases: [(&str, &[u8], &str); 12] = [
        ("utf8.txt", b"caf\xc3\xa9", "text/plain; charset=utf-8"),
        (
            "said.html",
            b"<meta charset=\"UTF-8\">\xc3\xa9",
            "text/html; charset=utf-8",
        ),
        ("ascii.txt", b"\x1b$B$3\x1b(B", "text/plain"),
        ("latin.txt", b"caf\xe9", "text/plain"),
        ("utf16.txt", b"\xff\xfea\0", "text/plain"),
        ("other.html", b"<META CHARSET='gbk'>\xc3\xa9", "text/html"),
        ("other.css", b"@charset \"iso-8859-1\";\xc3\xa9", "text/css"),
        (
            "other.xml",
            b"<?xml encoding=\"latin1\"?>\xc3\xa9",
            "text/xml",
        ),
        ("PHOTO.JPG", b"\xc3\xa9", "image/jpeg"),
        ("module.mjs", b"", "text/javascript"),
        ("html", b"", "application/octet-stream"),
        ("v1.html/LICENCE", b"", "application/octet-stream"),
    ];
    let site = Folder::new("types", &cases.map(|(name, content, _)| (name, content))).site();
    for (name, content, expected) in cases {
        assert_eq!(field(&site, &format!("/{name}"), "Content-Type"), expected);
        assert_eq!(body(&site, format!("/{name}")), content);
    }
}

#[test]
fn text_is_compressed_when_that_is_worth_it() {
    let text = "All work and no play. ".repeat(200).into_bytes();
    let files: [(&str, &[u8]); 3] = [
        ("a.txt", &text),
        ("a.png", &text),
        ("tiny.txt", &text[..99]),
    ];
    let site = Folder::new("compress", &files).site();
    let stored = file(&site, "/a.txt");
    let gzip = stored.encoded(Encoding::Gzip).unwrap();
    let brotli = stored.encoded(Encoding::Brotli).unwrap();
    let decoders: [Box<dyn Read>; 2] = [
        Box::new(flate2::read::GzDecoder::new(gzip.body())),
        Box::new(brotli::Decompressor::new(brotli.body(), 4096)),
    ];
    for decoder in decoders {
        assert_eq!(io::read_to_string(decoder).unwrap().as_bytes(), text);
    }
    let [plain, gzip, brotli] = [stored.identity(), gzip, brotli].map(|stored| {
        assert_eq!(stored.field("Vary"), Some(&b"Accept-Encoding"[..]));
        stored.field("ETag").unwrap()
    });
    assert!(plain != gzip && gzip != brotli && brotli != plain);
    for path in ["/a.png", "/tiny.txt"] {
        assert!(file(&site, path).encoded(Encoding::Gzip).is_none());
        assert!(file(&site, path).identity().field("Vary").is_none());
    }
}

#[test]
fn dotfiles_and_sockets_are_left_out_with_a_note() {
    let names = [
        ".env",
        ".git/config",
        "a/.DS_Store",
        ".well-known/.x",
        ".well-known/y",
    ];
    let folder = Folder::new("hidden", &names.map(|name| (name, &b"x"[..])));
    let _socket = UnixListener::bind(folder.0.join("socket")).unwrap();
    let site = folder.site();
    for name in names[..4].iter().chain(&[".git", "socket"]) {
        assert!(site.find(format!("/{name}").as_bytes()).is_none(), "{name}");
    }
    assert_eq!(body(&site, "/.well-known/y"), b"x");
    let notes = folder.source().notes();
    assert!(notes[0].ends_with(r#"".env", ".git", ".well-known/.x", "a/.DS_Store""#));
    assert!(notes[1].ends_with("\"socket\"") && notes[2].contains("no index.html"));
}

#[test]
fn links_are_followed_inside_the_folder() {
    let folder = Folder::new("links", &[("v2/index.html", b"two")]);
    symlink("v2", folder.0.join("latest")).unwrap();
    symlink(folder.0.join("latest/index.html"), folder.0.join("page")).unwrap();
    let site = folder.site();
    assert_eq!([body(&site, "/latest/"), body(&site, "/page")], [b"two"; 2]);
}

#[test]
fn a_bad_link_is_named() {
    let outside = Folder::new("bad-links-2", &[("file", b"")]);
    let folder = Folder::new("bad-links", &[("a/file", b"")]);
    let link = folder.0.join("a/link");
    for (target, cause) in [
        (outside.0.join("file"), "leads outside"),
        ("../..".into(), "leads outside"),
        ("..".into(), "loops"),
        (".".into(), "loops"),
        ("link".into(), "loops"),
        ("missing".into(), "leads nowhere"),
    ] {
        symlink(target, &link).unwrap();
        let message = folder.refusal();
        assert!(message.contains(&format!("a/link\" {cause}")), "{message}");
        fs::remove_file(&link).unwrap();
    }
    fs::create_dir(folder.0.join("b")).unwrap();
    symlink("../b", &link).unwrap();
    symlink("../a", folder.0.join("b/back")).unwrap();
    assert!(folder.refusal().contains("a/link/back\" loops"));
}

#[test]
fn a_site_past_the_limit_is_refused_before_it_is_read() {
    let folder = Folder::new("huge", &[]);
    folder.write("film", b"").set_len(MAX_BYTES).unwrap();
    assert!(folder.source().serves("film"));
    folder.write("last straw", b"x");
    let message = folder.refusal();
    assert!(message.contains("1536 MiB") && message.contains("last straw"));
}

#[test]
fn links_cannot_multiply_a_site_without_bound() {
    let folder = Folder::new("many", &[]);
    for name in 0..450 {
        folder.write(format!("files/{name}"), b"");
        symlink("files", folder.0.join(name.to_string())).unwrap();
    }
    assert!(
        folder
            .refusal()
            .contains("more than 200000 files and folders")
    );
}

#[test]
fn the_same_input_packs_to_the_same_bytes() {
    let text = "the same again ".repeat(50);
    let names: Vec<String> = (0..50)
        .map(|number| format!("{}/{number}.txt", number % 7))
        .collect();
    let mut files: Vec<(&str, &[u8])> = names
        .iter()
        .map(|name| (&**name, text.as_bytes()))
        .collect();
    let first = pack(&Folder::new("same-1", &files).source());
    files.reverse();
    assert!(pack(&Folder::new("same-2", &files).source()) == first);
}

#[test]
fn a_file_that_changes_size_after_the_scan_is_an_error() {
    let folder = Folder::new("changing", &[("page", b"12345")]);
    let source = folder.source();
    for content in [&b"1234"[..], b"123456"] {
        folder.write("page", content);
        let error = source.pack(&mut io::sink()).unwrap_err();
        assert!(error.to_string().contains("page\" changed"));
    }
}

#[test]
fn an_earlier_image_can_be_left_out() {
    let folder = Folder::new("output", &[("site.elf", b"old"), ("page", b"new")]);
    let mut source = folder.source();
    source.leave_out(&folder.0.join("./site.elf"));
    let site = Site::open(pack(&source).leak()).unwrap();
    assert!(site.find(b"/site.elf").is_none() && site.find(b"/page").is_some());
}

#[test]
fn a_page_is_utf_8_whatever_else_speaks_of_a_charset() {
    let cases = [
        ("<script charset=\"iso-8859-1\" src=a.js></script>", true),
        ("<script charset=gbk></script><meta charset=utf-8>", true),
        ("<title>On charsets</title>", true),
        ("<meta name=description content=\"charset=gbk\">", true),
        ("<!-- <meta charset=gbk> -->", true),
        ("<!-- a --><meta charset = gbk>", false),
        (
            "<meta http-equiv=Content-Type content=\"text/html; charset=gbk\">",
            false,
        ),
    ];
    for (start, is_utf8) in cases {
        let page = format!("{start}\u{e9}");
        let site = Folder::new("charset", &[("a.html", page.as_bytes())]).site();
        assert_eq!(
            field(&site, "/a.html", "Content-Type").ends_with("utf-8"),
            is_utf8,
            "{start}"
        );
    }
}

#[test]
fn types_are_those_that_browsers_need() {
    let cases = [
        ("chunk.m4s", "video/iso.segment"),
        ("stream.mpd", "application/dash+xml"),
        (".well-known/apple-app-site-association", "application/json"),
        ("app.webmanifest", "application/manifest+json"),
        ("app.wasm", "application/wasm"),
        ("photo.avif", "image/avif"),
        ("room.usdz", "model/vnd.usdz+zip"),
        ("package.rpm", "application/x-rpm"),
        ("icon.svgz", "image/svg+xml"),
    ];
    let site = Folder::new("needed", &cases.map(|(name, _)| (name, &b""[..]))).site();
    for (name, expected) in cases {
        assert_eq!(field(&site, &format!("/{name}"), "Content-Type"), expected);
    }
}

#[test]
fn hidden_names_are_packed_on_request_but_never_secrets() {
    let names = [
        "cube.zarr/.zarray",
        ".git/config",
        "a/.git",
        ".env",
        "a/.ENV.local",
    ];
    let folder = Folder::new("dots", &names.map(|name| (name, &b"x"[..])));
    assert!(folder.source().notes()[0].contains("--hidden"));
    let mut options = folder.options();
    options.packs_hidden = true;
    let source = Source::scan(&options).unwrap();
    assert_eq!(
        names.map(|name| source.serves(name)),
        [true, false, false, false, false]
    );
    assert!(source.notes()[0].contains(".git"));
}

#[test]
fn links_that_lead_outside_are_all_named_or_else_followed() {
    let outside = Folder::new("store", &[("lib/jquery.js", b"$")]);
    let folder = Folder::new("linked", &[]);
    symlink(outside.0.join("lib"), folder.0.join("lib")).unwrap();
    for number in 0..9 {
        symlink(
            outside.0.join("lib/jquery.js"),
            folder.0.join(format!("{number}.js")),
        )
        .unwrap();
    }
    let message = folder.refusal();
    assert!(message.contains("--follow-links") && message.matches("leads outside").count() == 10);

    let mut options = folder.options();
    options.follows_links = true;
    let site = Site::open(pack(&Source::scan(&options).unwrap()).leak()).unwrap();
    assert_eq!(
        [body(&site, "/8.js"), body(&site, "/lib/jquery.js")],
        [b"$"; 2]
    );
    symlink(&folder.0, outside.0.join("lib/back")).unwrap();
    assert!(
        Source::scan(&options)
            .err()
            .unwrap()
            .to_string()
            .contains("back\" loops")
    );
}
