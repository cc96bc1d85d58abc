//! `_headers`.

use super::support::{Folder, check};

const YEAR: &str = "public, max-age=31536000, immutable";

fn folder(rules: &str) -> Folder {
    let rules = format!("_headers={rules}");
    Folder::of(&[
        &rules,
        "index.html",
        "404.html",
        "about.html",
        "docs/index.html",
        "assets/a.js",
        "assets/b.jpg",
        "play.wasm.gz",
    ])
}

#[test]
fn fields_go_on_the_paths_that_match() {
    let served = folder(
        "/*\n  A: all\n/assets/*\n  B: assets\n/*.jpg\n  C: photo\n\
         /about\n  D: about\n/docs\n  E: docs\n/:folder/a.js\n  F: named",
    )
    .serve(&[]);
    for (target, expected) in [
        ("/", "all"),
        ("/assets/a.js", "allassetsnamed"),
        ("/assets/%62.jpg", "allassetsphoto"),
        ("/about", "allabout"),
        ("/about.html", "allabout"),
        ("/docs/", "alldocs"),
        ("/docs", "alldocs"),
        ("/assets/missing.jpg", "allassetsphoto"),
        ("/assets/", "allassets"),
    ] {
        for (method, field) in [
            ("GET", "X: y"),
            ("GET", "If-None-Match: *"),
            ("GET", "Range: bytes=0-0"),
            ("GET", "Range: bytes=99-"),
            ("OPTIONS", "X: y"),
        ] {
            // The rules of a file's other names hold only where the file itself is sent.
            if target == "/about.html" && (method == "OPTIONS" || field.ends_with("99-")) {
                continue;
            }
            let reply = served.ask(method, target, &[field]);
            let found = ["A", "B", "C", "D", "E", "F"].map(|name| reply.field(name));
            assert_eq!(found.concat(), expected, "{method} {target} {field}");
        }
    }
    check(&served, &["/_headers 404 404.html"]);
}

#[test]
fn the_more_specific_path_wins_but_lists_add_up() {
    let served = folder(
        "/assets/*
           Cache-Control: public
           cache-control: max-age=60
           Link: </b>
         /*
           Cache-Control: no-store
           Link: </a>
           X-Frame-Options: DENY
           Set-Cookie: a=1
           Set-Cookie: b=2
         /assets/*.jpg
           ! X-Frame-Options
           ! Link
         /about.html
           ! Cache-Control",
    )
    .serve(&["http.cache_control=private"]);
    let fields = |target| {
        ["Cache-Control", "Link", "X-Frame-Options"].map(|name| served.get(target).field(name))
    };
    assert_eq!(fields("/"), ["no-store", "</a>", "DENY"]);
    assert_eq!(fields("/missing"), ["no-store", "</a>", "DENY"]);
    assert_eq!(
        fields("/assets/a.js"),
        ["public, max-age=60", "</a>|</b>", "DENY"]
    );
    assert_eq!(fields("/assets/b.jpg"), ["public, max-age=60", "", ""]);
    assert_eq!(fields("/about"), ["", "</a>", "DENY"]);
    assert_eq!(served.get("/").field("Set-Cookie"), "a=1|b=2");
}

#[test]
fn a_long_lifetime_never_lands_on_a_page_that_stands_in() {
    for pattern in ["/assets/*", "/*"] {
        let folder = folder(&format!(
            "{pattern}\n Cache-Control: {YEAR}\n CDN-Cache-Control: {YEAR}\n X-Frame-Options: DENY"
        ));
        let mut servers = vec![
            folder.serve(&[]),
            folder.serve(&["http.fallback=/index.html"]),
        ];
        folder.write("_redirects", b"/* /index.html 200");
        servers.push(folder.serve(&[]));
        for served in servers {
            assert_eq!(served.get("/assets/a.js").field("Cache-Control"), YEAR);
            for target in ["/assets/old.js", "/assets/old"] {
                let reply = served.get(target);
                let fields = ["Cache-Control", "CDN-Cache-Control", "X-Frame-Options"]
                    .map(|name| reply.field(name));
                assert_eq!(fields, ["no-cache", "", "DENY"], "{pattern} {target}");
            }
            let refused = served.ask("GET", "/assets/a.js", &["Range: bytes=99-"]);
            assert_eq!(refused.field("Cache-Control"), "");
        }
    }
}

#[test]
fn a_rewrite_has_the_fields_of_both_its_paths() {
    let folder = folder(&format!(
        "/v1/*\n Cache-Control: {YEAR}\n Content-Type: text/plain\n/assets/*\n A: 1\n/*\n B: 2"
    ));
    folder.write("_redirects", b"/v1/* /assets/:splat 200");
    let reply = folder.serve(&[]).get("/v1/a.js");
    assert_eq!(
        ["Cache-Control", "Content-Type", "A", "B"].map(|name| reply.field(name)),
        [YEAR, "text/plain", "1", "2"]
    );
    assert_eq!(reply.body, b"assets/a.js");
}

#[test]
fn a_file_may_be_given_its_type_and_its_coding() {
    let served =
        folder("/*.wasm.gz\n content-encoding: gzip\n CONTENT-TYPE: application/wasm").serve(&[]);
    let fields =
        |target| ["Content-Encoding", "Content-Type"].map(|name| served.get(target).field(name));
    assert_eq!(fields("/play.wasm.gz"), ["gzip", "application/wasm"]);
    assert_eq!(fields("/missing.wasm.gz"), ["", "text/html"]);
    check(&served, &["/play.wasm.gz 200 play.wasm.gz"]);
}

#[test]
fn what_cannot_be_honoured_is_named_and_the_rest_applies() {
    for (lines, cause) in [
        (
            "/*\n Content-Length: 1",
            "line 2 is ignored: the server writes Content-Length",
        ),
        (
            "/:page\n A: is :page",
            "line 2 is ignored: a field cannot hold `:page`",
        ),
        ("https://:project.example/*\n A: 1", "line 1 is ignored"),
    ] {
        let folder = folder(&format!("{lines}\n/*\n B: 2"));
        let notes = folder.source().notes();
        assert!(
            notes
                .iter()
                .any(|note| note.contains(&format!("_headers, {cause}"))),
            "{notes:?}"
        );
        let reply = folder.serve(&[]).get("/about");
        assert_eq!(
            ["A", "B", "Content-Length"].map(|name| reply.field(name)),
            ["", "2", "10"]
        );
    }
}

#[test]
fn a_mistake_stops_the_packing_at_its_line() {
    for (lines, cause) in [
        ("\nA: 1", "before any path"),
        ("/*\nassets/*", "neither a path"),
        ("/*\n  X-Frame-Options DENY", "neither a path"),
        ("/*\n  X Frame: 1", "`X Frame` cannot be"),
        ("/*\n  'X-Frame-Options: DENY'", "cannot be the name"),
        ("\n/* A: 1", "alone on its line"),
        ("/*\n  A: 1\0", "control character"),
        ("/*\n  Content-Type:", "no value"),
        ("/*\n  basic-auth: user:secret", "anyone could read"),
    ] {
        let message = folder(lines).refusal();
        assert!(
            message.contains("_headers, line 2: ") && message.contains(cause),
            "{message}"
        );
    }
}
