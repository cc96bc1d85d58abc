//! Which file a target names, methods, settings and the log.

use crate::client::{Client, request};
use crate::exchange::{ask, ask_of};
use crate::site::{BUDGET, MODIFIED, large, server, settings, site};
use eyot_http::Server;

#[test]
fn a_file_comes_with_its_fields() {
    let response = ask("GET /digits", &[]);
    assert_eq!((response.status, response.text()), (200, "0123456789"));
    assert_eq!(response.field("Content-Type"), Some("text/plain"));
    assert_eq!(response.field("Last-Modified"), Some(MODIFIED));
    assert_eq!(response.field("Accept-Ranges"), Some("bytes"));
    assert!(response.field("ETag").unwrap().starts_with('"'));
    for absent in ["Vary", "Cache-Control", "Connection", "Content-Encoding"] {
        assert_eq!(response.field(absent), None);
    }
}

#[test]
fn a_body_is_not_copied_and_the_reply_is_pushed_once() {
    let server = &mut server(&[]);
    let mut client = Client::new(server);
    client.send(server, request("GET /large", &[]));
    assert_eq!(client.responses()[0].body, large());
    assert!(client.socket.copied < 100);
    assert_eq!(client.socket.pushes, 1);
}

#[test]
fn the_date_follows_the_clock() {
    let server = &mut server(&[]);
    let mut client = Client::new(server);
    for (pause, time) in [
        (0.0, "30"),
        (0.9, "30"),
        (0.1, "31"),
        (9.5, "40"),
        (0.5, "41"),
    ] {
        client.sleep(server, pause);
        client.send(server, request("GET /", &[]));
        let expected = format!("Fri, 13 Feb 2009 23:31:{time} GMT");
        assert_eq!(client.responses()[0].field("Date"), Some(&*expected));
    }
}

#[test]
fn without_a_clock_there_is_no_date() {
    let server = &mut server(&[]);
    let mut client = Client::new(server);
    client.machine.has_no_clock = true;
    client.sleep(server, 5.0);
    client.send(server, request("GET /", &[]));
    let response = &client.responses()[0];
    assert_eq!(
        (response.field("Date"), response.field("Last-Modified")),
        (None, Some(MODIFIED))
    );
}

#[test]
fn head_has_the_fields_of_get() {
    for target in ["/digits", "/empty", "/missing", "/docs", "/bare/", "/../x"] {
        let (get, head) = (
            ask(&format!("GET {target}"), &[]),
            ask(&format!("HEAD {target}"), &[]),
        );
        assert_eq!((head.status, head.fields), (get.status, get.fields));
    }
}

#[test]
fn targets_are_decoded_once_and_normalised() {
    for (target, text) in [
        ("/", "home"),
        ("/?x=/docs/%zz", "home"),
        ("/docs/", "docs"),
        ("/docs/.", "docs"),
        ("/docs/..", "home"),
        ("//docs//./index.html", "docs"),
        ("/nowhere/../docs/%2e%2E/A", "letter"),
        ("/docs%2findex.html", "docs"),
        ("/a%20b+c%23d%25.txt", "awkward"),
        ("/%41", "letter"),
        ("/%2541", "percent"),
        ("/A#fragment", "letter"),
        ("/caf%C3%A9", "accent"),
        ("/caf\u{e9}", "accent"),
        ("http://example:80/docs/?q", "docs"),
        ("HTTPS://[2001:db8::2]", "home"),
        ("http://example?q", "home"),
    ] {
        assert_eq!(ask(&format!("GET {target}"), &[]).text(), text, "{target}");
    }
}

/// Only the packer gives these names a meaning.
#[test]
fn an_archive_of_the_first_release_serves_every_file_that_it_holds() {
    assert_eq!(ask("GET /_redirects", &[]).text(), "/A /digits 301!");
    assert_eq!(ask("GET /A", &[]).text(), "letter");
    assert_eq!(ask("GET /main.js.gz", &[]).text(), "download");
}

#[test]
fn no_target_leaves_the_site() {
    let targets = "/.. /../A /docs/../../A /%2e%2e/A /docs/..%2f..%2fA //../A /A%00 /% /%4 /%zz \
                   A * ftp://example/A http:///A http://user@example/A";
    for target in targets.split(' ') {
        assert_eq!(ask(&format!("GET {target}"), &[]).status, 400, "{target}");
    }
}

#[test]
fn what_is_not_there_is_not_found() {
    for target in [
        "/missing",
        "/a",
        "/digits/",
        "/digits/x",
        "/...",
        "/<script>",
    ] {
        let response = ask(&format!("GET {target}"), &[]);
        assert_eq!(response.status, 404, "{target}");
        assert_eq!(response.body, ask("GET /other", &[]).body);
    }
    assert_eq!(ask("GET /bare/", &[]).status, 403);
}

#[test]
fn a_folder_redirects_to_its_slash_relative_to_the_request() {
    for (target, location) in [
        ("/docs", "./docs/"),
        ("/docs?a=1&b=%0d%0a#f", "./docs/?a=1&b=%0d%0a"),
        ("/docs?\"><\u{e9}", "./docs/?%22%3E%3C%C3%A9"),
        ("//other.example/../docs", "./docs/"),
        ("http://other.example/bare", "./bare/"),
        ("/\\odd%20%0d%0a%3f", "./%5Codd%20%0d%0a%3f/"),
        ("/x/..%2Fdocs", "./..%2Fdocs/"),
    ] {
        let response = ask(&format!("GET {target}"), &[]);
        assert_eq!(
            (response.status, response.field("Location")),
            (301, Some(location))
        );
    }
}

#[test]
fn other_methods_learn_what_is_allowed() {
    for (line, status) in [
        ("OPTIONS *", 204),
        ("OPTIONS /", 204),
        ("POST /", 405),
        ("PUT /missing", 405),
        ("TRACE /", 405),
        ("CONNECT example:443", 405),
        ("get /", 405),
    ] {
        let response = ask(line, &[]);
        assert_eq!(response.status, status, "{line}");
        assert_eq!(response.field("Allow"), Some("GET, HEAD, OPTIONS"));
    }
    assert_eq!(ask("POST /missing", &[]).status, 404);
}

#[test]
fn the_sites_own_404_page_is_used_without_its_validators() {
    let server = &mut Server::new(site(true), &settings(&[]), BUDGET).unwrap();
    let response = ask_of(server, "GET /x", &["If-None-Match: *", "Range: bytes=0-0"]);
    assert_eq!((response.status, response.text()), (404, "lost"));
    assert_eq!(
        response.field("ETag").or(response.field("Last-Modified")),
        None
    );
    let response = ask_of(server, "GET /x", &["Accept-Encoding: gzip"]);
    assert_eq!((response.status, response.text()), (404, "lost, gzip"));
    assert_eq!(response.field("Content-Encoding"), Some("gzip"));
}

#[test]
fn the_fallback_answers_for_missing_paths_only() {
    let server = &mut server(&["http.fallback=/index.html"]);
    for (target, text) in [("/users/7", "home"), ("/bare/", "home"), ("/A", "letter")] {
        let response = ask_of(server, &format!("GET {target}"), &[]);
        assert_eq!((response.status, response.text()), (200, text));
    }
    assert_eq!(ask_of(server, "GET /docs", &[]).status, 301);
    assert_eq!(ask_of(server, "GET /../x", &[]).status, 400);
}

#[test]
fn a_fallback_that_is_not_there_is_an_error() {
    let settings = settings(&["http.fallback=/app.html"]);
    let error = Server::new(site(false), &settings, BUDGET).err().unwrap();
    assert!(
        error
            .to_string()
            .starts_with("http.fallback: the site has no file /app.html")
    );
}

#[test]
fn extra_fields_go_on_every_reply_and_cache_control_on_files() {
    let server = &mut server(&[
        "http.cache_control=public, max-age=60",
        "http.header=X-One: 1",
        "http.header=X-Two: a; b",
    ]);
    for (line, field, cached) in [
        ("GET /", "X: y", true),
        ("GET /", "Range: bytes=0-0", true),
        ("GET /", "If-None-Match: *", true),
        ("GET /missing", "X: y", false),
        ("GET /", "not a field", false),
    ] {
        let response = ask_of(server, line, &[field]);
        assert_eq!(
            response.field("X-One").zip(response.field("X-Two")),
            Some(("1", "a; b"))
        );
        assert_eq!(
            response.field("Cache-Control"),
            cached.then_some("public, max-age=60")
        );
    }
}

#[test]
fn the_log_is_in_combined_format_and_a_clients_text_stays_text() {
    let server = &mut server(&["http.access_log=on"]);
    let mut client = Client::new(server);
    let fields = ["Referer: http://example/", "User-Agent: a\"\\\t\u{e9}"];
    client.send(server, request("GET /digits?q", &fields));
    client.send(server, request("HEAD /digits", &[]));
    client.send(server, "\x1b[2J\" 200\r\n");
    let start = "192.0.2.1 - - [13/Feb/2009:23:31:30 +0000]";
    let expected = [
        r#""GET /digits?q HTTP/1.1" 200 10 "http://example/" "a\x22\x5C\x09\xC3\xA9""#,
        r#""HEAD /digits HTTP/1.1" 200 0 "-" "-""#,
        r#""\x1B[2J\x22 200" 400 72 "-" "-""#,
    ];
    let expected = expected.map(|line| format!("{start} {line}\n")).concat();
    assert_eq!(String::from_utf8(client.machine.log).unwrap(), expected);
}

#[test]
fn the_log_can_be_json() {
    let server = &mut server(&["http.access_log=json"]);
    let mut client = Client::new(server);
    client.send(
        server,
        request("GET  /digits?q", &["User-Agent: a\"\\\t\u{e9}\u{1f600}"]),
    );
    client.send(server, b"\x1b\xff\r\n");
    let start = r#"{"time":"2009-02-13T23:31:30Z","client":"192.0.2.1","#;
    let expected = [
        r#""status":200,"bytes":10,"method":"GET","target":"/digits?q","protocol":"HTTP/1.1","host":"example","referer":null,"user_agent":"a\u0022\u005c\u0009\u00e9\ud83d\ude00"}"#,
        r#""status":400,"bytes":72,"method":"\u001b\ufffd","target":null,"protocol":null,"host":null,"referer":null,"user_agent":null}"#,
    ];
    let expected = expected.map(|line| format!("{start}{line}\n")).concat();
    assert_eq!(String::from_utf8(client.machine.log).unwrap(), expected);
}
