//! `_redirects`.

use super::support::{Folder, Served, check, pack};

fn folder(rules: &str) -> Folder {
    let rules = format!("_redirects={rules}");
    Folder::of(&[
        &rules,
        "index.html",
        "kept.html",
        "docs/index.html",
        "docs/a.txt",
        "gone.html",
        "caf\u{e9} 1.txt",
    ])
}

fn serve(rules: &str) -> Served {
    folder(rules).serve(&[])
}

#[test]
fn a_rule_gives_its_status_and_keeps_the_query() {
    let served = serve(
        "/old /new
         /old /second
         /two /new 302 # for now
         /three https://example.org/a 303
         /seven /new?from=7#top 307
         /eight /n\u{e9}w#top 308
         /caf%C3%A9 /new
         /shop /gone.html 410
         /deleted 410
         /lost /nothing.html 404",
    );
    check(
        &served,
        &[
            "/old 301 /new",
            "/old/?a=1&b=%20 301 /new?a=1&b=%20",
            "/%6fld? 301 /new",
            "/two 302 /new",
            "/three?q 303 https://example.org/a?q",
            "/seven?q=1 307 /new?from=7&q=1#top",
            "/eight?q=1 308 /n%C3%A9w?q=1#top",
            "/caf\u{e9} 301 /new",
            "/shop 410 gone.html",
            "/deleted 410",
            "/lost 404",
            "/Old 404",
            "/older 404",
            "/_redirects 404",
        ],
    );
    assert_eq!(served.ask("POST", "/seven", &[]).status, 307);
}

#[test]
fn wildcards_carry_their_text_to_the_target() {
    let served = serve(
        "/news/:year/:slug /blog/:slug-:year
         /news/* /archive/:splat
         /news/latest /never
         /item/:id.php /shop?id=:id
         /photos/*.jpeg /photos/:splat.jpg
         /:lang/help/* /help/:splat?lang=:lang
         /wiki/Special:Search /search:all",
    );
    check(
        &served,
        &[
            "/news/2020/hello 301 /blog/hello-2020",
            "/news/2020/hello/ 301 /blog/hello-2020",
            "/news/2020/a/b/ 301 /archive/2020/a/b/",
            "/news/latest 301 /archive/latest",
            "/news/ 301 /archive/",
            "/news 301 /archive/",
            "/newsletter 404",
            "/item/a&b=c.php?x 301 /shop?id=a%26b%3Dc&x",
            "/item/.php 404",
            "/item/a/b.php 404",
            "/photos/a/b.jpeg 301 /photos/a/b.jpg",
            "/fr/help/a%20b 301 /help/a%20b?lang=fr",
            "/fr/help 301 /help/?lang=fr",
            "/wiki/Special:Search 301 /search:all",
            "/wiki/Special:Other 404",
        ],
    );
}

#[test]
fn a_file_hides_a_rule_unless_it_is_forced() {
    let hidden = [
        "/ 200 index.html",
        "/kept 200 kept.html",
        "/docs 301 ./docs/",
        "/other 302 /new",
    ];
    check(&serve("/* /new 302"), &hidden);
    check(
        &serve("/docs/a.txt /docs/a.txt 200\n/docs/* /gone.html 404!\n/kept /new 302!"),
        &[
            "/docs/a.txt 200 docs/a.txt",
            "/docs/ 404 gone.html",
            "/docs 404 gone.html",
            "/docs/index.html 404 gone.html",
            "//x/../%64ocs/index.html 404 gone.html",
            "/kept 302 /new",
            "/kept.html 200 kept.html",
        ],
    );
}

#[test]
fn a_rewrite_serves_another_file() {
    let served = serve(
        "/a /kept 200
         /b /docs 200
         /c /caf%C3%A9%201.txt?x 200
         /kept.html /gone.html 200!
         /d /kept.html 200
         /v1/* /docs/:splat 200
         /up* /docs/:splat 200
         /* /index.html 200",
    );
    check(
        &served,
        &[
            "/a 200 kept.html",
            "/b 200 docs/index.html",
            "/c 200 caf\u{e9} 1.txt",
            "/d 200 kept.html",
            "/v1/a.txt 200 docs/a.txt",
            "/v1/ 200 docs/index.html",
            "/v1/missing 404",
            "/up../kept.html 404",
            "/users/7 200 index.html",
        ],
    );
    assert_eq!(
        served
            .ask("GET", "/v1/a.txt", &["Range: bytes=0-3"])
            .summary(),
        "206 docs"
    );
    assert_eq!(
        served.ask("GET", "/users/7", &["If-None-Match: *"]).status,
        304
    );
}

#[test]
fn a_rule_that_adds_or_removes_a_slash_does_not_loop() {
    let served = serve("/add /add/\n/cut/ /cut\n/blog/* /blog\n/x /one\n/x/ /two\n/p/:id /p/:id/");
    check(
        &served,
        &[
            "/add 301 /add/",
            "/add/ 404",
            "/cut/ 301 /cut",
            "/cut 404",
            "/blog 404",
            "/x/ 301 /two",
            "/p/1 301 /p/1/",
            "/p/1/ 404",
        ],
    );
}

#[test]
fn a_requests_text_stays_text() {
    check(
        &serve("/go/* /:splat\n/to* /:splat\n/in/* /:splat/end\n/out/* https://example.org/:splat"),
        &[
            "/go//example.org 301 /example.org",
            "/go/%2f%2Fexample.org 301 /example.org",
            "/to/example.org 301 /example.org",
            "/in/ 301 /end",
            "/go/\\example.org 301 /%5Cexample.org",
            "/go/%09/example.org 301 /%09/example.org",
            "/go/a%0d%0aSet-Cookie:%20b 301 /a%0D%0ASet-Cookie:%20b",
            "/go/a%3Fb%23c%25 301 /a%3Fb%23c%25",
            "/go/a?\"<%0d%0a 301 /a?%22%3C%0d%0a",
            "/out/@other.example 301 https://example.org/@other.example",
        ],
    );
}

#[test]
fn a_rule_that_cannot_be_honoured_is_named_and_the_rest_apply() {
    for (rule, cause) in [
        ("/a https://api.example/:splat 200", "proxy"),
        ("/a //api.example/ 200!", "proxy"),
        ("/a /.netlify/functions/a 200", "functions"),
        ("/a id=:id /b/:id 301", "id=:id"),
        ("/a /fr 302 Language=fr", "Language=fr"),
        ("/a?x=1 /b", "query"),
        ("https://old.example/* /:splat 301!", "--site"),
        ("/a/* https://example.org:splat", "host"),
        ("/:a-:b /c", "two wildcards"),
        ("/a /kept.html 418", "418"),
        ("/a /a", "itself"),
    ] {
        let folder = folder(&format!("# first\n{rule}\n/z /new"));
        let notes = folder.source().notes();
        assert!(
            notes[0].contains("_redirects, line 2 is ignored") && notes[0].contains(cause),
            "{notes:?}"
        );
        check(&folder.serve(&[]), &["/a 404", "/z 301 /new"]);
    }
}

#[test]
fn a_mistake_stops_the_packing_at_its_line() {
    for (rule, cause) in [
        ("/a", "no target"),
        ("/a 301", "no target"),
        ("a /b", "`a` must start with a slash"),
        ("/a b", "`b` must start with a slash"),
        ("/a /b 30l", "`30l` is not a status"),
        ("/a /b 999", "`999` is not a status"),
        ("/a /b 304", "`304` is not a status"),
        ("/a /b 301 now", "`now` is a word too many"),
        ("/a/:id /b/:di", "`:di`"),
        ("/a /b/:splat", "`:splat`"),
        ("/:a/:a /b", "twice"),
        ("/a /missing.html 200", "no file /missing.html"),
        ("/a /b\x1b", "control character"),
        ("/docs/* /docs/:splat 200! Role=admin", "anyone could read"),
    ] {
        let message = folder(&format!("/z /new\r\n\r\n{rule}\r\n")).refusal();
        assert!(
            message.contains("_redirects, line 3: ") && message.contains(cause),
            "{message}"
        );
    }
}

#[test]
fn however_the_files_were_saved_they_pack_to_the_same_bytes() {
    type Save<'a> = &'a dyn Fn(&str) -> Vec<u8>;
    let texts = [
        "/caf\u{e9} /new 302\n/a/* /b/:splat\n",
        "/*\n  X-Frame-Options: DENY\n",
    ];
    let packed = |save: Save<'_>| {
        let folder = Folder::of(&["index.html"]);
        folder.write("_redirects", &save(texts[0]));
        folder.write("_headers", &save(texts[1]));
        pack(&folder.source())
    };
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let ways: [Save<'_>; 10] = [
        &|text| format!("\u{feff}{text}").into(),
        &|text| {
            utf16(
                &format!("\u{feff}{text}").replace('\n', "\r\n"),
                u16::to_le_bytes,
            )
        },
        &|text| utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
        &|text| utf16(text, u16::to_le_bytes),
        &|text| text.replace('\n', "\r").into(),
        &|text| text.replace('\n', " \n\n# note\n").into(),
        &|text| text.replace(' ', "\t").trim().into(),
        &|text| text.replace("  ", "").replace(' ', "\u{a0}").into(),
        &|text| text.replace("X-Frame-Options", "x-FRAME-options ").into(),
        &|text| [b"# Latin-1: \xe9\n", text.as_bytes()].concat(),
    ];
    let clean = packed(&|text| text.into());
    for (number, way) in ways.into_iter().enumerate() {
        assert!(packed(way) == clean, "way {number}");
    }
    let folder = Folder::of(&[]);
    folder.write("_redirects", b"/caf\xe9 /new");
    assert!(folder.refusal().contains("line 1: this is not UTF-8"));
}

#[test]
fn each_limit_on_rules_is_exact() {
    let rules =
        |count: usize, rule: &dyn Fn(usize) -> String| (0..count).map(rule).collect::<String>();
    let in_one_folder = |number| format!("/:lang/page-{number} /{number}\n");
    check(
        &serve(&rules(500, &in_one_folder)),
        &["/fr/page-499 301 /499"],
    );
    assert!(
        folder(&rules(501, &in_one_folder))
            .refusal()
            .contains("line 501: more than 500")
    );
    let apart = |number| format!("/{number}/* /a\n");
    assert!(
        folder(&rules(100_001, &apart))
            .refusal()
            .contains("line 100001: the file has more")
    );
}
