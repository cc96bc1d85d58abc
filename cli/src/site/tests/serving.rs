//! What requests get of the folders that site generators write.

use super::support::{Folder, NOW, Served, check};
use crate::site::{NamedSite, SiteOptions, Source};
use std::io::Write;
use std::time::{Duration, UNIX_EPOCH};

const NAVIGATION: &str = "Accept: text/html,application/xhtml+xml,*/*;q=0.8";

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

fn brotli(text: &str) -> Vec<u8> {
    let mut encoder = brotli::CompressorWriter::new(Vec::new(), 4096, 1, 22);
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.into_inner()
}

#[test]
fn a_page_is_found_without_its_extension() {
    let files = [
        "pricing.html",
        "guide.html",
        "guide/a.html",
        "docs.html",
        "docs/index.html",
        "raw",
        "raw.html",
        "v1.2.html",
    ];
    let folder = Folder::of(&files);
    check(
        &folder.serve(&[]),
        &[
            "/pricing 200 pricing.html",
            "/pricing.html 200 pricing.html",
            "/pricing/ 404",
            "/guide 200 guide.html",
            "/guide/a?x 200 guide/a.html",
            "/docs 301 ./docs/",
            "/raw 200 raw",
            "/v1.2 200 v1.2.html",
        ],
    );
    check(
        &folder.serve(&["http.clean_urls=off"]),
        &["/pricing 404", "/guide 301 ./guide/"],
    );
}

#[test]
fn pages_are_revalidated_unless_a_setting_says_otherwise() {
    let folder = Folder::of(&["index.html", "404.html", "a.css"]);
    let caching = |settings: &[&str], fields: &[&str]| {
        let served = folder.serve(settings);
        ["/", "/a.css", "/missing"]
            .map(|target| served.ask("GET", target, fields).field("Cache-Control"))
    };
    assert_eq!(caching(&[], &[]), ["no-cache", "", "no-cache"]);
    assert_eq!(
        caching(&[], &["If-None-Match: *"]),
        ["no-cache", "", "no-cache"]
    );
    assert_eq!(
        caching(&["http.cache_control=public"], &[]),
        ["public", "public", ""]
    );
    assert_eq!(
        caching(&["http.header=cache-control: public"], &[]),
        [""; 3]
    );
    let settings = [
        "http.cache_control=max-age=31536000, Immutable",
        "http.fallback=/",
    ];
    assert_eq!(caching(&settings, &[])[2], "no-cache");
}

#[test]
fn the_fallback_is_for_navigations_and_not_for_missing_assets() {
    let served = Folder::of(&["index.html"]).serve(&["http.fallback=/index.html"]);
    for (target, field, status) in [
        ("/static/old.js", "Accept: */*", 404),
        ("/logo.png", "Accept: image/avif,image/webp,*/*", 404),
        ("/release/2.1.0", NAVIGATION, 200),
        ("/release/2.1.0", "Accept: */*", 200),
        ("/v1.x/users", "Accept: */*", 200),
        ("/users/jane.doe", NAVIGATION, 200),
        ("/users/jane.doe", "Sec-Fetch-Mode: navigate", 200),
    ] {
        assert_eq!(
            served.ask("GET", target, &[field]).status,
            status,
            "{target}"
        );
    }
    for field in [NAVIGATION, "Accept: */*"] {
        assert_eq!(
            served.ask("GET", "/a.js", &[field]).field("Vary"),
            "Accept, Sec-Fetch-Mode"
        );
    }
}

#[test]
fn the_nearest_404_page_answers() {
    let folder = Folder::of(&[
        "404.html",
        "fr/404.html",
        "fr/a/b.txt",
        "fr/a/c/404.html",
        "de/a.txt",
    ]);
    let deep = format!("/fr{} 404 fr/404.html", "/x".repeat(4000));
    check(
        &folder.serve(&[]),
        &[
            "/missing 404 404.html",
            "/de/missing 404 404.html",
            "/fr/missing 404 fr/404.html",
            "/fr/a/missing/ 404 fr/404.html",
            "/fr/a/c/d/e 404 fr/a/c/404.html",
            "/french 404 404.html",
            &deep,
        ],
    );
}

#[test]
fn compressed_files_are_the_encodings_of_their_originals() {
    let folder = Folder::of(&["both.js=text", "stale.js=new"]);
    for name in ["both.js", "stale.js", "alone.js"] {
        folder.write(format!("{name}.gz"), &gzip("text"));
    }
    for name in ["both.js", "stale.js", "only.css", "index.html"] {
        folder.write(format!("{name}.br"), &brotli("text"));
    }
    let served = folder.serve(&[]);
    for (target, accepted, coding, body) in [
        ("/both.js", "gzip", "gzip", gzip("text")),
        ("/both.js", "gzip, br", "br", brotli("text")),
        ("/alone.js", "gzip, br", "gzip", gzip("text")),
        ("/alone.js", "identity", "", b"text".into()),
        ("/only.css", "br", "br", brotli("text")),
        ("/", "gzip", "", b"text".into()),
        ("/stale.js", "gzip, br", "", b"new".into()),
        ("/both.js.gz", "gzip", "", gzip("text")),
    ] {
        let reply = served.ask("GET", target, &[&format!("Accept-Encoding: {accepted}")]);
        assert_eq!(
            (&*reply.field("Content-Encoding"), reply.body),
            (coding, body),
            "{target}"
        );
    }
    let reply = served.get("/alone.js");
    assert_eq!(
        ["Content-Type", "Vary"].map(|name| reply.field(name)),
        ["text/javascript", "Accept-Encoding"]
    );
    let notes = folder.source().notes();
    assert!(
        notes[0].ends_with(r#"originals: "stale.js.gz", "stale.js.br""#),
        "{notes:?}"
    );
}

#[test]
fn archives_and_damaged_files_stay_downloads() {
    let folder = Folder::of(&["index.html", "bad.js.gz", "empty.js.br="]);
    folder.write("backup.tar.gz", &gzip("tar"));
    let text = "some text ".repeat(50);
    folder.write("cut.js.br", brotli(&text).split_last().unwrap().1);
    folder.write("joined.txt.gz", &[gzip("one "), gzip("two")].concat());
    let served = folder.serve(&[]);
    check(
        &served,
        &[
            "/backup.tar 404",
            "/bad.js 404",
            "/bad.js.gz 200 bad.js.gz",
            "/cut.js 404",
            "/empty.js 404",
        ],
    );
    let reply = served.ask("GET", "/backup.tar.gz", &["Accept-Encoding: gzip"]);
    assert_eq!(
        ["Content-Type", "Content-Encoding"].map(|name| reply.field(name)),
        ["application/gzip", ""]
    );
    assert_eq!(
        served
            .ask("GET", "/joined.txt", &["Accept-Encoding: gzip"])
            .body,
        b"one two"
    );
    assert!(folder.source().notes()[1].contains("bad.js.gz"));
}

#[test]
fn an_svgz_is_an_svg_in_gzip() {
    let folder = Folder::of(&["misnamed.svgz=<svg/>"]);
    let icon = gzip(&"<svg/>".repeat(500));
    folder.write("icon.svgz", &icon);
    let served = folder.serve(&[]);
    let reply = served.ask("GET", "/icon.svgz", &["Accept-Encoding: gzip, br"]);
    assert_eq!(
        (&*reply.field("Content-Encoding"), reply.body),
        ("gzip", icon)
    );
    assert_eq!(served.get("/misnamed.svgz").field("Content-Encoding"), "");
}

#[test]
fn only_a_real_date_in_the_past_is_a_validator() {
    let folder = Folder::of(&[]);
    for (name, seconds) in [("nix", 1), ("zip", 315_532_800), ("future", 4_000_000_000)] {
        let time = UNIX_EPOCH + Duration::from_secs(seconds);
        folder.write(name, b"text").set_modified(time).unwrap();
    }
    let served = folder.serve(&[]);
    for target in ["/nix", "/zip"] {
        let reply = served.ask(
            "GET",
            target,
            &["If-Modified-Since: Tue, 01 Jan 1980 00:00:00 GMT"],
        );
        assert_eq!((reply.status, &*reply.field("Last-Modified")), (200, ""));
    }
    for field in ["X: y", "Range: bytes=0-1", "If-None-Match: *"] {
        assert_eq!(
            served
                .ask("GET", "/future", &[field])
                .field("Last-Modified"),
            NOW
        );
    }
    assert_eq!(served.get("/future").body, b"text");
}

fn with_hosts(default: Option<&Folder>, hosts: &[(&str, &Folder)]) -> anyhow::Result<Source> {
    let parse = |(name, folder): &(&str, &Folder)| {
        NamedSite::parse(format!("{name}={}", folder.0.display()).as_ref())
    };
    Source::scan(&SiteOptions {
        named: hosts.iter().map(parse).collect::<Result<_, _>>()?,
        ..default.map(Folder::options).unwrap_or_default()
    })
}

#[test]
fn the_host_picks_the_site() {
    let default = Folder::of(&["index.html=default"]);
    let blog = Folder::of(&["index.html=blog", "404.html=lost", "_redirects=/old /"]);
    let app = Folder::of(&["index.html=app", "app.html"]);
    let hosts = [
        ("Blog.Example.", &blog),
        ("www.blog.example", &blog),
        ("app.example:8080", &app),
        ("[2001:db8::2]", &app),
    ];
    let served = Served::new(
        &with_hosts(Some(&default), &hosts).unwrap(),
        &["http.fallback=app.html"],
    );
    for (host, target, expected) in [
        ("blog.example", "/", "200 blog"),
        ("BLOG.example.:8080", "/", "200 blog"),
        ("www.blog.example:", "/old", "301 /"),
        ("blog.example", "/app.html", "404 lost"),
        ("app.example.", "/old", "200 app.html"),
        ("[2001:DB8::2]:80", "/", "200 app"),
        ("[2001:db8::2]", "/", "200 app"),
        ("example", "/", "200 default"),
        ("blog.example.org", "/old", "404"),
        ("app.example", "http://blog.example/", "200 blog"),
    ] {
        assert_eq!(
            served
                .ask("GET", target, &[&format!("Host: {host}")])
                .summary(),
            expected,
            "{host}"
        );
    }
    check(&served, &["/ 200 default"]);
    check(
        &Served::new(&with_hosts(None, &hosts).unwrap(), &[]),
        &["/ 404"],
    );
}

#[test]
fn a_wrong_site_is_refused_with_the_cause() {
    let [one, two] = [(); 2].map(|()| Folder::of(&[]));
    for (name, cause) in [
        ("A.example", "two folders"),
        ("", "not a host"),
        ("*.example", "not a host"),
        ("https://b.example", "not a host"),
        ("b\u{fc}cher.example", "xn--"),
    ] {
        let error = with_hosts(None, &[("a.example", &one), (name, &two)])
            .err()
            .unwrap();
        assert!(error.to_string().contains(cause), "{error}");
    }
    assert!(
        NamedSite::parse("./site".as_ref())
            .unwrap_err()
            .to_string()
            .contains("NAME=DIR")
    );
}
