use super::Source;
use eyot_format::site::{Encoding, Entry, File, Site};
use std::ffi::OsStr;
use std::fs;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::os::unix::net::UnixListener;
use std::path::PathBuf;
use std::time::{Duration, UNIX_EPOCH};

/// A temporary folder, removed on drop.
struct Folder(PathBuf);

impl Folder {
    fn new(name: &str, files: &[(&str, &[u8])]) -> Self {
        let path = std::env::temp_dir().join(format!("eyot-site-{}-{name}", std::process::id()));
        fs::create_dir_all(&path).unwrap();
        let folder = Self(path);
        for (name, content) in files {
            folder.write(name, content);
        }
        folder
    }

    fn write(&self, name: impl AsRef<OsStr>, content: &[u8]) -> fs::File {
        let path = self.0.join(name.as_ref());
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        let file = fs::File::options().write(true).open(path).unwrap();
        file.set_modified(UNIX_EPOCH + Duration::from_secs(784_111_777))
            .unwrap();
        file
    }

    fn source(&self) -> Source {
        Source::folder(&self.0).unwrap()
    }

    fn site(&self) -> Site<'static> {
        Site::open(pack(&self.source()).leak()).unwrap()
    }

    fn refusal(&self) -> String {
        Source::folder(&self.0).err().unwrap().to_string()
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}

fn pack(source: &Source) -> Vec<u8> {
    let mut archive = Vec::new();
    assert_eq!(source.pack(&mut archive).unwrap(), archive.len() as u64);
    archive
}

fn file(site: &Site<'static>, path: impl AsRef<[u8]>) -> File<'static> {
    match site.find(path.as_ref()) {
        Some(Entry::File(file)) => file,
        _ => panic!("no file {}", path.as_ref().escape_ascii()),
    }
}

fn body(site: &Site<'static>, path: impl AsRef<[u8]>) -> &'static [u8] {
    file(site, path).identity().body()
}

fn field(site: &Site<'static>, path: &str, name: &str) -> &'static str {
    str::from_utf8(file(site, path).identity().field(name).unwrap()).unwrap()
}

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
    folder
        .write("film", b"")
        .set_len(super::limits::MAX_BYTES)
        .unwrap();
    assert_eq!(folder.source().0.files.len(), 1);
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
