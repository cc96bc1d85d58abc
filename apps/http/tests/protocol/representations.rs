//! Encodings, conditional requests and ranges.

use crate::exchange::ask;
use crate::site::MODIFIED;

const EARLIER: &str = "Sun, 06 Nov 1994 08:49:36 GMT";
const LATER: &str = "Sun, 06 Nov 1994 08:49:38 GMT";

fn tag(target: &str, fields: &[&str]) -> String {
    let response = ask(&format!("GET {target}"), fields);
    response.field("ETag").unwrap().to_owned()
}

#[test]
fn the_encoding_is_the_one_that_the_client_likes_best() {
    for (accepted, body) in [
        ("", "plain"),
        ("gzip", "gzip"),
        ("X-GZIP", "gzip"),
        ("gzip, deflate, br, zstd", "br"),
        ("br;q=0.5, gzip ; Q=0.501", "gzip"),
        ("br;q=0, gzip;q=0.000", "plain"),
        ("gzip;q=0.5, identity", "plain"),
        ("gzip;q=0.001", "gzip"),
        ("*", "br"),
        ("br;q=0, *", "gzip"),
        ("*;q=0", "plain"),
        ("gzip;q=2, br;q=0.0001", "plain"),
        ("gzipped, bro", "plain"),
        ("br;q=0.1\r\naccept-encoding: gzip", "gzip"),
    ] {
        let response = ask("GET /all", &[&format!("Accept-Encoding: {accepted}")]);
        assert_eq!(response.text(), body, "{accepted}");
        assert_eq!(response.field("Content-Encoding").unwrap_or("plain"), body);
        assert_eq!(response.field("Vary"), Some("Accept-Encoding"));
    }
    let both = ["Accept-Encoding: br, gzip;q=0.5"];
    assert_eq!(ask("GET /gzip-only", &both).text(), "gzip");
    assert_eq!(ask("GET /digits", &both).text(), "0123456789");
}

#[test]
fn each_encoding_has_its_own_tag() {
    let gzip = "Accept-Encoding: gzip";
    let condition = format!("If-None-Match: {}", tag("/all", &[gzip]));
    assert_eq!(ask("GET /all", &[&condition]).status, 200);
    let response = ask("GET /all", &[&condition, gzip]);
    assert_eq!(response.status, 304);
    assert_eq!(
        response.field("ETag"),
        condition.strip_prefix("If-None-Match: ")
    );
    assert_eq!(response.field("Vary"), Some("Accept-Encoding"));
    assert_eq!(response.field("Content-Length"), None);
}

#[test]
fn conditions_are_weighed_in_the_order_of_the_rfc() {
    let tag = tag("/digits", &[]);
    for (fields, status) in [
        (format!("If-None-Match: {tag}"), 304),
        (format!("If-None-Match: \"a,b\", W/{tag}"), 304),
        (format!("If-None-Match: \"a\"\r\nIf-None-Match: {tag}"), 304),
        ("If-None-Match: *".into(), 304),
        ("If-None-Match: \"a\"".into(), 200),
        (format!("If-Modified-Since: {MODIFIED}"), 304),
        (format!("If-Modified-Since: {LATER}"), 304),
        (format!("If-Modified-Since: {EARLIER}"), 200),
        ("If-Modified-Since: tomorrow".into(), 200),
        (
            format!("If-None-Match: \"a\"\r\nIf-Modified-Since: {LATER}"),
            200,
        ),
        (
            format!("If-None-Match: {tag}\r\nIf-Modified-Since: {EARLIER}"),
            304,
        ),
        (format!("If-Match: \"a\", {tag}"), 200),
        ("If-Match: *".into(), 200),
        (format!("If-Match: W/{tag}"), 412),
        (format!("If-Unmodified-Since: {MODIFIED}"), 200),
        (format!("If-Unmodified-Since: {EARLIER}"), 412),
        ("If-Unmodified-Since: never".into(), 200),
        (
            format!("If-Match: {tag}\r\nIf-Unmodified-Since: {EARLIER}"),
            200,
        ),
        (format!("If-Match: \"a\"\r\nIf-None-Match: {tag}"), 412),
        (format!("If-None-Match: {tag}\r\nRange: bytes=99-"), 304),
    ] {
        assert_eq!(ask("GET /digits", &[&fields]).status, status, "{fields}");
    }
}

#[test]
fn one_range_gives_that_part() {
    for (range, span, text) in [
        ("bytes=0-0", "0-0", "0"),
        ("BYTES=2-4", "2-4", "234"),
        ("bytes=7-", "7-9", "789"),
        ("bytes=-2", "8-9", "89"),
        ("bytes=-99", "0-9", "0123456789"),
        ("bytes=9-99999999999999999999999", "9-9", "9"),
        ("bytes=10-20, 1-2,", "1-2", "12"),
    ] {
        let response = ask("GET /digits", &[&format!("Range: {range}")]);
        assert_eq!((response.status, response.text()), (206, text), "{range}");
        assert_eq!(
            response.field("Content-Range"),
            Some(&*format!("bytes {span}/10"))
        );
        assert_eq!(response.field("Content-Type"), Some("text/plain"));
    }
}

#[test]
fn a_range_that_selects_nothing_is_unsatisfiable() {
    for range in ["10-", "5-4", "-0", "", "-", "a-b", "1", "0-1,x", "+1-2"] {
        let response = ask("GET /digits", &[&format!("Range: bytes={range}")]);
        assert_eq!(response.status, 416, "{range}");
        assert_eq!(response.field("Content-Range"), Some("bytes */10"));
    }
}

#[test]
fn some_ranges_are_ignored() {
    let many = format!("Range: bytes={}", "0-0,".repeat(33));
    for (line, field) in [
        ("GET /digits", "Range: lines=1-2"),
        ("GET /digits", "Range: bytes=0-,0-"),
        ("GET /large", &many),
        ("GET /empty", "Range: bytes=0-"),
    ] {
        assert_eq!(ask(line, &[field]).status, 200, "{line} {field}");
    }
}

#[test]
fn head_has_ranges_too() {
    for range in ["Range: bytes=0-", "Range: bytes=0-1,4-5"] {
        let (get, head) = (ask("GET /digits", &[range]), ask("HEAD /digits", &[range]));
        assert_eq!((head.status, head.fields), (206, get.fields));
    }
}

#[test]
fn a_compressed_download_is_never_resumed_with_plain_bytes() {
    let (range, gzip) = ("Range: bytes=2-", "Accept-Encoding: gzip");
    let by_date = format!("If-Range: {MODIFIED}");
    let by_tag = format!("If-Range: {}", tag("/all", &[gzip]));
    for (target, fields, expected) in [
        ("/all", [&*by_date, gzip], (200, "gzip")),
        ("/all", [&by_tag, gzip], (200, "gzip")),
        (
            "/all",
            [&by_date, "Accept-Encoding: identity"],
            (200, "plain"),
        ),
        ("/all", [&by_date, "X: y"], (206, "ain")),
        ("/digits", [&by_date, gzip], (206, "23456789")),
    ] {
        let response = ask(&format!("GET {target}"), &[range, fields[0], fields[1]]);
        assert_eq!((response.status, response.text()), expected, "{fields:?}");
    }
}

#[test]
fn several_ranges_give_a_multipart_body() {
    let response = ask("GET /digits", &["Range: bytes=0-1, 50-, -3"]);
    assert_eq!(response.status, 206);
    let kind = response.field("Content-Type").unwrap();
    let mark = kind
        .strip_prefix("multipart/byteranges; boundary=")
        .unwrap();
    let part = |span, text| {
        format!(
            "\r\n--{mark}\r\nContent-Type: text/plain\r\nContent-Range: bytes {span}/10\r\n\r\n{text}"
        )
    };
    let expected = part("0-1", "01") + &part("7-9", "789") + &format!("\r\n--{mark}--\r\n");
    assert_eq!(response.text(), expected);
}

#[test]
fn if_range_needs_an_exact_match() {
    let tag = tag("/digits", &[]);
    let weak = format!("W/{tag}");
    for (validator, status) in [
        (&*tag, 206),
        (MODIFIED, 206),
        (&weak, 200),
        (LATER, 200),
        ("x", 200),
    ] {
        let fields = ["Range: bytes=0-0", &format!("If-Range: {validator}")];
        assert_eq!(ask("GET /digits", &fields).status, status, "{validator}");
    }
}

#[test]
fn a_range_is_of_the_plain_file_unless_that_is_refused() {
    let range = "Range: bytes=0-1";
    assert_eq!(
        ask("GET /all", &[range, "Accept-Encoding: gzip"]).text(),
        "pl"
    );
    let only_gzip = "Accept-Encoding: gzip, identity;q=0";
    assert_eq!(ask("GET /all", &[range, only_gzip]).text(), "gz");
    assert_eq!(
        ask("GET /all", &["Range: bytes=0-0,2-2", only_gzip]).text(),
        "gzip"
    );
}
